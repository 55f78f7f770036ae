"""A field's variance by scale."""

import numpy as np
import scipy.fft

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.regrid import regrid
from cycler_da.core.spectral.transform import transform

_MOST_BANDS = 106


def spectrum(grid: Grid, field: Array) -> tuple[Array, Array]:
    """Wavelengths in km, and the variance at each, which together is the field's own at those scales."""
    field = np.where(np.isfinite(field), field, np.nanmean(field))
    if isinstance(grid, LatLonGrid) and grid.span == (-90, 90) and grid.shape[1] > 6:
        return _by_total_wavenumber(grid, field)
    return _by_cosines(grid, field) if grid.is_geographic else _by_fourier(grid, field)


def _by_fourier(grid: Grid, field: Array) -> tuple[Array, Array]:
    """By whole wavenumbers, to the finest that products do not alias on a plane."""
    y, x = (np.abs(scipy.fft.fftfreq(count, 1 / count)) for count in field.shape)
    band, power = (
        np.rint(np.hypot(y[:, None], x)).astype(int),
        np.abs(scipy.fft.fft2(field, norm="forward")) ** 2,
    )
    power = np.bincount(band.ravel(), power.ravel())[
        1 : 1 + min(_MOST_BANDS, x.size // (2 if y.size == 1 else 3))
    ]
    return grid.spacing / 1e3 * x.size / np.arange(1, power.size + 1), power


def _by_total_wavenumber(grid: LatLonGrid, field: Array) -> tuple[Array, Array]:
    own = transform(min(_MOST_BANDS, (grid.shape[1] - 1) // 3))
    if own.grid.shape != grid.shape or not np.allclose(own.grid.latitudes, grid.latitudes):
        field = regrid(field, grid.latitudes, grid.longitudes, own.grid)
    power = np.bincount(own.harmonics.n, np.abs(own.to_spectral(field[None])[0]) ** 2)[1:]
    n = np.arange(1, power.size + 1)
    return 2 * np.pi * EARTH_RADIUS / 1e3 / np.sqrt(n * (n + 1)), power


def _by_cosines(grid: Grid, field: Array) -> tuple[Array, Array]:
    """After Denis, Côté and Laprise (2002): a Fourier transform would take the edges for small scales."""
    (rows, columns), least = field.shape, min(field.shape)
    band = np.rint(least * np.hypot(np.arange(rows)[:, None] / rows, np.arange(columns) / columns)).astype(
        int
    )
    power = np.bincount(band.ravel(), scipy.fft.dctn(field, norm="ortho").ravel() ** 2 / field.size)[1:least]
    return 2 * grid.spacing / 1e3 * least / np.arange(1, least), power
