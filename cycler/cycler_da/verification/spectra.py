"""Variance spectra of 2-D fields, on the sphere, on a regional grid or on a periodic domain."""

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
    """Return wavelengths in km and the field's variance at each.

    The variances sum to the variance of the field at the scales that are returned. Gaps are filled with the
    mean.
    """
    field = np.where(np.isfinite(field), field, np.nanmean(field))
    if isinstance(grid, LatLonGrid) and grid.span == (-90, 90) and grid.shape[1] > 6:
        return _by_total_wavenumber(grid, field)
    return _by_cosines(grid, field) if grid.is_geographic else _by_fourier(grid, field)


def _by_fourier(grid: Grid, field: Array) -> tuple[Array, Array]:
    """Bin a periodic field's variance by whole wavenumber, on a plane up to the de-aliasing limit."""
    y, x = (np.abs(scipy.fft.fftfreq(count, 1 / count)) for count in field.shape)
    band = np.rint(np.hypot(y[:, None], x)).astype(int)
    power = np.abs(scipy.fft.fft2(field, norm="forward")) ** 2
    bands = min(_MOST_BANDS, x.size // (2 if y.size == 1 else 3))
    power = np.bincount(band.ravel(), power.ravel())[1 : 1 + bands]
    return grid.spacing / 1e3 * x.size / np.arange(1, power.size + 1), power


def _by_total_wavenumber(grid: LatLonGrid, field: Array) -> tuple[Array, Array]:
    """Bin a global field's variance by the total wavenumber of its spherical harmonics."""
    spherical = transform(min(_MOST_BANDS, (grid.shape[1] - 1) // 3))
    if spherical.grid.shape != grid.shape or not np.allclose(spherical.grid.latitudes, grid.latitudes):
        field = regrid(field, grid.latitudes, grid.longitudes, spherical.grid)
    power = np.bincount(spherical.harmonics.n, np.abs(spherical.to_spectral(field[None])[0]) ** 2)[1:]
    n = np.arange(1, power.size + 1)
    return 2 * np.pi * EARTH_RADIUS / 1e3 / np.sqrt(n * (n + 1)), power


def _by_cosines(grid: Grid, field: Array) -> tuple[Array, Array]:
    """Bin a regional field's variance by the discrete cosine transform (Denis, Côté and Laprise 2002).

    A Fourier transform would mistake the jump across the edges for small scales.
    """
    rows, columns = field.shape
    least = min(rows, columns)
    wavenumber = least * np.hypot(np.arange(rows)[:, None] / rows, np.arange(columns) / columns)
    band = np.rint(wavenumber).astype(int)
    power = np.bincount(band.ravel(), scipy.fft.dctn(field, norm="ortho").ravel() ** 2 / field.size)[1:least]
    return 2 * grid.spacing / 1e3 * least / np.arange(1, least), power
