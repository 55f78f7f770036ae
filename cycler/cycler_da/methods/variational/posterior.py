"""What an analysis knows of its own errors, and how it depends on each observation.

With G scaled by R^-½, the Hessian in the controls is I + GᵀG. Its inverse is the covariance of the analysis's
error there, so that A = U (I + GᵀG)⁻¹ Uᵀ = (B⁻¹ + HᵀR⁻¹H)⁻¹. The rows of Jc count as observations.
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
from cycler_da.methods.variational.inner_loop import Quadratic
from cycler_da.methods.variational.outer_loop import Variational
from cycler_da.methods.variational.sensitivity import sensitivity

log = logging.getLogger(__name__)


class ErrorSample(NamedTuple):
    """A draw of the background's error, and what the analysis leaves of it, both at the analysis time.

    The mean square of `observed` is each observation's share of the degrees of freedom for signal, tr(H K).
    """

    background: Array
    analysis: Array
    observed: Array


class Posterior:
    """Linearised about the analysis, with its last weights, at the finest truncation of its loops."""

    def __init__(
        self,
        method: Variational,
        problem: AnalysisProblem,
        analysis: Analysis,
        iterations: int,
        tolerance: float,
    ) -> None:
        space, guess, self._count = problem.space, analysis.trajectory, problem.values.size
        truncation = min(
            max(loop.truncation or space.truncation for loop in method.options.outer_loops), space.truncation
        )
        restriction, whitening = method.restriction(problem, truncation), problem.whitening(analysis.weights)
        inner, evolve, times = method.evolution(problem, guess, truncation)
        seen = problem.observer.linearise(guess, inner, times)
        rows = stacked([whitening @ seen, *penalties(method.options, problem, guess, inner, times)])
        self._unscaled, self._observe = seen @ evolve @ restriction, rows @ evolve @ restriction
        self._limits = iterations, tolerance
        covariance = problem.covariance
        self._to_increment = self._to_analysis_time = covariance.square_root_on(space)
        self.increment_time: datetime = problem.time
        if method.four_dimensional:
            _, whole, times = method.evolution(problem, guess, space.truncation)
            now = selection(np.arange(space.size) + times.index(problem.time) * space.size, whole.shape[0])
            self._to_analysis_time = now @ whole @ method.restriction(problem, space.truncation)
            if problem.model_error:
                self._to_increment = self._to_analysis_time
            else:  # The model alone then carries the increment, from the window's start.
                self.increment_time = times[0]
        self._has_warned = False

    def errors(self, random: np.random.Generator) -> Iterator[ErrorSample]:
        """Each is of an analysis whose background and observations have just their assumed errors."""
        while True:
            background, noise = (random.standard_normal(size) for size in self._observe.shape[::-1])
            analysis = background + self._solve(
                self._observe.adjoint(noise - self._observe.apply(background))
            )
            states = map(self._to_analysis_time.apply, (background, analysis))
            yield ErrorSample(next(states), next(states), self._observe.apply(analysis)[: self._count])

    def background_error(self, random: np.random.Generator) -> Array:
        return self._to_analysis_time.apply(random.standard_normal(self._observe.shape[1]))

    def sensitivity(self, gradient: Array, loops: Sequence[Quadratic]) -> Array:
        """Kᵀ: from a gradient by the state at `increment_time` to that by each observed value."""
        return sensitivity(loops, self._unscaled, self._to_increment.adjoint(gradient))

    def _solve(self, right: Array) -> Array:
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
