"""Optimal interpolation: δx = B Hᵀ (H B Hᵀ + R)⁻¹ d, solved directly with the values near each place.

Each box's centre selects its values and solves once. A grid point blends the results of its nearest centres,
with weights that go smoothly to zero, so that no box's edge shows in the increment.
"""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.linalg

from cycler_da.analysis.boxes import Selection, blending, box_centres
from cycler_da.analysis.method import Analysis, Method, Problem, Progress, Variances, shifted
from cycler_da.base.arrays import Array, Indices, group_numbers
from cycler_da.base.errors import InputError
from cycler_da.covariance.functions import Local
from cycler_da.grids.metric import Metric
from cycler_da.grids.space import StateSpace
from cycler_da.linear.chunks import map_chunks, split
from cycler_da.linear.operator import LinearOperator, as_matrix

_LAYER_DEPTH = 0.25  # In ln p.
_MOST_DENSE = 40_000_000  # Entries of a square root of B that is written out.
_VALUES_PER_CHUNK = 4_000_000


class Covariances(Protocol):
    """Those of some observations: with each other, and with the gridded values at some points."""

    def among(self) -> Array: ...

    def spread(self, points: Indices, weights: Array) -> Array: ...

    def with_grid(self, points: Indices) -> Array: ...


class OptimalInterpolation(Method):
    def check(self, space: StateSpace) -> None:
        if not space.geometry.grid.is_geographic and space.size * space.to_grid.shape[0] > _MOST_DENSE:
            raise InputError(
                f"analysis.method: oi writes out a small model's B, which for {space.size:,} unknowns is too "
                "large; choose 3dvar"
            )

    def analyse(self, problem: Problem, progress: Progress) -> Analysis:
        options, space = self.options.own, problem.space
        if not problem.values.size:
            return Analysis(problem.background)
        departures = problem.values - problem.observer.equivalents(problem.background)
        weights = problem.weights(departures)
        work = _Work(problem, np.sqrt(weights) / problem.errors, departures)
        if problem.values.size <= options.values and not options.radius_km:
            everything = np.arange(problem.values.size), np.arange(space.geometry.grid.size)
            increment, explained = (
                work.with_all_values(),
                lambda: work.explained(work.solve(everything[0]), everything[1]),
            )
        else:
            increment, found = self._by_boxes(problem, work, progress)
            explained = lambda: found  # noqa: E731

        def variances() -> Variances:
            before = work.sources[1]()
            return Variances(before.ravel(), np.maximum(before - explained(), 0).ravel())

        trajectory = shifted(problem.background, increment)
        return Analysis(trajectory, weights, variances=variances if options.variance else None)

    def _by_boxes(self, problem: Problem, work: "_Work", progress: Progress) -> tuple[Array, Array]:
        """The increment, and the variance that the values explain, as (row, point)."""
        options, geometry, table = self.options.own, problem.space.geometry, problem.observer.observations
        metric = Metric.of(geometry.grid)
        points = metric.positions(*(angle.ravel() for angle in geometry.grid.coordinates))
        centres = points[
            box_centres(points, metric, geometry.grid.spacing, options.box_km, options.radius_km)
        ]
        nearest, blend = blending(metric, centres, points)
        # From a box's farthest point, so that none goes without a value that is within the radius of it.
        reach = (
            metric.chord(1e3 * (options.radius_km or np.inf)) + metric.tree(centres).query(points)[0].max()
        )
        level = np.log(problem.observer.surroundings(problem.background).pressure) / _LAYER_DEPTH
        groups = group_numbers(table.variable.codes, np.where(table.at_surface, -1, level.round()))
        select = Selection(
            metric, metric.positions(table.latitude, table.longitude), groups, options.values, reach
        )
        order = np.argsort(nearest.ravel(), kind="stable")
        members = np.split(order, np.cumsum(np.bincount(nearest.ravel(), minlength=len(centres)))[:-1])
        increment, explained = np.zeros((2, geometry.row_count, geometry.grid.size))

        def solve(box: int) -> tuple[Indices, Array, Indices, Array] | None:
            if not (rows := select(centres[box])).size:
                return None
            (own, rank), solved = np.divmod(members[box], nearest.shape[1]), work.solve(rows)
            inner = own[(rank == 0) & options.variance]
            return own, blend[own, rank] * work.increment(solved, own), inner, work.explained(solved, inner)

        work.sources  # noqa: B018 (Autograd must stay on this thread.)
        for boxes in split(len(centres), 16):
            progress(f"box {boxes.start + 1} of {len(centres)}")
            for own, part, inner, variance in filter(None, map_chunks(solve, range(len(centres))[boxes])):
                increment[:, own] += part
                explained[:, inner] = variance
        return problem.space.from_grid(geometry.split(increment)), explained


