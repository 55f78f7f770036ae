"""Localisation by Gaspari and Cohn's (1999) function of distance, horizontally and in ln p."""

import functools
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases import Basis, basis_for
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.periodic import PeriodicGrid
from cycler_da.covariance.options import LocalisationOptions

_GLOBAL, _REGIONAL, _RING_POINTS = 2e6, 1e6, 7  # Default half-widths; the first two in m.
_HIGHEST_WAVENUMBER = 7.0  # Times the half-width. The shorter waves hold under 1 % of the variance.
_KEPT_VARIANCE = 0.99


def gaspari_cohn(distance: Array) -> Array:
    """Of distances in half-widths."""
    r = np.minimum(np.abs(distance), 2.0)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    return np.where(r < 1, near, (2 - r) ** 4 * (r**2 + 2 * r - 0.5) / (12 * np.maximum(r, 1)))


class HalfWidths(NamedTuple):
    """In m and in ln p. Either may be infinite."""

    horizontal: float
    vertical: float

    @classmethod
    def of(cls, options: LocalisationOptions, grid: Grid) -> "HalfWidths":
        if not options.enabled:
            return cls(np.inf, np.inf)
        given = 1e3 * (options.horizontal_km or 0) or grid.spacing * (options.horizontal_points or 0)
        return cls(given or _usual(grid), options.vertical)


def _usual(grid: Grid) -> float:
    if isinstance(grid, PeriodicGrid):
        points = _RING_POINTS if grid.is_ring else grid.shape[1] / 4
        return grid.spacing * points if points < grid.shape[1] else np.inf
    return _GLOBAL if grid.is_periodic else min(_REGIONAL, grid.spacing * np.sqrt(grid.size) / 3)


@functools.lru_cache(maxsize=2)
def horizontal_root(grid: Grid, half_width: float) -> tuple[Basis, Array]:
    """Waves, and their sizes in a field of unit variance that has this correlation."""
    # An infinite half-width leaves only the constant.
    truncation = int(_HIGHEST_WAVENUMBER / half_width * grid.spacing * max(grid.shape) / (2 * np.pi)) + 2
    basis = basis_for(grid, truncation, min(2 * half_width, 3 * grid.spacing * max(grid.shape)))
    variance = np.maximum(basis.spectrum(lambda distance: gaspari_cohn(distance / half_width)), 0)
    if np.isinf(half_width):
        variance = 1.0 * (basis.live & (basis.wavenumber == 0))
    return basis, np.sqrt(variance / variance.sum())


def vertical_root(heights: Array, half_width: float) -> Array:
    """(row, mode), of the few modes that matter, scaled back to a variance of one in each row."""
    levels, level = np.unique(heights.round(6), return_inverse=True)
    values, vectors = np.linalg.eigh(gaspari_cohn((levels[:, None] - levels) / half_width))
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    root = root[:, : np.argmax(np.cumsum(root**2, axis=1).min(axis=0) >= _KEPT_VARIANCE) + 1]
    return (root / np.linalg.norm(root, axis=1, keepdims=True))[level]
