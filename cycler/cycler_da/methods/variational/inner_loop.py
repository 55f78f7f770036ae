"""The quadratic problem of each outer loop, preconditioned by what the earlier ones found."""

from typing import Any, NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import BlowUpError
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.minimisers.least_squares import LeastSquares, MinimiserOptions
from cycler_da.core.minimisers.quadratic import RitzPairs
from cycler_da.core.options import load
from cycler_da.methods.method import Progress
from cycler_da.methods.options import MINIMISERS, SOLVERS, AnalysisOptions
from cycler_da.methods.variational.options import OuterLoop


class Quadratic(NamedTuple):
    """One loop's problem, on the controls that `restriction` picks. `whitening` is its W^½ R^-½."""

    problem: LeastSquares
    restriction: LinearOperator
    whitening: LinearOperator
    record: dict[str, Any]


class InnerLoop:
    def __init__(self, options: AnalysisOptions, progress: Progress) -> None:
        self._options, self._progress, self._number = options, progress, 0
        self._ritz_pairs: list[RitzPairs] = []  # Each loop's, in the space of all controls.

    def minimise(
        self,
        observe: LinearOperator,
        departures: Array,
        whitening: LinearOperator,
        control: Array,
        restriction: LinearOperator,
        loop: OuterLoop,
    ) -> tuple[Array, Quadratic]:
        """The new sum of controls, and the problem with the record of its iterations.

        `observe` is R^-½ G on the controls that `restriction` picks, with any rows of Jc after the
        observations'. `departures` are those of the observations from the guess.
        """
        self._number += 1
        options, offset, count = self._options, restriction.apply(control), departures.size
        rows = np.zeros(observe.shape[0])
        if rows.size > count and offset.any():  # Jc is on the whole increment.
            rows = -observe.apply(offset)
        rows[:count] = whitening.apply(departures)
        problem = LeastSquares(
            observe, rows, offset, tuple(own.mapped(restriction) for own in self._ritz_pairs)
        )
        first_cost, frozen = (
            0.5 * float(control @ control + rows @ rows),
            float(control @ control - offset @ offset),
        )
        record: dict[str, list[float]] = {"cost": [], "jb": [], "jo": [], "jc": [], "gradient_norm": []}

        def report(gain: float, square: float, fitted: Array, gradient_norm: float) -> None:
            if not np.isfinite(gain + gradient_norm):
                raise BlowUpError(
                    "the minimisation overflowed; look for an observation error that is near zero"
                )
            self._progress(f"outer loop {self._number}, iteration {len(record['cost'])}")
            penalised = fitted[count:] - rows[count:]
            jb, jc = 0.5 * (frozen + square), 0.5 * float(penalised @ penalised)
            # Jo is a difference, which rounding can take just under zero.
            jo = max(first_cost + gain - jb - jc, 0.0)
            for values, value in zip(record.values(), (jb + jo + jc, jb, jo, jc, gradient_norm), strict=True):
                values.append(value)

        wanted = options.precondition and self._number < len(options.outer_loops)
        effort = MinimiserOptions(
            load(MINIMISERS[options.minimiser]), loop.iterations, loop.tolerance, wanted
        )
        minimum = load(SOLVERS[options.solver])(problem, effort, report)
        if wanted and (pairs := minimum.ritz_pairs()):
            self._ritz_pairs.append(pairs.mapped(restriction.T))
        outcome = {"iterations": len(record["cost"]) - 1, "converged": bool(minimum.converged)}
        quadratic = Quadratic(problem, restriction, whitening, outcome | record)
        return control + restriction.adjoint(minimum.solution), quadratic
