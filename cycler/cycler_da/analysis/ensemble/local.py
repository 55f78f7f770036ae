"""Local analyses in the space of the members, after Hunt, Kostelich and Szunyogh (2007).

Each column is solved at a few heights, with every observation's R⁻¹ multiplied by the localisation ρ. The
weights vary smoothly, so they are interpolated to the other levels and columns (Yang et al. 2009). The
cost is linear in the grid and in the observations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cycler_da.base.arrays import Array, Indices, group_numbers
from cycler_da.base.kernels import kernel
from cycler_da.covariance.localisation import HalfWidths, gaspari_cohn
from cycler_da.grids.metric import Metric
from cycler_da.grids.rows import heights
from cycler_da.grids.space import Geometry
from cycler_da.linear.chunks import map_chunks, split

_VALUES_PER_CHUNK, _MOST_COLUMNS = 400_000, 500
_HEIGHTS_PER_HALF_WIDTH = 2.5


class Seen(NamedTuple):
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
        self, geometry: Geometry, seen: Seen, widths: HalfWidths, spacing: float, solve: Solver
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
        columns = np.column_stack([seen.perturbations, seen.departures, seen.noise])
        self._corners: Indices
        self._corners, self._shares = np.arange(grid.size)[:, None], np.ones((grid.size, 1))
        if np.isinf(widths.horizontal):
            roots = np.sqrt(vertical)[..., None] ** (np.arange(columns.shape[1]) <= count)
            self._weights, self._corners = (
                solve((roots * columns)[..., :count].mT @ (roots * columns))[None],
                0 * self._corners,
            )
            return
        if (stride := int(min(spacing * widths.horizontal / grid.spacing, max(grid.shape) / 4))) > 1:
            coarse = grid.coarsened(stride)[0]
            self._corners, self._shares, _ = coarse.stencil(*(own.ravel() for own in grid.coordinates))
            grid = coarse
        metric, site = Metric.of(grid), group_numbers(seen.latitude, seen.longitude)
        order, first = np.argsort(site, kind="stable"), np.unique(site, return_index=True)[1]
        sites, starts = (
            metric.tree(metric.positions(seen.latitude[first], seen.longitude[first])),
            np.r_[0, np.cumsum(np.bincount(site))],
        )
        columns, vertical = columns[order], np.ascontiguousarray(vertical[:, order])
        points = metric.positions(*(own.ravel() for own in grid.coordinates))
        self._weights = np.empty((grid.size, nodes.size, count, count + 1))

        def analyse(part: slice) -> None:
            near = metric.tree(points[part]).sparse_distance_matrix(
                sites, metric.chord(2 * widths.horizontal), output_type="ndarray"
            )
            near = near[np.argsort(near["i"] * len(starts) + near["j"])]
            products = np.zeros((part.stop - part.start, nodes.size, count, columns.shape[1]))
            bounds, horizontal = (
                np.searchsorted(near["i"], np.arange(len(products) + 1)),
                gaspari_cohn(metric.distance(near["v"]) / widths.horizontal),
            )
            _products(bounds, near["j"].copy(), horizontal, starts, vertical, columns, products)
            self._weights[part] = solve(products)

        map_chunks(analyse, split(grid.size, min(_MOST_COLUMNS, _VALUES_PER_CHUNK // self._weights[0].size)))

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
            local = np.einsum("pc,pcnij->npij", self._shares[part], weights[self._corners[part]])
            columns = np.ascontiguousarray(source[..., part].T)
            total = np.zeros((len(columns), rows, len(result)))
            for shares, own in zip(self._between_nodes, local, strict=True):
                near = np.flatnonzero(shares)
                total[:, near] += shares[near, None] * (columns[:, near] @ own)
            result[..., part] = total.T

        map_chunks(combine, split(points, _VALUES_PER_CHUNK // (weights[0].size + rows * self._count)))
        return result.reshape(len(result), -1)


@kernel
def _products(
    bounds: Indices,
    sites: Indices,
    horizontal: Array,
    starts: Indices,
    vertical: Array,
    columns: Array,
    products: Array,
) -> None:
    count, width = products.shape[2], products.shape[3]
    for point in range(len(products)):
        most = 0
        for pair in range(bounds[point], bounds[point + 1]):
            most += starts[sites[pair] + 1] - starts[sites[pair]]
        left, right = np.empty((most, count)), np.empty((most, width))
        for node in range(len(vertical)):
            taken = 0
            for pair in range(bounds[point], bounds[point + 1]):
                for row in range(starts[sites[pair]], starts[sites[pair] + 1]):
                    root = np.sqrt(horizontal[pair] * vertical[node, row])
                    if root > 0:
                        for column in range(count):
                            left[taken, column] = right[taken, column] = root * columns[row, column]
                        right[taken, count] = root * columns[row, count]
                        for column in range(count + 1, width):
                            right[taken, column] = columns[row, column]
                        taken += 1
            if taken:
                np.dot(left[:taken].T, right[:taken], products[point, node])
