"""What the waves of any domain can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask


class Basis(ABC):
    """Coefficients are real, as (field, size), and the sum of their squares is a field's mean square.

    The waves are orthonormal on a whole grid of their own, which covers the globe or one period. A wind is
    two sets, rotational and divergent: its stream function and velocity potential, times the wavenumber.
    """

    wavenumber: Array  # In radians per m.
    live: Mask  # False for the entries that stand for no wave, such as the sine of a constant.
    number: Array  # What a truncation limits.
    shell: Indices  # The wavenumber, rounded to a whole number of the longest wave's.
    extent: float  # The whole grid's area, or a ring's length.
    dimensions = 2
    latitudes: Array  # Of the whole grid's rows.
    areas: Array  # (row, 1): the share of each of its points.
    cover: Array | float = 1.0  # For each row, the mean square of the taper that `analyse` applies.

    @property
    def size(self) -> int:
        return self.wavenumber.size

    def within(self, truncation: int) -> Indices:
        return np.flatnonzero(self.number <= (truncation or np.inf))

    @abstractmethod
    def whole(self, waves: Array) -> Array:
        """(field, y, x) on the whole grid."""

    @abstractmethod
    def whole_adjoint(self, values: Array) -> Array: ...

    def modulate(self, waves: Array, factor: Array) -> Array:
        """Times a factor (field or 1, row of the whole grid). It is its own adjoint."""
        return self.whole_adjoint(factor[..., None] * self.areas * self.whole(waves))

    @abstractmethod
    def scalars(self, waves: Array) -> Array:
        """(field, y, x) on the given grid."""

    @abstractmethod
    def scalars_adjoint(self, values: Array) -> Array: ...

    @abstractmethod
    def winds(self, rotational: Array, divergent: Array) -> Array:
        """(2, field, y, x), along the given grid's axes."""

    @abstractmethod
    def winds_adjoint(self, vectors: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def balanced(self, rotational: Array) -> Array:
        """The geopotential in linear balance with this wind."""

    @abstractmethod
    def balanced_adjoint(self, geopotential: Array) -> Array: ...

    @abstractmethod
    def analyse(self, values: Array) -> Array:
        """For statistics: the waves of fields (field, y, x), which a regional grid first tapers."""

    @abstractmethod
    def analyse_winds(self, vectors: Array) -> tuple[Array, Array]: ...

    def fit(self, values: Array) -> Array:
        """The waves from which `scalars` gives these fields back, as far as they can."""
        return self.analyse(values)

    @abstractmethod
    def spectrum(self, correlation: Callable[[Array], Array]) -> Array:
        """Each coefficient's variance in a field that has this function of distance for its covariance."""

    def _complex(self, waves: Array) -> Array:
        return np.ascontiguousarray(waves * self.live).view(complex)

    def _real(self, coefficients: Array) -> Array:
        return np.ascontiguousarray(coefficients).view(float) * self.live
