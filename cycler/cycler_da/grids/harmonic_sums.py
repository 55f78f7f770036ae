"""Sums of spherical harmonics on any latitude-longitude grid."""

import itertools

import numpy as np
import scipy.fft

from cycler_da.base.arrays import Array
from cycler_da.grids.harmonics import Harmonics, harmonics
from cycler_da.grids.latlon import LatLonGrid

_NEAR_POLE = 89.999  # The wind at a pole is its limit along each meridian, which only wave 1 has.


class HarmonicSum:
    """From coefficients to any latitudes, where the model's faster `Synthesis` takes only its own."""

    def __init__(self, waves: Harmonics, latitudes: Array, factor: Array, columns: int) -> None:
        self._legendre, self._columns = waves.legendre(np.sin(np.radians(latitudes))) * factor, columns
        self._orders = [
            slice(*ends) for ends in itertools.pairwise(np.searchsorted(waves.m, range(waves.truncation + 2)))
        ]

    def apply(self, coefficients: Array) -> Array:
        source = np.ascontiguousarray(coefficients.T).view(float)
        fourier = np.stack([self._legendre[order].T @ source[order] for order in self._orders]).view(complex)
        fourier[1:] /= 2
        return scipy.fft.irfft(fourier.T, self._columns, norm="forward")

    def adjoint(self, values: Array) -> Array:
        fourier = np.ascontiguousarray(scipy.fft.rfft(values)[..., : len(self._orders)].T).view(float)
        sums = [self._legendre[order] @ fourier[m] for m, order in enumerate(self._orders)]
        return np.ascontiguousarray(np.concatenate(sums).view(complex).T)


def scalar_sum(grid: LatLonGrid, truncation: int) -> HarmonicSum:
    return HarmonicSum(harmonics(truncation), grid.latitudes, np.ones(1), grid.shape[1])


def vector_sum(grid: LatLonGrid, truncation: int) -> HarmonicSum:
    """Of one component of what `Harmonics.gradient` gives."""
    off_pole, slopes = np.clip(grid.latitudes, -_NEAR_POLE, _NEAR_POLE), harmonics(truncation, 1)
    kept = (off_pole == grid.latitudes) | (slopes.m[:, None] == 1)
    return HarmonicSum(slopes, off_pole, kept / np.cos(np.radians(off_pole)), grid.shape[1])
