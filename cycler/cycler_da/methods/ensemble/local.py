"""Local analyses in ensemble space with R-localisation, after Hunt, Kostelich and Szunyogh (2007).

Each column is solved at a few heights, called nodes, with every observation's R⁻¹ multiplied by the
localisation ρ. The weights vary smoothly, so they are interpolated to the other levels and columns (Yang et
al. 2009). The horizontal ρ is interpolated too, to each observation from the columns around it. Each
observation is then visited once, and the cost is linear in the grid's size and in the number of observations.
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

_VALUES_PER_CHUNK, _MAX_COLUMNS_PER_CHUNK = 400_000, 200
_MAX_CACHED_COLUMNS = 5000  # The largest grid whose localisation weights are cached between cycles.
_HEIGHTS_PER_HALF_WIDTH = 2.5


class EnsembleInnovations(NamedTuple):
    """Holds the ensemble in observation space, whitened by R^-½. `height` is ln p."""

    perturbations: Array  # Y, as (observation, member).
    departures: Array  # d, the innovations of the ensemble mean.
    noise: Array  # ε, as (observation, member). It has no columns if observations are not perturbed.
    latitude: Array
    longitude: Array
    height: Array


# Maps [Yᵀ ρ Y, Yᵀ ρ d, Yᵀ √ρ ε] to the weights of the mean and then of each perturbation.
Solver = Callable[[Array], Array]


class LocalWeights:
    """Solves the local analyses, and applies their weights to background perturbations at any time.

    `spacing` is the distance between the analysed columns, in localisation half-widths.
    """

    def __init__(
        self,
        geometry: Geometry,
        hofx_ensemble: EnsembleInnovations,
        widths: HalfWidths,
        spacing: float,
        solve: Solver,
    ) -> None:
        grid, levels = geometry.grid, heights(geometry)
        self._geometry = geometry
        self._member_count = hofx_ensemble.perturbations.shape[1]
        nodes = np.linspace(
            levels.min(),
            levels.max(),
            int(np.ceil(_HEIGHTS_PER_HALF_WIDTH * np.ptp(levels) / widths.vertical)) + 1,
        )
        nodes = nodes if nodes.size < np.unique(levels).size else np.unique(levels)
        self._node_interpolation = np.array([np.interp(levels, nodes, unit) for unit in np.eye(nodes.size)])
        vertical = (
            gaspari_cohn((hofx_ensemble.height - nodes[:, None]) / widths.vertical)
            if grid.is_geographic
            else np.ones((1, hofx_ensemble.height.size))
        )
        # Each grid point interpolates from the analysed columns around it. By default all are analysed.
        self._corners: Indices = np.arange(grid.size)[:, None]
        self._corner_weights = np.ones((grid.size, 1))
        if np.isinf(widths.horizontal):  # One analysis serves every column.
            left = (np.sqrt(vertical)[..., None] * hofx_ensemble.perturbations).mT
            products = [
                left @ left.mT,
                left @ (np.sqrt(vertical) * hofx_ensemble.departures)[..., None],
                left @ hofx_ensemble.noise,
            ]
            self._weights = solve(np.concatenate(products, -1))[None]
            return
        stride = int(min(spacing * widths.horizontal / grid.spacing, max(grid.shape) / 4))
        if stride > 1:
            coarse = grid.coarsened(stride)[0]
            self._corners, self._corner_weights, _ = coarse.stencil(
                *(angle.ravel() for angle in grid.coordinates)
            )
            grid = coarse
        self._weights = _solve_columns(grid, hofx_ensemble, vertical, widths.horizontal, solve)

    def mean(self, perturbations: Array) -> Array:
        """Return the increment of the mean, from background perturbations (member, flat gridded values)."""
        return self._combine(perturbations, slice(0, 1))[0]

    def perturbations(self, perturbations: Array) -> Array:
        """Return the analysis perturbations, from background perturbations (member, flat gridded values)."""
        return self._combine(perturbations, slice(1, None))

    def _combine(self, perturbations: Array, outputs: slice) -> Array:
        """Return X W, for the `outputs` columns of the weights W interpolated to every level and point."""
        rows, points = self._geometry.row_count, self._geometry.grid.size
        weights = self._weights[..., outputs]
        background = perturbations.reshape(-1, rows, points)
        result = np.zeros((weights.shape[-1], rows, points))
        if len(weights) == 1:
            for level_weights, node_weights in zip(self._node_interpolation, weights[0], strict=True):
                result += level_weights[:, None] * np.tensordot(node_weights, background, (0, 0))
            return result.reshape(len(result), -1)

        def combine(part: slice) -> None:
            if self._corner_weights.shape[1] == 1:  # Each column has weights of its own.
                local = weights[part].swapaxes(0, 1)
            else:
                local = np.einsum("pc,pcnij->npij", self._corner_weights[part], weights[self._corners[part]])
            columns = np.ascontiguousarray(background[..., part].T)
            total = np.zeros((len(columns), rows, len(result)))
            for level_weights, node_weights in zip(self._node_interpolation, local, strict=True):
                near = np.flatnonzero(level_weights)
                total[:, near] += level_weights[near, None] * (columns[:, near] @ node_weights)
            result[..., part] = total.T

        map_chunks(combine, split(points, _VALUES_PER_CHUNK // (weights[0].size + rows * self._member_count)))
        return result.reshape(len(result), -1)


def _solve_columns(
    grid: Grid, hofx_ensemble: EnsembleInnovations, vertical: Array, half_width: float, solve: Solver
) -> Array:
    """Solve every column's local analyses, and return weights as (column, node, member, 1 + member).

    `vertical` is ρ between each node and each observation.
    """
    corners, corner_weights, _ = grid.stencil(hofx_ensemble.latitude, hofx_ensemble.longitude)
    left = np.ascontiguousarray(hofx_ensemble.perturbations)
    shape = grid.size, len(vertical), left.shape[1]

    def gathered(right: Array, factors: Array) -> Array:
        """Sum Yᵀ `right` onto each column and node, with the vertical localisation `factors`."""
        sums = np.zeros((*shape, right.shape[1]))
        if sums.size:
            map_chunks(
                lambda node: _gather(corners, corner_weights, factors[node], left, right, sums, node),
                range(shape[1]),
            )
        return sums.reshape(grid.size, -1)

    signal = gathered(np.column_stack([left, hofx_ensemble.departures]), vertical)
    noise = gathered(np.ascontiguousarray(hofx_ensemble.noise), np.sqrt(vertical))
    weights = np.empty((*shape, shape[2] + 1))
    parts = split(grid.size, min(_MAX_COLUMNS_PER_CHUNK, _VALUES_PER_CHUNK // weights[0].size))
    tapers = _horizontal_localisation(grid, half_width, tuple((part.start, part.stop) for part in parts))

    def analyse(number: int) -> None:
        part, rho = parts[number], tapers(number)
        count = part.stop - part.start
        products = _tapered(rho.data, rho.indices, rho.indptr, signal).reshape(count, *shape[1:], -1)
        if noise.size:
            noise_products = _tapered(np.sqrt(rho.data), rho.indices, rho.indptr, noise)
            products = np.concatenate([products, noise_products.reshape(count, *shape[1:], -1)], -1)
        weights[part] = solve(products)

    (map_briefly if len(parts) == 2 else map_chunks)(analyse, range(len(parts)))
    return weights


@functools.lru_cache(maxsize=1)
def _horizontal_localisation(
    grid: Grid, half_width: float, parts: tuple[tuple[int, int], ...]
) -> Callable[[int], scipy.sparse.csr_array]:
    """Return a function that gives the horizontal ρ from one chunk of columns to all columns.

    On a small grid the results are cached for the next cycle.
    """
    metric = Metric.of(grid)
    points = metric.grid_positions()
    grid_tree = metric.tree(points)

    def of_part(number: int) -> scipy.sparse.csr_array:
        chunk_tree = metric.tree(points[slice(*parts[number])])
        near = chunk_tree.sparse_distance_matrix(
            grid_tree, metric.chord(2 * half_width), output_type="ndarray"
        )
        taper = gaspari_cohn(metric.distance(near["v"]) / half_width)
        return scipy.sparse.csr_array((taper, (near["i"], near["j"])), (chunk_tree.n, grid.size))

    return functools.cache(of_part) if grid.size <= _MAX_CACHED_COLUMNS else of_part


@kernel
def _gather(
    corners: Indices, corner_weights: Array, factors: Array, left: Array, right: Array, sums: Array, node: int
) -> None:
    """Add each observation's outer product of `left` and `right` to the columns around it, at one node."""
    for row in range(len(left)):
        for corner in range(corners.shape[1]):
            share = corner_weights[row, corner] * factors[row]
            if share > 0:
                total = sums[corners[row, corner], node]
                for member in range(left.shape[1]):
                    value = share * left[row, member]
                    for column in range(right.shape[1]):
                        total[member, column] += value * right[row, column]


@kernel
def _tapered(taper: Array, columns: Indices, starts: Indices, sums: Array) -> Array:
    """Multiply a CSR matrix by `sums`. Taking four entries at a time is three times as fast as SciPy."""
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
