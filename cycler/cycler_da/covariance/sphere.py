"""Patterns on a grid that goes round the globe, as sums of spherical harmonics."""

import itertools

import numpy as np
import scipy.fft

from cycler_da.base.arrays import Array, Indices
from cycler_da.covariance.structure import spectrum
from cycler_da.covariance.waves import Channel
from cycler_da.grids.harmonics import Harmonics, harmonics
from cycler_da.grids.latlon import LatLonGrid

_NEAR_POLE = 89.999  # The wind at a pole is its limit along each meridian, which only wave 1 has.


class _Sum:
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


class Sphere:
    """Variances are set at `finest`, the grid's own limit, so that a truncation only leaves waves out."""

    def __init__(self, grid: LatLonGrid, truncation: int, finest: int) -> None:
        self.harmonics, self.finest, columns = harmonics(truncation), finest, grid.shape[1]
        self.scalar = _Sum(self.harmonics, grid.latitudes, np.ones(1), columns)
        off_pole = np.clip(grid.latitudes, -_NEAR_POLE, _NEAR_POLE)
        slopes = harmonics(truncation, 1)
        kept = (off_pole == grid.latitudes) | (slopes.m[:, None] == 1)
        self.vector = _Sum(slopes, off_pole, kept / np.cos(np.radians(off_pole)), columns)

    def waves(self, length_km: float) -> "SphericalWaves":
        return SphericalWaves(self, length_km)


class SphericalWaves:
    def __init__(self, sphere: Sphere, length_km: float) -> None:
        self._sphere, self._harmonics = sphere, sphere.harmonics
        sizes = spectrum(length_km, sphere.finest)[self._harmonics.n]
        # A zonal harmonic has no imaginary part.
        self._spectrum = np.stack([sizes, sizes * (self._harmonics.m > 0)], axis=-1).ravel()
        self.size = self._spectrum.size

    def within(self, truncation: int) -> Indices:
        return np.flatnonzero(self._harmonics.n.repeat(2) <= truncation)

    def apply(self, channel: Channel, controls: Array) -> Array:
        coefficients = (controls * self._spectrum).view(complex)
        if channel is Channel.BALANCED:
            coefficients = self._harmonics.linear_balance(coefficients)
        if channel in (Channel.VALUE, Channel.BALANCED):
            return self._sphere.scalar.apply(coefficients)
        return self._sphere.vector.apply(
            self._harmonics.gradient(coefficients)[int(channel is Channel.ALONG_Y)]
        )

    def adjoint(self, channel: Channel, values: Array) -> Array:
        if channel in (Channel.VALUE, Channel.BALANCED):
            coefficients = self._sphere.scalar.adjoint(values)
        else:
            own = self._sphere.vector.adjoint(values)
            pair = (own, np.zeros_like(own))
            coefficients = self._harmonics.gradient_adjoint(
                *(pair[::-1] if channel is Channel.ALONG_Y else pair)
            )
        if channel is Channel.BALANCED:
            coefficients = self._harmonics.linear_balance_adjoint(coefficients)
        return coefficients.view(float) * self._spectrum
