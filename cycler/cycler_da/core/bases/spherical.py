"""Spherical harmonics, for a grid that goes round the globe."""

from collections.abc import Callable

import numpy as np
import scipy.special

from cycler_da.core.arrays import Array
from cycler_da.core.bases.basis import Basis
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.regrid import regrid
from cycler_da.core.spectral.harmonic_sums import scalar_sum, vector_sum
from cycler_da.core.spectral.transform import transform


class SphericalBasis(Basis):
    """A basis of spherical harmonics, whose whole grid is Gaussian.

    Statistics are the same at every longitude, so the user's grid may start at any longitude.
    """

    def __init__(self, grid: LatLonGrid, truncation: int) -> None:
        truncation = max(2, min(truncation, (grid.shape[1] - 1) // 2))
        self._grid, self._transform = grid, transform(truncation)
        self._harmonics, gaussian = self._transform.harmonics, self._transform.grid
        n, m = self._harmonics.n, self._harmonics.m
        self.number = self.shell = n.repeat(2)
        self.extent = 4 * np.pi * EARTH_RADIUS**2
        self.wavenumber = np.sqrt(-self._harmonics.laplacian).repeat(2)
        self.live = np.stack([m >= 0, m > 0], axis=-1).ravel()
        self.latitudes, self.areas = gaussian.latitudes, gaussian.row_areas[:, None] / gaussian.shape[1]
        self._per_wavenumber = np.sqrt(-self._harmonics.inverse_laplacian)
        self._scalar, self._vector = scalar_sum(grid, truncation), vector_sum(grid, truncation)

    def whole(self, waves: Array) -> Array:
        return self._transform.to_grid(self._complex(waves))

    def whole_adjoint(self, values: Array) -> Array:
        return self._real(self._transform.to_grid_adjoint(values))

    def scalars(self, waves: Array) -> Array:
        return self._scalar.apply(self._complex(waves))

    def scalars_adjoint(self, values: Array) -> Array:
        return self._real(self._scalar.adjoint(values))

    def winds(self, rotational: Array, divergent: Array) -> Array:
        stream, potential = (self._per_wavenumber * self._complex(part) for part in (rotational, divergent))
        return np.array(list(map(self._vector.apply, self._transform.components(potential, stream))))

    def winds_adjoint(self, vectors: Array) -> tuple[Array, Array]:
        components = np.array(list(map(self._vector.adjoint, vectors)))
        potential, stream = self._transform.components_adjoint(components, vectors.shape[1])
        return self._real(self._per_wavenumber * stream), self._real(self._per_wavenumber * potential)

    def balanced(self, rotational: Array) -> Array:
        return self._real(self._harmonics.linear_balance(self._per_wavenumber * self._complex(rotational)))

    def balanced_adjoint(self, geopotential: Array) -> Array:
        stream = self._harmonics.linear_balance_adjoint(self._complex(geopotential))
        return self._real(self._per_wavenumber * stream)

    def analyse(self, values: Array) -> Array:
        return self._real(self._transform.to_spectral(self._on_whole(values)))

    def analyse_winds(self, vectors: Array) -> tuple[Array, Array]:
        divergence, curl = self._transform.divergence_and_curl(self._on_whole(vectors), vectors.shape[1])
        return self._real(-self._per_wavenumber * curl), self._real(-self._per_wavenumber * divergence)

    def spectrum(self, correlation: Callable[[Array], Array]) -> Array:
        degrees = np.arange(self._harmonics.truncation + 1)
        edges = np.linspace(0, np.pi, 40 * degrees.size + 1)
        angle, share = (edges[1:] + edges[:-1]) / 2, -np.diff(np.cos(edges)) / 2
        legendre = scipy.special.eval_legendre(degrees[:, None], np.cos(angle))
        return self.live * (legendre @ (share * correlation(EARTH_RADIUS * angle)))[self.number]

    def _on_whole(self, values: Array) -> Array:
        longitudes = self._grid.longitudes - self._grid.longitudes[0]
        return regrid(values, self._grid.latitudes, longitudes, self._transform.grid)
