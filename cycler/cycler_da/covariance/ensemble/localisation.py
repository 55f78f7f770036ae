"""Localisation by Gaspari and Cohn's (1999) function of distance, horizontally and in ln p."""

import functools
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases import Basis, basis_for
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.periodic import PeriodicGrid
from cycler_da.covariance.matrices import eigen_root
from cycler_da.covariance.options import LocalisationOptions

_GLOBAL, _REGIONAL, _RING_POINTS = 2e6, 1e6, 7  # Default half-widths; the first two in m.
_HIGHEST_WAVENUMBER = 7.0  # Times the half-width. The shorter waves hold under 1 % of the variance.
_KEPT_VARIANCE = 0.99


def gaspari_cohn(distance: Array) -> Array:
    """Return Gaspari and Cohn's correlation at distances in half-widths. It is zero from 2 on."""
    r = np.minimum(np.abs(distance), 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    return np.where(r < 1, near, (2 - r) ** 4 * (r**2 + 2 * r - 0.5) / (12 * np.maximum(r, 1)))


class HalfWidths(NamedTuple):
    """The localisation's half-widths: horizontal in m, and vertical in ln p. Either may be infinite."""

    horizontal: float
    vertical: float

    @classmethod
    def of(cls, options: LocalisationOptions, grid: Grid) -> "HalfWidths":
        """Return the half-widths that the options give, or else the grid's default."""
        if not options.enabled:
            return cls(np.inf, np.inf)
        horizontal = 1e3 * (options.horizontal_km or 0) or grid.spacing * (options.horizontal_points or 0)
        return cls(horizontal or _default_half_width(grid), options.vertical)


def _default_half_width(grid: Grid) -> float:
    """Return the default horizontal half-width for a grid, in m."""
    if isinstance(grid, PeriodicGrid):
        points = _RING_POINTS if grid.is_ring else grid.shape[1] / 4
        return grid.spacing * points if points < grid.shape[1] else np.inf
    return _GLOBAL if grid.is_periodic else min(_REGIONAL, grid.spacing * np.sqrt(grid.size) / 3)


@functools.lru_cache(maxsize=2)
def horizontal_root(grid: Grid, half_width: float) -> tuple[Basis, Array]:
    """Return a square root of the horizontal localisation: a basis of waves, and their amplitudes.

    A field with these amplitudes has unit variance and Gaspari and Cohn's correlation.
    """
    # An infinite half-width leaves only the constant.
    truncation = int(_HIGHEST_WAVENUMBER / half_width * grid.spacing * max(grid.shape) / (2 * np.pi)) + 2
    basis = basis_for(grid, truncation, min(2 * half_width, 3 * grid.spacing * max(grid.shape)))
    variance = np.maximum(basis.spectrum(lambda distance: gaspari_cohn(distance / half_width)), 0)
    if np.isinf(half_width):
        variance = 1.0 * (basis.live & (basis.wavenumber == 0))
    return basis, np.sqrt(variance / variance.sum())


def vertical_root(heights: Array, half_width: float) -> Array:
    """Return a square root (row, mode) of the vertical localisation between rows at `heights` in ln p.

    Only the leading modes are kept, and each row is rescaled to a variance of one.
    """
    levels, level = np.unique(heights.round(6), return_inverse=True)
    root = eigen_root(gaspari_cohn((levels[:, None] - levels) / half_width))[:, ::-1]
    root = root[:, : np.argmax(np.cumsum(root**2, axis=1).min(axis=0) >= _KEPT_VARIANCE) + 1]
    return (root / np.linalg.norm(root, axis=1, keepdims=True))[level]
