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
from cycler_da.methods.classical.direct_solves import MAX_EXPLICIT_ENTRIES, OISystem, covariance_source
from cycler_da.methods.method import (
    Analysis,
    AnalysisMethod,
    AnalysisProblem,
    Progress,
    Variances,
    add_increment,
)

_LAYER_DEPTH = 0.25  # In ln p.


class OptimalInterpolation(AnalysisMethod):
    """Solves the OI equations directly, by conjugate gradients, or box by box."""

    def check(self, space: StateSpace) -> None:
        if (
            not space.geometry.grid.is_geographic
            and space.size * space.to_grid.shape[0] > MAX_EXPLICIT_ENTRIES
        ):
            raise InputError(
                f"analysis.method: oi writes out a small model's B, which for {space.size:,} unknowns is too "
                "large; choose 3dvar"
            )

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        options, space = self.method_options, problem.space
        if not problem.values.size:
            return Analysis(problem.background)
        departures = problem.departures(problem.background)
        weights = problem.weights(departures)
        system = OISystem(problem, np.sqrt(weights) / problem.errors, departures)
        variance_reduction = None
        is_local = options.radius_km or options.box_km or not space.geometry.grid.is_geographic
        if problem.values.size <= options.values and not options.radius_km:
            increment = system.direct_increment()
        elif is_local:
            increment, variance_reduction = self._by_boxes(problem, system, progress)
        else:
            progress("conjugate gradients")
            increment = system.iterative_increment()

        def variances() -> Variances:
            if not (source := covariance_source(problem)):
                return system.sampled_variances()
            removed = variance_reduction
            if removed is None and problem.values.size > options.values:
                removed = self._by_boxes(problem, system, progress)[1]
            elif removed is None:
                solved = system.solve(source, np.arange(problem.values.size))
                removed = solved.variance_reduction(
                    np.arange(space.geometry.grid.size), space.geometry.row_count
                )
            background_variance = source.variances()
            return Variances(
                background_variance.ravel(), np.maximum(background_variance - removed, 0).ravel()
            )

        trajectory = add_increment(problem.background, increment)
        return Analysis(trajectory, weights, variances=variances if options.variance else None)

    def _by_boxes(
        self, problem: AnalysisProblem, system: OISystem, progress: Progress
    ) -> tuple[Array, Array]:
        """Return the increment by local data selection, and the variance reduction as (row, point)."""
        options = self.method_options
        geometry, table = problem.space.geometry, problem.observer.observations
        metric, source = Metric.of(geometry.grid), covariance_source(problem)
        if not source:
            raise InputError(
                "analysis.oi: boxes need B as a function of two places, which an estimated B or your own "
                "does not give; remove `radius_km` and `box_km`"
            )
        points = metric.grid_positions()
        centres = points[
            box_centres(points, metric, geometry.grid.spacing, options.box_km, options.radius_km)
        ]
        nearest, blend = blending(metric, centres, points)
        # Measure from a box's farthest point, so that every point gets the observations within its radius.
        reach = (
            metric.chord(1e3 * (options.radius_km or np.inf)) + metric.tree(centres).query(points)[0].max()
        )
        level = problem.log_pressures() / _LAYER_DEPTH
        groups = group_numbers(table.variable.codes, np.where(table.at_surface, -1, level.round()))
        select = DataSelection(
            metric, metric.positions(table.latitude, table.longitude), groups, options.values, reach
        )
        order = np.argsort(nearest.ravel(), kind="stable")
        points_by_box = np.split(order, np.cumsum(np.bincount(nearest.ravel(), minlength=len(centres)))[:-1])
        increment, variance_reduction = np.zeros((2, geometry.row_count, geometry.grid.size))

        def solve(box: int) -> tuple[Indices, Array, Indices, Array] | None:
            """Return a box's points and weighted increment, then its inner points and variance reduction."""
            rows = select(centres[box])
            if not rows.size:
                return None
            solved = system.solve(source, rows)
            box_points, rank = np.divmod(points_by_box[box], nearest.shape[1])
            inner = box_points[(rank == 0) & options.variance]
            return (
                box_points,
                blend[box_points, rank] * solved.increment(box_points),
                inner,
                solved.variance_reduction(inner, geometry.row_count),
            )

        for boxes in split(len(centres), 16):
            progress(f"box {boxes.start + 1} of {len(centres)}")
            for box_points, part, inner, variance in filter(
                None, map_chunks(solve, range(len(centres))[boxes])
            ):
                increment[:, box_points] += part
                variance_reduction[:, inner] = variance
        return problem.space.from_grid(geometry.split(increment)), variance_reduction
