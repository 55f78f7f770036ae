"""The analysis error of a variational method, and the sensitivity of its analysis to each observation.

With G scaled by R^-½, the Hessian in control space is I + GᵀG. Its inverse is the analysis-error covariance
in control space, so A = U (I + GᵀG)⁻¹ Uᵀ = (B⁻¹ + HᵀR⁻¹H)⁻¹. The rows of Jc count as observations.
"""

import logging
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator, selection, stacked
from cycler_da.core.minimisers.lanczos import lanczos
from cycler_da.methods.method import Analysis, AnalysisProblem
from cycler_da.methods.variational.constraints import penalties
from cycler_da.methods.variational.inner_loop import InnerLoopProblem
from cycler_da.methods.variational.outer_loop import Variational
from cycler_da.methods.variational.sensitivity import sensitivity

log = logging.getLogger(__name__)


class ErrorSample(NamedTuple):
    """Holds one random background error and the analysis error that results, both at the analysis time.

    `observed` is the analysis error in observation space, scaled by R^-½. Its mean square is each
    observation's share of the degrees of freedom for signal (DFS), tr(H K).
    """

    background: Array
    analysis: Array
    observed: Array


class Posterior:
    """Samples the errors of a variational analysis, and applies the adjoint Kᵀ of its gain.

    The problem is linearised about the analysis, with the last VarQC weights, at the finest truncation of the
    outer loops. `iterations` and `tolerance` limit each minimisation.
    """

    def __init__(
        self,
        method: Variational,
        problem: AnalysisProblem,
        analysis: Analysis,
        iterations: int,
        tolerance: float,
    ) -> None:
        space, guess = problem.space, analysis.trajectory
        self._observation_count = problem.values.size
        truncation = max(loop.truncation_within(space.truncation) for loop in method.options.outer_loops)
        restriction = method.restriction(problem, truncation)
        whitening = problem.whitening(analysis.weights)
        inner, evolve, times = method.evolution(problem, guess, truncation)
        observation_operator = problem.observer.linearise(guess, inner, times)
        jo_and_jc = stacked(
            [whitening @ observation_operator, *penalties(method.options, problem, guess, inner, times)]
        )
        self._unscaled = observation_operator @ evolve @ restriction  # G.
        self._observe = jo_and_jc @ evolve @ restriction  # R^-½ G, then the rows of Jc.
        self._limits = iterations, tolerance
        self._to_increment = self._to_analysis_time = problem.covariance.square_root_on(space)
        self.increment_time: datetime = problem.time
        if method.four_dimensional:
            _, full_evolution, times = method.evolution(problem, guess, space.truncation)
            at_analysis_time = selection(
                np.arange(space.size) + times.index(problem.time) * space.size, full_evolution.shape[0]
            )
            self._to_analysis_time = (
                at_analysis_time @ full_evolution @ method.restriction(problem, space.truncation)
            )
            if problem.model_error:
                self._to_increment = self._to_analysis_time
            else:  # With a perfect model, the increment at the window's start determines the rest.
                self.increment_time = times[0]
        self._has_warned = False

    def errors(self, random: np.random.Generator) -> Iterator[ErrorSample]:
        """Yield error samples without end, from analyses of random errors drawn from B and R."""
        while True:
            background, noise = (random.standard_normal(size) for size in self._observe.shape[::-1])
            analysis = background + self._solve(
                self._observe.adjoint(noise - self._observe.apply(background))
            )
            states = map(self._to_analysis_time.apply, (background, analysis))
            yield ErrorSample(
                next(states), next(states), self._observe.apply(analysis)[: self._observation_count]
            )

    def background_error(self, random: np.random.Generator) -> Array:
        """Draw one background error, valid at the analysis time."""
        return self._to_analysis_time.apply(random.standard_normal(self._observe.shape[1]))

    def sensitivity(self, gradient: Array, loops: Sequence[InnerLoopProblem]) -> Array:
        """Apply Kᵀ: turn a gradient by the state at `increment_time` into a gradient by each observation."""
        return sensitivity(loops, self._unscaled, self._to_increment.adjoint(gradient))

    def _solve(self, right: Array) -> Array:
        """Solve (I + GᵀG) v = `right` by conjugate gradients."""

        def curvature(v: Array) -> Array:
            return v + self._observe.adjoint(self._observe.apply(v))

        hessian = LinearOperator((right.size, right.size), curvature, curvature)
        minimum = lanczos(hessian, -right, *self._limits, lambda *_: None)
        if not (minimum.converged or self._has_warned):
            self._has_warned = True
            log.warning(
                "a minimisation stopped after %d iterations, so these figures are rough", self._limits[0]
            )
        return minimum.solution
