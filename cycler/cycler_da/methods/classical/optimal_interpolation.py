"""Optimal interpolation (OI): δx = B Hᵀ (H B Hᵀ + R)⁻¹ d, with the same B as 3D-Var.

A few observations are solved for directly, and many by conjugate gradients. With local data selection, each
box's centre selects its observations and solves once. A grid point then blends the results of its nearest
centres, with weights that go smoothly to zero, so that no box's edge shows in the increment.
"""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.metric import Metric
from cycler_da.core.state.space import StateSpace
from cycler_da.methods.classical.boxes import DataSelection, blending, box_centres
from cycler_da.methods.classical.direct_solves import MOST_WRITTEN_OUT, Solves, source_of
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress, Variances, shifted

_LAYER_DEPTH = 0.25  # In ln p.


class OptimalInterpolation(AnalysisMethod):
    def check(self, space: StateSpace) -> None:
        if not space.geometry.grid.is_geographic and space.size * space.to_grid.shape[0] > MOST_WRITTEN_OUT:
            raise InputError(
                f"analysis.method: oi writes out a small model's B, which for {space.size:,} unknowns is too "
                "large; choose 3dvar"
            )

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        options, space = self.options.method_options, problem.space
        if not problem.values.size:
            return Analysis(problem.background)
        departures = problem.values - problem.observer.equivalents(problem.background)
        weights = problem.weights(departures)
        system, explained = Solves(problem, np.sqrt(weights) / problem.errors, departures), None
        is_local = options.radius_km or options.box_km or not space.geometry.grid.is_geographic
        if problem.values.size <= options.values and not options.radius_km:
            increment = system.with_all_values()
        elif is_local:
            increment, explained = self._by_boxes(problem, system, progress)
        else:
            progress("conjugate gradients")
            increment = system.iterated()

        def variances() -> Variances:
            if not (source := source_of(problem)):
                return system.sampled_variances()
            removed = explained
            if removed is None and problem.values.size > options.values:
                removed = self._by_boxes(problem, system, progress)[1]
            elif removed is None:
                solved = system.solve(source, np.arange(problem.values.size))
                removed = solved.explained(np.arange(space.geometry.grid.size), space.geometry.row_count)
            before = source.variances()
            return Variances(before.ravel(), np.maximum(before - removed, 0).ravel())

        trajectory = shifted(problem.background, increment)
        return Analysis(trajectory, weights, variances=variances if options.variance else None)

    def _by_boxes(self, problem: AnalysisProblem, system: Solves, progress: Progress) -> tuple[Array, Array]:
        """The increment, and the variance that the values explain, as (row, point)."""
        options, geometry, table = (
            self.options.method_options,
            problem.space.geometry,
            problem.observer.observations,
        )
        metric, source = Metric.of(geometry.grid), source_of(problem)
        if not source:
            raise InputError(
                "analysis.oi: boxes need B as a function of two places, which an estimated B or your own "
                "does not give; remove `radius_km` and `box_km`"
            )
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
        select = DataSelection(
            metric, metric.positions(table.latitude, table.longitude), groups, options.values, reach
        )
        order = np.argsort(nearest.ravel(), kind="stable")
        members = np.split(order, np.cumsum(np.bincount(nearest.ravel(), minlength=len(centres)))[:-1])
        increment, explained = np.zeros((2, geometry.row_count, geometry.grid.size))

        def solve(box: int) -> tuple[Indices, Array, Indices, Array] | None:
            if not (rows := select(centres[box])).size:
                return None
            (own, rank), solved = np.divmod(members[box], nearest.shape[1]), system.solve(source, rows)
            inner = own[(rank == 0) & options.variance]
            return (
                own,
                blend[own, rank] * solved.increment(own),
                inner,
                solved.explained(inner, geometry.row_count),
            )

        for boxes in split(len(centres), 16):
            progress(f"box {boxes.start + 1} of {len(centres)}")
            for own, part, inner, variance in filter(None, map_chunks(solve, range(len(centres))[boxes])):
                increment[:, own] += part
                explained[:, inner] = variance
        return problem.space.from_grid(geometry.split(increment)), explained
