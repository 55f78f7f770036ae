"""Local analyses in the space of the members, after Hunt, Kostelich and Szunyogh (2007).

Each column is solved at a few heights, with every observation's R⁻¹ multiplied by the localisation ρ. The
weights vary smoothly, so they are interpolated to the other levels and columns (Yang et al. 2009). So is
ρ, to an observation from the columns around it. Each observation is then visited once, and the cost is
linear in the grid and in the observations.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import map_briefly, map_chunks, split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.metric import Metric
from cycler_da.core.state.rows import heights
from cycler_da.core.state.space import Geometry
from cycler_da.covariance.ensemble.localisation import HalfWidths, gaspari_cohn

_VALUES_PER_CHUNK, _MOST_COLUMNS = 400_000, 200
_MOST_KEPT = 5000  # Columns.
_HEIGHTS_PER_HALF_WIDTH = 2.5


class EnsembleInnovations(NamedTuple):
    """The observations, scaled by R^-½. `height` is ln p."""

    perturbations: Array  # Y, as (observation, member).
    departures: Array  # d, from the members' mean.
    noise: Array  # ε, as (observation, member or none).
    latitude: Array
    longitude: Array
    height: Array


# From Yᵀ ρ [Y, d] joined by Yᵀ √ρ ε, to the weights of the mean and then of each perturbation.
Solver = Callable[[Array], Array]


class LocalWeights:
    def __init__(
        self, geometry: Geometry, seen: EnsembleInnovations, widths: HalfWidths, spacing: float, solve: Solver
    ) -> None:
        grid, count, levels = geometry.grid, seen.perturbations.shape[1], heights(geometry)
        self._geometry, self._count = geometry, count
        nodes = np.linspace(
            levels.min(),
            levels.max(),
            int(np.ceil(_HEIGHTS_PER_HALF_WIDTH * np.ptp(levels) / widths.vertical)) + 1,
        )
        nodes = nodes if nodes.size < np.unique(levels).size else np.unique(levels)
        self._between_nodes = np.array([np.interp(levels, nodes, unit) for unit in np.eye(nodes.size)])
        vertical = (
            gaspari_cohn((seen.height - nodes[:, None]) / widths.vertical)
            if grid.is_geographic
            else np.ones((1, seen.height.size))
        )
        self._corners: Indices
        self._corners, self._shares = np.arange(grid.size)[:, None], np.ones((grid.size, 1))
        if np.isinf(widths.horizontal):
            left = (np.sqrt(vertical)[..., None] * seen.perturbations).mT
            products = [
                left @ left.mT,
                left @ (np.sqrt(vertical) * seen.departures)[..., None],
                left @ seen.noise,
            ]
            self._weights, self._corners = solve(np.concatenate(products, -1))[None], 0 * self._corners
            return
        if (stride := int(min(spacing * widths.horizontal / grid.spacing, max(grid.shape) / 4))) > 1:
            coarse = grid.coarsened(stride)[0]
            self._corners, self._shares, _ = coarse.stencil(*(own.ravel() for own in grid.coordinates))
            grid = coarse
        self._weights = _solve_columns(grid, seen, vertical, widths.horizontal, solve)

    def mean(self, perturbations: Array) -> Array:
        """From the background's (member, flat gridded values), the increment of the mean."""
        return self._combine(perturbations, slice(0, 1))[0]

    def perturbations(self, perturbations: Array) -> Array:
        return self._combine(perturbations, slice(1, None))

    def _combine(self, perturbations: Array, wanted: slice) -> Array:
        rows, points, weights = self._geometry.row_count, self._geometry.grid.size, self._weights[..., wanted]
        source, result = perturbations.reshape(-1, rows, points), np.zeros((weights.shape[-1], rows, points))
        if len(weights) == 1:
            for shares, own in zip(self._between_nodes, weights[0], strict=True):
                result += shares[:, None] * np.tensordot(own, source, (0, 0))
            return result.reshape(len(result), -1)

        def combine(part: slice) -> None:
            if self._shares.shape[1] == 1:  # Each column has weights of its own.
                local = weights[part].swapaxes(0, 1)
            else:
                local = np.einsum("pc,pcnij->npij", self._shares[part], weights[self._corners[part]])
            columns = np.ascontiguousarray(source[..., part].T)
            total = np.zeros((len(columns), rows, len(result)))
            for shares, own in zip(self._between_nodes, local, strict=True):
                near = np.flatnonzero(shares)
                total[:, near] += shares[near, None] * (columns[:, near] @ own)
            result[..., part] = total.T

        map_chunks(combine, split(points, _VALUES_PER_CHUNK // (weights[0].size + rows * self._count)))
        return result.reshape(len(result), -1)


def _solve_columns(
    grid: Grid, seen: EnsembleInnovations, vertical: Array, half_width: float, solve: Solver
) -> Array:
    """(column, node, member, 1 + member). `vertical` is ρ between each node and each observation."""
    corners, shares, _ = grid.stencil(seen.latitude, seen.longitude)
    left, shape = (
        np.ascontiguousarray(seen.perturbations),
        (grid.size, len(vertical), seen.perturbations.shape[1]),
    )

    def gathered(right: Array, factors: Array) -> Array:
        sums = np.zeros((*shape, right.shape[1]))
        if sums.size:
            map_chunks(
                lambda node: _gather(corners, shares, factors[node], left, right, sums, node), range(shape[1])
            )
        return sums.reshape(grid.size, -1)

    signal = gathered(np.column_stack([left, seen.departures]), vertical)
    noise = gathered(np.ascontiguousarray(seen.noise), np.sqrt(vertical))
    weights = np.empty((*shape, shape[2] + 1))
    parts = split(grid.size, min(_MOST_COLUMNS, _VALUES_PER_CHUNK // weights[0].size))
    tapers = _tapers(grid, half_width, tuple((part.start, part.stop) for part in parts))

    def analyse(number: int) -> None:
        part, rho = parts[number], tapers(number)
        count = part.stop - part.start
        products = _tapered(rho.data, rho.indices, rho.indptr, signal).reshape(count, *shape[1:], -1)
        if noise.size:
            more = _tapered(np.sqrt(rho.data), rho.indices, rho.indptr, noise)
            products = np.concatenate([products, more.reshape(count, *shape[1:], -1)], -1)
        weights[part] = solve(products)

    (map_briefly if len(parts) == 2 else map_chunks)(analyse, range(len(parts)))
    return weights


@functools.lru_cache(maxsize=1)
def _tapers(
    grid: Grid, half_width: float, parts: tuple[tuple[int, int], ...]
) -> Callable[[int], scipy.sparse.csr_array]:
    """ρ from each part's columns to all. A small grid's is kept for the next cycle."""
    metric = Metric.of(grid)
    points = metric.grid_positions()
    every = metric.tree(points)

    def of_part(number: int) -> scipy.sparse.csr_array:
        own = metric.tree(points[slice(*parts[number])])
        near = own.sparse_distance_matrix(every, metric.chord(2 * half_width), output_type="ndarray")
        taper = gaspari_cohn(metric.distance(near["v"]) / half_width)
        return scipy.sparse.csr_array((taper, (near["i"], near["j"])), (own.n, grid.size))

    return functools.cache(of_part) if grid.size <= _MOST_KEPT else of_part


@kernel
def _gather(
    corners: Indices, shares: Array, factors: Array, left: Array, right: Array, sums: Array, node: int
) -> None:
    """Share each observation's outer product between the columns around it."""
    for row in range(len(left)):
        for corner in range(corners.shape[1]):
            share = shares[row, corner] * factors[row]
            if share > 0:
                total = sums[corners[row, corner], node]
                for member in range(left.shape[1]):
                    value = share * left[row, member]
                    for column in range(right.shape[1]):
                        total[member, column] += value * right[row, column]


@kernel
def _tapered(taper: Array, columns: Indices, starts: Indices, sums: Array) -> Array:
    """A sparse matrix @ `sums`, four entries at a time, which is three times as fast as SciPy's."""
    result = np.zeros((len(starts) - 1, sums.shape[1]))
    for row in range(len(result)):
        total, whole = result[row], starts[row + 1] - (starts[row + 1] - starts[row]) % 4
        for at in range(starts[row], whole, 4):
            a, b, c, d = (
                sums[columns[at]],
                sums[columns[at + 1]],
                sums[columns[at + 2]],
                sums[columns[at + 3]],
            )
            p, q, r, s = taper[at], taper[at + 1], taper[at + 2], taper[at + 3]
            for i in range(len(total)):
                total[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])
        for at in range(whole, starts[row + 1]):
            a, p = sums[columns[at]], taper[at]
            for i in range(len(total)):
                total[i] += p * a[i]
    return result
