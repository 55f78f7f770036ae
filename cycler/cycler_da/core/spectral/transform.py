"""The spectral transform between spherical harmonics and a Gaussian grid, for scalars and for vectors."""

import functools

import numpy as np
import scipy.special

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.spectral.harmonics import harmonics
from cycler_da.core.spectral.synthesis import Synthesis


class Transform:
    """The spectral transform at one triangular truncation N.

    The grid has at least 3N + 1 longitudes, so that products of two fields are not aliased. Coefficients are
    (field, size), scalars (field, latitude, longitude), and vectors (2, field, latitude, longitude), eastward
    then northward.

    Scalars go by `to_grid` and `to_spectral`, and vectors by `flow` and `divergence_and_curl`. Each has an
    `_adjoint`. The way to coefficients is a quadrature: the transpose of a synthesis with the Gaussian
    weights. So four syntheses serve every transform and its adjoint.
    """

    def __init__(self, truncation: int) -> None:
        columns = 4 * -(-(3 * truncation + 1) // 4)
        sine, weights = scipy.special.roots_legendre(columns // 2)
        self.harmonics = harmonics(truncation)
        self.grid = LatLonGrid(np.degrees(np.arcsin(sine)), np.arange(columns) * 360 / columns, weights / 2)
        area, secant = weights / 2 / columns, 1 / np.sqrt(1 - sine**2)
        scalar = Synthesis(self.harmonics, sine, columns, np.ones_like(sine))
        quadrature = Synthesis(self.harmonics, sine, columns, area)
        self.to_grid, self.to_grid_adjoint = scalar.apply, scalar.adjoint
        self.to_spectral, self.to_spectral_adjoint = quadrature.adjoint, quadrature.apply
        self._vector = Synthesis(harmonics(truncation, 1), sine, columns, secant)
        # By parts, ∫ Y ∇·F = −∫ F·∇Y: hence the sign.
        self._vector_quadrature = Synthesis(harmonics(truncation, 1), sine, columns, -area * secant)

    def flow(self, potential: Array, stream_function: Array, out: Array | None = None) -> Array:
        """Return ∇χ + k × ∇ψ on the grid.

        If there are fewer ψ than χ, the last fields are plain gradients.
        """
        return self._vector.apply(self.components(potential, stream_function), out)

    def flow_adjoint(self, vectors: Array, rotational: int) -> tuple[Array, Array]:
        """Apply the transpose of `flow`, where the first `rotational` fields have a ψ."""
        return self.components_adjoint(self._vector.adjoint(vectors), rotational)

    def divergence_and_curl(self, vectors: Array, rotational: int) -> tuple[Array, Array]:
        """Return the spectral divergence of every field, and the curl of the first `rotational`."""
        return self.components_adjoint(self._vector_quadrature.adjoint(vectors), rotational)

    def divergence_and_curl_adjoint(self, divergence: Array, curl: Array, out: Array | None = None) -> Array:
        """Apply the transpose of `divergence_and_curl`."""
        return self._vector_quadrature.apply(self.components(divergence, curl), out)

    def components(self, potential: Array, stream_function: Array) -> Array:
        """Return the coefficients of cos φ (∇χ + k × ∇ψ), eastward then northward."""
        components = self.harmonics.gradient(potential)
        east, north = self.harmonics.gradient(stream_function)
        components[0, : len(north)] -= north
        components[1, : len(east)] += east
        return components

    def components_adjoint(self, components: Array, rotational: int) -> tuple[Array, Array]:
        """Apply the transpose of `components`."""
        east, north = components
        turned = north[:rotational], -east[:rotational]
        return self.harmonics.gradient_adjoint(east, north), self.harmonics.gradient_adjoint(*turned)


@functools.cache
def transform(truncation: int) -> Transform:
    """Return the shared transform of a truncation."""
    return Transform(truncation)
