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
from cycler_da.covariance.block import Block
from cycler_da.covariance.correlations.waves import Derivative

_DERIVATIVE = {Derivative.VALUE: 0, Derivative.BALANCED: 0, Derivative.ALONG_X: 1, Derivative.ALONG_Y: 2}


class _Places(NamedTuple):
    position: Array  # (place, 3), in m.
    axes: Array  # (2, place, 3).


class _Part(NamedTuple):
    """Those of some observations that feel one derivative of a block's patterns: their sites and loadings."""

    rows: Indices
    sites: Indices
    loadings: Array


class StructureFunctions(NamedTuple):
    """`blocks` have their lengths in km, and `amplitude` is a further factor by latitude."""

    geometry: Geometry
    blocks: Sequence[Block]
    amplitude: Callable[[Array], Array]

    def variances(self) -> Array:
        """(row, point)."""
        total = np.zeros((self.geometry.row_count, self.geometry.grid.size))
        for block in self.blocks:
            for (name, derivative), parts in _terms(self, block, slice(None)).items():
                square = sum(
                    np.sum(a * b, axis=1)[:, None] * f * g
                    for (a, f), (b, g) in itertools.product(parts, repeat=2)
                )
                total[self.geometry.rows[name]] += square * (
                    5 / 3 / (1e3 * block.length) ** 2 if derivative else 1
                )
        return total


class ObservationCovariances:
    """The covariances of some observations. `slopes` are theirs by the rows of their own columns."""

    def __init__(
        self, structure: StructureFunctions, slopes: scipy.sparse.csr_array, latitude: Array, longitude: Array
    ) -> None:
        self._structure, geometry, self._count = structure, structure.geometry, latitude.size
        self._metric, site = Metric.of(geometry.grid), group_numbers(latitude, longitude)
        first = np.unique(site, return_index=True)[1]
        self._sites = self._places(latitude[first], longitude[first])
        points, weights, _ = geometry.grid.stencil(latitude, longitude)
        nearest = points[np.arange(len(points)), weights.argmax(axis=1)]
        by_field = {name: slopes[:, rows].tocoo() for name, rows in geometry.rows.items()}
        self._parts: list[dict[int, _Part]] = []
        for block in structure.blocks:
            loadings = block.loadings(by_field, nearest, latitude) * structure.amplitude(latitude)[:, None]
            felt = {derivative: np.flatnonzero(own.any(axis=1)) for derivative, own in enumerate(loadings)}
            self._parts.append(
                {at: _Part(rows, site[rows], loadings[at, rows]) for at, rows in felt.items() if rows.size}
            )

    def among(self) -> Array:
        """H B Hᵀ."""
        total = np.zeros((self._count, self._count))
        for _, parts, kernel in self._kernels(self._sites):
            for (first, a), (second, b) in itertools.product(parts.items(), repeat=2):
                own = kernel(first, second)[a.sites][:, b.sites] * (a.loadings @ b.loadings.T)
                total[np.ix_(a.rows, b.rows)] += own
        return total

    def spread(self, points: Indices, weights: Array) -> Array:
        """B Hᵀ `weights` at these grid points, as (row, point)."""
        total = np.zeros((self._structure.geometry.row_count, points.size))
        for rows, matrix, factor, kernel, part in self._links(points):
            total[rows] += factor * (matrix @ (kernel @ (weights[part.rows, None] * part.loadings)).T)
        return total

    def with_grid(self, points: Indices) -> Array:
        """B Hᵀ at these grid points, as (observation, row, point)."""
        total = np.zeros((self._count, self._structure.geometry.row_count, points.size))
        for rows, matrix, factor, kernel, part in self._links(points):
            total[part.rows, rows] += (part.loadings @ matrix.T)[:, :, None] * factor * kernel.T[:, None]
        return total

    def _links(self, points: Indices) -> Iterator[tuple[slice, Array, Array, Array, _Part]]:
        geometry = self._structure.geometry
        places = self._places(*(angle.ravel()[points] for angle in geometry.grid.coordinates))
        for block, parts, kernel in self._kernels(places):
            for (name, first), terms in _terms(self._structure, block, points).items():
                for second, part in parts.items():
                    own = kernel(first, second)[:, part.sites]
                    yield from ((geometry.rows[name], matrix, factor, own, part) for matrix, factor in terms)

    def _places(self, latitude: Array, longitude: Array) -> _Places:
        return _Places(self._metric.positions(latitude, longitude), self._metric.axes(latitude, longitude))

    def _kernels(
        self, places: _Places
    ) -> Iterator[tuple[Block, dict[int, _Part], Callable[[int, int], Array]]]:
        """For each block, the covariance (place, site) of two derivatives of its pattern."""
        apart = places.position[:, None] - self._sites.position
        here, there = (
            np.einsum("psc,apc->aps", apart, places.axes),
            np.einsum("psc,asc->aps", apart, self._sites.axes),
        )
        chord = np.linalg.norm(apart, axis=-1)
        for block, parts in zip(self._structure.blocks, self._parts, strict=True):
            k = np.sqrt(5) / (1e3 * block.length)
            x = k * chord
            decay = np.exp(-x)

            def kernel(first: int, second: int, k: float = k, x: Array = x, decay: Array = decay) -> Array:
                if not (first or second):
                    return (1 + x + x**2 / 3) * decay
                g = k**2 / 3 * (1 + x) * decay
                if not (first and second):
                    return g * there[second - 1] if second else -g * here[first - 1]
                alike = places.axes[first - 1] @ self._sites.axes[second - 1].T
                return g * alike - k**4 / 3 * decay * here[first - 1] * there[second - 1]

            yield block, parts, kernel


def _terms(
    structure: StructureFunctions, block: Block, points: Indices | slice
) -> dict[tuple[str, int], list[tuple[Array, Array]]]:
    """By field and derivative, each term's matrix (level, mode) and its whole factor (level or 1, point)."""
    latitude = structure.geometry.grid.coordinates[0].ravel()[points]
    found: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
    for name, channel, matrix, factor in block.terms:
        whole = structure.amplitude(latitude)[None] * (1 if factor is None else factor[:, points])
        if channel is Derivative.BALANCED:
            whole = whole * 2 * EARTH_ROTATION * np.sin(np.radians(latitude))
        found.setdefault((name, _DERIVATIVE[channel]), []).append((matrix, whole))
    return found
