"""Structure functions: the covariance between any two values, written out, for optimal interpolation.

Each block's pattern is a random field in space with Matérn's correlation ρ = (1 + x + x²/3) exp(−x), where
x = √5 r / L and r is the chord. So its values and slopes on the sphere have covariances that are exactly
positive. With Δ from the second place to the first, g = −ρ′/r and h = −g′/r,

    ⟨ψ₁ ψ₂⟩ = ρ      ⟨ψ₁ ∂₂ψ⟩ = g Δ·e₂      ⟨∂₁ψ ψ₂⟩ = −g Δ·e₁      ⟨∂₁ψ ∂₂ψ⟩ = g e₁·e₂ − h (Δ·e₁)(Δ·e₂)
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.constants import EARTH_ROTATION
from cycler_da.core.geometry.metric import Metric
from cycler_da.core.state.space import Geometry
from cycler_da.covariance.block import Block, nearest_points
from cycler_da.covariance.correlations.waves import COMPONENT, Derivative


class _Places(NamedTuple):
    position: Array  # (place, 3), in m.
    axes: Array  # The unit vectors e along x and y, as (2, place, 3).


class _Loadings(NamedTuple):
    """The observations that depend on one component of a block's patterns, with their sites and loadings.

    A component is ψ, ∂ψ/∂x or ∂ψ/∂y, and `loadings` is (observation, mode).
    """

    rows: Indices
    sites: Indices
    loadings: Array


class StructureFunctions(NamedTuple):
    """B as explicit functions of two places.

    The `blocks`, with their lengths in km, give the balance, the standard deviations and the vertical
    correlations. `amplitude` is a further factor on the standard deviations, by latitude.
    """

    geometry: Geometry
    blocks: Sequence[Block]
    amplitude: Callable[[Array], Array]

    def variances(self) -> Array:
        """Return the diagonal of B, as (row, point)."""
        total = np.zeros((self.geometry.row_count, self.geometry.grid.size))
        for block in self.blocks:
            for (name, component), parts in _terms(self, block, slice(None)).items():
                square = sum(
                    np.sum(a * b, axis=1)[:, None] * f * g
                    for (a, f), (b, g) in itertools.product(parts, repeat=2)
                )
                total[self.geometry.rows[name]] += square * (
                    5 / 3 / (1e3 * block.length) ** 2 if component else 1
                )
        return total


class ObservationCovariances:
    """The background-error covariances of some observations, with each other and with the grid.

    `jacobian` is H on each observation's own column, as (observation, row of the state).
    """

    def __init__(
        self,
        structure: StructureFunctions,
        jacobian: scipy.sparse.csr_array,
        latitude: Array,
        longitude: Array,
    ) -> None:
        geometry = structure.geometry
        self._structure, self._count = structure, latitude.size
        self._metric = Metric.of(geometry.grid)
        site = group_numbers(latitude, longitude)
        first = np.unique(site, return_index=True)[1]
        self._sites = self._places(latitude[first], longitude[first])
        nearest = nearest_points(geometry.grid, latitude, longitude)
        by_field = {name: jacobian[:, rows].tocoo() for name, rows in geometry.rows.items()}
        self._loadings: list[dict[int, _Loadings]] = []
        for block in structure.blocks:
            loadings = block.loadings(by_field, nearest, latitude) * structure.amplitude(latitude)[:, None]
            affected = {
                component: np.flatnonzero(values.any(axis=1)) for component, values in enumerate(loadings)
            }
            self._loadings.append(
                {
                    component: _Loadings(rows, site[rows], loadings[component, rows])
                    for component, rows in affected.items()
                    if rows.size
                }
            )

    def among(self) -> Array:
        """Return H B Hᵀ, as (observation, observation)."""
        total = np.zeros((self._count, self._count))
        for _, parts, kernel in self._kernels(self._sites):
            for (first, a), (second, b) in itertools.product(parts.items(), repeat=2):
                covariance = kernel(first, second)[a.sites][:, b.sites] * (a.loadings @ b.loadings.T)
                total[np.ix_(a.rows, b.rows)] += covariance
        return total

    def spread(self, points: Indices, weights: Array) -> Array:
        """Return B Hᵀ `weights` at these grid points, as (row, point)."""
        total = np.zeros((self._structure.geometry.row_count, points.size))
        for rows, matrix, factor, kernel, part in self._links(points):
            total[rows] += factor * (matrix @ (kernel @ (weights[part.rows, None] * part.loadings)).T)
        return total

    def with_grid(self, points: Indices) -> Array:
        """Return B Hᵀ at these grid points, as (observation, row, point)."""
        total = np.zeros((self._count, self._structure.geometry.row_count, points.size))
        for rows, matrix, factor, kernel, part in self._links(points):
            total[part.rows, rows] += (part.loadings @ matrix.T)[:, :, None] * factor * kernel.T[:, None]
        return total

    def _links(self, points: Indices) -> Iterator[tuple[slice, Array, Array, Array, _Loadings]]:
        """Yield the factors of each term of B Hᵀ at these grid points.

        Each item is a field's rows, its matrix (level, mode), its factor (level or 1, point), the horizontal
        covariance (point, observation), and the observations' loadings.
        """
        geometry = self._structure.geometry
        places = self._places(*(angle.ravel()[points] for angle in geometry.grid.coordinates))
        for block, parts, kernel in self._kernels(places):
            for (name, first), terms in _terms(self._structure, block, points).items():
                for second, part in parts.items():
                    correlation = kernel(first, second)[:, part.sites]
                    yield from (
                        (geometry.rows[name], matrix, factor, correlation, part) for matrix, factor in terms
                    )

    def _places(self, latitude: Array, longitude: Array) -> _Places:
        return _Places(self._metric.positions(latitude, longitude), self._metric.axes(latitude, longitude))

    def _kernels(
        self, places: _Places
    ) -> Iterator[tuple[Block, dict[int, _Loadings], Callable[[int, int], Array]]]:
        """Yield each block with its loadings and its horizontal covariance function.

        The function takes a component of the pattern at `places` and one at the observations' sites, and
        returns their covariance as (place, site).
        """
        separation = places.position[:, None] - self._sites.position
        # Δ·e₁ and Δ·e₂, each as (axis, place, site).
        along_place = np.einsum("psc,apc->aps", separation, places.axes)
        along_site = np.einsum("psc,asc->aps", separation, self._sites.axes)
        chord = np.linalg.norm(separation, axis=-1)
        for block, parts in zip(self._structure.blocks, self._loadings, strict=True):
            k = np.sqrt(5) / (1e3 * block.length)
            x = k * chord
            decay = np.exp(-x)

            def kernel(first: int, second: int, k: float = k, x: Array = x, decay: Array = decay) -> Array:
                if not (first or second):
                    return (1 + x + x**2 / 3) * decay
                g = k**2 / 3 * (1 + x) * decay
                if not (first and second):
                    return g * along_site[second - 1] if second else -g * along_place[first - 1]
                cosine = places.axes[first - 1] @ self._sites.axes[second - 1].T
                return g * cosine - k**4 / 3 * decay * along_place[first - 1] * along_site[second - 1]

            yield block, parts, kernel


def _terms(
    structure: StructureFunctions, block: Block, points: Indices | slice
) -> dict[tuple[str, int], list[tuple[Array, Array]]]:
    """Group a block's terms by field and component.

    Each term is its matrix (level, mode) and its factor (level or 1, point), which includes the amplitude and
    any Coriolis parameter.
    """
    latitude = structure.geometry.grid.coordinates[0].ravel()[points]
    terms: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
    for name, derivative, matrix, factor in block.terms:
        scaling = structure.amplitude(latitude)[None] * (1 if factor is None else factor[:, points])
        if derivative is Derivative.BALANCED:
            scaling = scaling * 2 * EARTH_ROTATION * np.sin(np.radians(latitude))
        terms.setdefault((name, COMPONENT[derivative]), []).append((matrix, scaling))
    return terms
