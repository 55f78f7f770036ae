"""Patterns on a grid that goes round the globe, as sums of spherical harmonics."""

import numpy as np

from cycler_da.base.arrays import Array, Indices
from cycler_da.covariance.structure import spectrum
from cycler_da.covariance.waves import Channel
from cycler_da.grids.harmonic_sums import scalar_sum, vector_sum
from cycler_da.grids.harmonics import harmonics
from cycler_da.grids.latlon import LatLonGrid


class Sphere:
    """Variances are set at `finest`, the grid's own limit, so that a truncation only leaves waves out."""

    def __init__(self, grid: LatLonGrid, truncation: int, finest: int) -> None:
        self.harmonics, self.finest = harmonics(truncation), finest
        self.scalar, self.vector = scalar_sum(grid, truncation), vector_sum(grid, truncation)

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
