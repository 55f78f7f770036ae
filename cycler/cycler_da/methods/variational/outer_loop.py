"""The incremental outer loop that every variational method shares. Each loop minimises

    J(v) = ½ |v + w|² + ½ |R^-½ (G v − d)|² + ½ |C (v + w)|²        G = H M S U

The three terms are Jb, Jo and Jc. v is the control vector, and w is the sum of the earlier loops' v. d holds
the departures of the observations from the guess that w gives. U is the square root of B, S the change of
resolution, M the linear model, H the linearised observation operator, and C the weak constraints.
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
from cycler_da.methods.variational.inner_loop import InnerLoop, InnerLoopProblem
from cycler_da.methods.variational.options import OuterLoop

log = logging.getLogger(__name__)


class Variational(AnalysisMethod):
    """Runs the outer loops. A subclass says how increments make a guess, and what M is."""

    @abstractmethod
    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        """Return the nonlinear trajectory from the background and the full-resolution `increments`."""

    def propagator(self, problem: AnalysisProblem, guess: Trajectory, truncation: int) -> Propagator:
        """Return the linear model M at an inner loop's truncation. By default M is the identity."""
        space = problem.covariance.space.at_truncation(truncation)
        return Propagator(space, identity(space.size), (problem.time,))

    def increments(self, problem: AnalysisProblem, control: Array) -> list[Array]:
        """Transform a control vector to full-resolution increments, one for each of `covariances`."""
        blocks, space = self.covariances(problem), problem.space
        bounds = np.cumsum([covariance.restriction(space.truncation).shape[1] for covariance in blocks])
        return [
            covariance.increment(part, space)
            for covariance, part in zip(blocks, np.split(control, bounds[:-1]), strict=True)
        ]

    def covariances(self, problem: AnalysisProblem) -> list[FactoredCovariance]:
        """Return the covariance of each block of the control vector: B, then any model-error Q."""
        return [problem.covariance]

    def memory_for_next_cycle(
        self, problem: AnalysisProblem, increments: Sequence[Array]
    ) -> dict[str, Array]:
        """Return the named arrays that the next cycle needs from this analysis."""
        return {}

    def check(self, space: StateSpace) -> None:
        check_constraints(self.options.constraints, space)

    def restriction(self, problem: AnalysisProblem, truncation: int) -> LinearOperator:
        """Return the operator that picks, from the whole control vector, the part within a truncation."""
        return block_diagonal(
            [covariance.restriction(truncation) for covariance in self.covariances(problem)]
        )

    def evolution(
        self, problem: AnalysisProblem, guess: Trajectory, truncation: int, model_truncation: int = 0
    ) -> Propagator:
        """Return M S U, which maps the controls within `truncation` to increments through the window.

        M runs at `model_truncation` if that is finer.
        """
        space, model, times = self.propagator(
            problem, guess, min(max(truncation, model_truncation), problem.space.truncation)
        )
        roots = [covariance.square_root_on(space) for covariance in self.covariances(problem)]
        return Propagator(
            space, model @ block_diagonal(roots) @ self.restriction(problem, truncation).T, times
        )

    def linearise(
        self,
        problem: AnalysisProblem,
        guess: Trajectory,
        truncation: int,
        whitening: LinearOperator,
        model_truncation: int = 0,
    ) -> LinearOperator:
        """Return R^-½ G stacked on the constraints C, so that Jo and Jc share one run of the linear model."""
        space, evolve, times = self.evolution(problem, guess, truncation, model_truncation)
        observe = whitening @ problem.observer.linearise(guess, space, times)
        return stacked([observe, *penalties(self.options, problem, guess, space, times)]) @ evolve

    def analyse(
        self, problem: AnalysisProblem, progress: Progress, loops: list[InnerLoopProblem] | None = None
    ) -> Analysis:
        """Run every outer loop, and return the last guess as the analysis.

        If `loops` is a list, each loop's quadratic problem is appended to it. The adjoint of the analysis,
        which gives forecast sensitivity to observations (FSOI), needs these problems.
        """
        space = problem.space
        increments: list[Array] = [np.zeros(space.size)] * len(self.covariances(problem))
        if not problem.values.size:
            return Analysis(
                problem.background, carried=CycleState(None, self.memory_for_next_cycle(problem, increments))
            )
        inner_loop = InnerLoop(self.options, progress)
        records: list[dict[str, Any]] = []
        control = np.zeros(self.restriction(problem, space.truncation).shape[1])
        guess = problem.background
        departures = problem.departures(guess)
        for number, loop in enumerate(self.options.outer_loops, 1):
            truncation = loop.truncation_within(space.truncation)
            weights = problem.weights(departures, is_first_loop=number == 1)
            whitening = problem.whitening(weights)
            loop_problem = for_outer_loop(problem, loop, number)
            if number > 1:  # Nonlinear control-variable transforms are linearised again, about the guess.
                background_control = control[: problem.covariance.square_root.shape[1]]
                loop_problem = replace(loop_problem, covariance=problem.covariance.about(background_control))
            observe = self.linearise(loop_problem, guess, truncation, whitening, loop.model_truncation or 0)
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
            departures = problem.departures(guess)
            misfit = whitening.apply(departures)
            record = quadratic.record
            nonlinear_cost = 0.5 * float(control @ control + misfit @ misfit) + record["jc"][-1]
            records.append({"truncation": truncation or None, **record, "nonlinear_cost": nonlinear_cost})
            if loops is not None:
                loops.append(quadratic)
            del observe, quadratic  # Free the linear model's trajectory before the next loop makes one.
        return Analysis(
            guess,
            weights,
            _summarise(records),
            CycleState(None, self.memory_for_next_cycle(problem, increments)),
        )


def for_outer_loop(problem: AnalysisProblem, loop: OuterLoop, number: int) -> AnalysisProblem:
    """Return the problem with the linear model and physics of one outer loop. `number` counts from 1."""
    model = problem.linear_model
    return replace(problem, linear_model=model.for_outer_loop(number, loop.physics)) if model else problem


def _summarise(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Log each outer loop's convergence, warn if its nonlinear cost rose, and return the summary."""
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