_Solved = tuple[
    Covariances, Array, Array, Array
]  # With R^-½'s diagonal part, a Cholesky factor and the solution.


class _Work:
    def __init__(self, problem: Problem, scale: Array, departures: Array) -> None:
        self._problem, self._scale, self._departures = problem, scale, departures
        covariance = problem.covariance
        self._root = covariance.space.transfer(problem.space) @ covariance.square_root
        self._geometry = problem.space.geometry

    def with_all_values(self) -> Array:
        """With 3D-Var's own B, one column at a time."""
        seen = self._observe @ self._root
        _, solution = self._factor(as_matrix(seen @ seen.T), np.arange(self._scale.size))
        return self._root.apply(seen.adjoint(solution))

    def solve(self, rows: Indices) -> _Solved:
        covariances = self.sources[0](rows)
        return covariances, self._scale[rows], *self._factor(covariances.among(), rows)

    def increment(self, solved: _Solved, points: Indices) -> Array:
        covariances, scale, _, solution = solved
        parts = split(points.size, _VALUES_PER_CHUNK // scale.size // 8)
        return np.hstack([covariances.spread(points[part], solution) for part in parts])

    def explained(self, solved: _Solved, points: Indices) -> Array:
        """diag(B Hᵀ (H B Hᵀ + R)⁻¹ H B)."""
        (covariances, scale, factor, _), count = solved, self._geometry.row_count
        total = np.empty((count, points.size))
        for part in split(points.size, _VALUES_PER_CHUNK // (count * scale.size)):
            columns = scale[:, None] * covariances.with_grid(points[part]).reshape(scale.size, -1)
            whitened = scipy.linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
            total[:, part] = np.einsum("ij,ij->j", whitened, whitened).reshape(count, -1)
        return total

    @functools.cached_property
    def sources(self) -> tuple[Callable[[Indices], Covariances], Callable[[], Array]]:
        """The covariances of any observations, and the gridded variances. They are B's own if it is small."""
        problem, to_grid = self._problem, self._problem.space.to_grid
        table = problem.observer.observations
        if to_grid.shape[0] * self._root.shape[1] > _MOST_DENSE // 10 and (structure := problem.structure()):
            slopes = problem.observer.slopes(problem.background)
            return lambda rows: Local(
                structure, slopes[rows], table.latitude[rows], table.longitude[rows]
            ), structure.variances
        gridded = as_matrix(to_grid @ self._root).reshape(
            self._geometry.row_count, self._geometry.grid.size, -1
        )
        seen = as_matrix(self._observe @ self._root)
        return lambda rows: _WrittenOut(gridded, seen[rows]), lambda: np.sum(gridded**2, axis=-1)

    @functools.cached_property
    def _observe(self) -> LinearOperator:
        problem = self._problem
        return problem.observer.linearise(problem.background, problem.space, [problem.time])

    def _factor(self, among: Array, rows: Indices) -> tuple[Array, Array]:
        scale, correlations = self._scale[rows], self._problem.correlations
        own = np.eye(rows.size) if correlations is None else correlations[rows][:, rows].toarray()
        factor = scipy.linalg.cholesky(scale[:, None] * among * scale + own, lower=True)
        return factor, scale * scipy.linalg.cho_solve((factor, True), scale * self._departures[rows])


class _WrittenOut:
    """From the rows of U on the grid, as (row, point, control), and those of H U."""

    def __init__(self, gridded: Array, seen: Array) -> None:
        self._gridded, self._seen = gridded, seen

    def among(self) -> Array:
        return self._seen @ self._seen.T

    def spread(self, points: Indices, weights: Array) -> Array:
        return self._gridded[:, points] @ (weights @ self._seen)

    def with_grid(self, points: Indices) -> Array:
        return np.moveaxis(self._gridded[:, points] @ self._seen.T, -1, 0)
