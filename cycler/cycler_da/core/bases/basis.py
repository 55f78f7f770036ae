"""The interface that the spherical and planar spectral bases share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask


class Basis(ABC):
    """A set of orthonormal waves, and the transforms between their coefficients and a grid.

    Coefficients are real, as (field, size), and the sum of their squares is a field's mean square. The waves
    are orthonormal on the basis's "whole" grid, which covers the globe or one period and may differ from the
    user's grid. A wind has two sets of coefficients, rotational and divergent: its stream function and its
    velocity potential, each times the wavenumber.
    """

    wavenumber: Array  # In radians per m.
    live: Mask  # False for the entries that stand for no wave, such as the sine of a constant.
    number: Array  # The count of waves across the domain, which a truncation limits.
    shell: Indices  # The wavenumber, as the nearest multiple of the longest wave's.
    extent: float  # The whole grid's area, or a ring's length.
    dimensions = 2
    latitudes: Array  # Of the whole grid's rows.
    areas: Array  # (row, 1): each point's share of the whole grid's area.
    cover: Array | float = 1.0  # For each row, the mean square of the taper that `analyse` applies.

    @property
    def size(self) -> int:
        return self.wavenumber.size

    def within(self, truncation: int) -> Indices:
        """Return the indices of the coefficients within a truncation, where 0 means all of them."""
        return np.flatnonzero(self.number <= (truncation or np.inf))

    @abstractmethod
    def whole(self, waves: Array) -> Array:
        """Synthesise fields (field, y, x) on the whole grid."""

    @abstractmethod
    def whole_adjoint(self, values: Array) -> Array:
        """Apply the transpose of `whole`."""

    def modulate(self, waves: Array, factor: Array) -> Array:
        """Multiply fields by a `factor` (field or 1, row of the whole grid). This is self-adjoint."""
        return self.whole_adjoint(factor[..., None] * self.areas * self.whole(waves))

    @abstractmethod
    def scalars(self, waves: Array) -> Array:
        """Synthesise fields (field, y, x) on the user's grid."""

    @abstractmethod
    def scalars_adjoint(self, values: Array) -> Array:
        """Apply the transpose of `scalars`."""

    @abstractmethod
    def winds(self, rotational: Array, divergent: Array) -> Array:
        """Synthesise winds (2, field, y, x) on the user's grid, along its axes."""

    @abstractmethod
    def winds_adjoint(self, vectors: Array) -> tuple[Array, Array]:
        """Apply the transpose of `winds`."""

    @abstractmethod
    def balanced(self, rotational: Array) -> Array:
        """Return the coefficients of the geopotential in linear balance with a rotational wind."""

    @abstractmethod
    def balanced_adjoint(self, geopotential: Array) -> Array:
        """Apply the transpose of `balanced`."""

    @abstractmethod
    def analyse(self, values: Array) -> Array:
        """Return the coefficients of fields (field, y, x), for statistics.

        A regional field is tapered first.
        """

    @abstractmethod
    def analyse_winds(self, vectors: Array) -> tuple[Array, Array]:
        """Return the rotational and divergent coefficients of winds, tapered as in `analyse`."""

    def fit(self, values: Array) -> Array:
        """Return the coefficients from which `scalars` best reproduces these fields, with no taper."""
        return self.analyse(values)

    @abstractmethod
    def spectrum(self, correlation: Callable[[Array], Array]) -> Array:
        """Return each coefficient's variance, for a field whose covariance is `correlation` of distance."""

    def _complex(self, waves: Array) -> Array:
        return np.ascontiguousarray(waves * self.live).view(complex)

    def _real(self, coefficients: Array) -> Array:
        return np.ascontiguousarray(coefficients).view(float) * self.live
