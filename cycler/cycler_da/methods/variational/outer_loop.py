"""The outer loop that every variational method shares. Each loop minimises

    J(v) = ½ |v + w|² + ½ |R^-½ (G v − d)|² + ½ |C (v + w)|²        G = H M S U

where w is the sum of the earlier loops' v, d the innovations of the guess from w, and C the rows of Jc.
"""

import logging
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.precision import in_single_precision
from cycler_da.core.linear.operator import LinearOperator, block_diagonal, identity, stacked
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.methods.method import (
    Analysis,
    AnalysisMethod,
    AnalysisProblem,
    CycleState,
    Progress,
    Propagator,
)
from cycler_da.methods.variational.constraints import check_constraints, penalties
from cycler_da.methods.variational.inner_loop import InnerLoop, Quadratic
from cycler_da.methods.variational.options import OuterLoop

log = logging.getLogger(__name__)


class Variational(AnalysisMethod):
    @abstractmethod
    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        """The background with these increments, one for each of `covariances`, at full resolution."""

    def propagator(self, problem: AnalysisProblem, guess: Trajectory, truncation: int) -> Propagator:
        """M at an inner loop's resolution. By default an increment stands still."""
        space = problem.covariance.space.at_truncation(truncation)
        return Propagator(space, identity(space.size), (problem.time,))

    def increments(self, problem: AnalysisProblem, control: Array) -> list[Array]:
        blocks, space = self.covariances(problem), problem.space
        bounds = np.cumsum([own.restriction(space.truncation).shape[1] for own in blocks])
        return [
            own.increment(part, space)
            for own, part in zip(blocks, np.split(control, bounds[:-1]), strict=True)
        ]

    def covariances(self, problem: AnalysisProblem) -> list[FactoredCovariance]:
        """One for each block of the controls."""
        return [problem.covariance]

    def remember(self, problem: AnalysisProblem, increments: Sequence[Array]) -> dict[str, Array]:
        return {}

    def check(self, space: StateSpace) -> None:
        check_constraints(self.options.constraints, space)

    def restriction(self, problem: AnalysisProblem, truncation: int) -> LinearOperator:
        return block_diagonal([own.restriction(truncation) for own in self.covariances(problem)])

    def evolution(
        self, problem: AnalysisProblem, guess: Trajectory, truncation: int, finer: int = 0
    ) -> Propagator:
        """M S U, on the controls of this truncation. The model may be `finer`."""
        space, model, times = self.propagator(
            problem, guess, min(max(truncation, finer), problem.space.truncation)
        )
        roots = [own.square_root_on(space) for own in self.covariances(problem)]
        return Propagator(
            space, model @ block_diagonal(roots) @ self.restriction(problem, truncation).T, times
        )

    def linearise(
        self,
        problem: AnalysisProblem,
        guess: Trajectory,
        truncation: int,
        whitening: LinearOperator,
        finer: int = 0,
    ) -> LinearOperator:
        """R^-½ G and then C, which share one run of the model."""
        space, evolve, times = self.evolution(problem, guess, truncation, finer)
        observe = whitening @ problem.observer.linearise(guess, space, times)
        return stacked([observe, *penalties(self.options, problem, guess, space, times)]) @ evolve

    def analyse(
        self, problem: AnalysisProblem, progress: Progress, loops: list[Quadratic] | None = None
    ) -> Analysis:
        """For its adjoint, each loop's problem is added to `loops`, if that is given."""
        space, observer, blocks = problem.space, problem.observer, self.covariances(problem)
        increments: list[Array] = [np.zeros(space.size)] * len(blocks)
        if not problem.values.size:
            return Analysis(problem.background, carried=CycleState(None, self.remember(problem, increments)))
        inner_loop, records = InnerLoop(self.options, progress), list[dict[str, Any]]()
        control, guess = np.zeros(self.restriction(problem, space.truncation).shape[1]), problem.background
        departures = problem.values - observer.equivalents(guess)
        for number, loop in enumerate(self.options.outer_loops, 1):
            truncation = min(loop.truncation or space.truncation, space.truncation)
            whitening = problem.whitening(weights := problem.weights(departures, not records))
            about = for_loop(problem, loop, number)
            if records:
                of_b = control[: problem.covariance.square_root.shape[1]]
                about = replace(about, covariance=problem.covariance.about(of_b))
            observe = self.linearise(about, guess, truncation, whitening, loop.model_truncation or 0)
            control, quadratic = inner_loop.minimise(
                in_single_precision(observe) if loop.precision == "single" else observe,
                departures,
                whitening,
                control,
                self.restriction(problem, truncation),
                loop,
            )
            increments = self.increments(problem, control)
            guess = self.guess(problem, increments)
            departures = problem.values - observer.equivalents(guess)
            misfit, record = whitening.apply(departures), quadratic.record
            reached = 0.5 * float(control @ control + misfit @ misfit) + record["jc"][-1]
            records.append({"truncation": truncation or None, **record, "nonlinear_cost": reached})
            if loops is not None:
                loops.append(quadratic)
            del observe, quadratic  # They hold the model's trajectory, which the next loop needs the room of.
        return Analysis(
            guess, weights, _summarise(records), CycleState(None, self.remember(problem, increments))
        )


def for_loop(problem: AnalysisProblem, loop: OuterLoop, number: int) -> AnalysisProblem:
    """The problem with the linear model of an outer loop. Loops count from 1."""
    model = problem.linear_model
    return replace(problem, linear_model=model.for_outer_loop(number, loop.physics)) if model else problem


def _summarise(records: list[dict[str, Any]]) -> dict[str, Any]:
    for number, record in enumerate(records, 1):
        before, after, gradient = record["cost"][0], record["nonlinear_cost"], record["gradient_norm"]
        record["cost_rose"] = after > before * (1 + 1e-9)
        ending = "converged" if record["converged"] else "stopped short of its tolerance"
        log.info(
            f"outer loop {number} {ending} after {record['iterations']} iterations: "
            f"cost {before:.6g} to {after:.6g}, gradient {gradient[0]:.3g} to {gradient[-1]:.3g}"
        )
        if record["cost_rose"]:
            log.warning(
                f"the cost rose in outer loop {number}, from {before:.6g} to {after:.6g}: its linear "
                "model is too far from the full one; raise its truncation or shorten the window"
            )
    return {
        "iterations": sum(record["iterations"] for record in records),
        "converged": records[-1]["converged"],
        "cost_rose": any(record["cost_rose"] for record in records),
        "outer_loops": records,
    }
