"""The outer loop that every variational method shares. Each loop minimises

    J(v) = ½ |v + w|² + ½ |R^-½ (G v − d)|²        G = H M S U

where w is the sum of the earlier loops' v, and d the innovations from the guess that w gave.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from cycler_da.analysis.inner_loop import InnerLoop, Quadratic
from cycler_da.analysis.method import Analysis, Problem, Progress
from cycler_da.analysis.options import AnalysisOptions
from cycler_da.base.arrays import Array
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.linear.operator import LinearOperator, diagonal
from cycler_da.observations.quality.variational import robust_weights

log = logging.getLogger(__name__)


class Propagator(NamedTuple):
    """From an increment in `space` to those at `times`, end to end."""

    space: StateSpace
    operator: LinearOperator
    times: Sequence[datetime]


class Variational(ABC):
    assimilates = True
    at_own_times: bool
    four_dimensional: bool

    def __init__(self, options: AnalysisOptions) -> None:
        self.options = options

    @abstractmethod
    def guess(self, problem: Problem, increment: Array) -> Trajectory:
        """The background with this increment, at full resolution."""

    @abstractmethod
    def propagator(self, problem: Problem, guess: Trajectory, truncation: int) -> Propagator:
        """M at an inner loop's resolution."""

    def linearise(self, problem: Problem, guess: Trajectory, truncation: int) -> LinearOperator:
        """G, on the controls of this truncation."""
        covariance, (space, model, times) = problem.covariance, self.propagator(problem, guess, truncation)
        observe = problem.observer.linearise(guess, space, times)
        square_root = covariance.square_root @ covariance.restriction(truncation).T
        return observe @ model @ covariance.space.transfer(space) @ square_root

    def analyse(
        self, problem: Problem, progress: Progress, loops: list[tuple[Array, Quadratic]] | None = None
    ) -> Analysis:
        """For its adjoint, each loop's W^½ R^-½ and problem are added to `loops`, if that is given."""
        if not problem.values.size:
            return Analysis(problem.background)
        covariance, space, observer = problem.covariance, problem.space, problem.observer
        to_increment = covariance.space.transfer(space) @ covariance.square_root
        inner_loop, records = InnerLoop(self.options, progress), []
        control, guess = np.zeros(to_increment.shape[1]), problem.background
        departures = problem.values - observer.equivalents(guess)
        spread = np.hypot(problem.errors, problem.background_errors)  # Later, the guess's own error is small.
        for loop in self.options.outer_loops:
            truncation = min(loop.truncation or space.truncation, space.truncation)
            weights = robust_weights(departures / spread, problem.quality)
            weights = np.minimum(weights, weights[observer.observations.partner])
            scale, spread = np.sqrt(weights) / problem.errors, problem.errors
            control, quadratic = inner_loop.minimise(
                diagonal(scale) @ self.linearise(problem, guess, truncation),
                scale * departures,
                control,
                covariance.restriction(truncation),
                loop,
            )
            guess = self.guess(problem, to_increment.apply(control))
            departures = problem.values - observer.equivalents(guess)
            reached = 0.5 * float(control @ control + np.sum((scale * departures) ** 2))
            records.append({"truncation": truncation or None, **quadratic.record, "nonlinear_cost": reached})
            if loops is not None:
                loops.append((scale, quadratic))
            del quadratic  # It holds the model's trajectory, which the next loop needs the room of.
        return Analysis(guess, weights, _summarise(records))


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
