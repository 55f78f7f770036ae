"""The inner loop: one outer loop's quadratic minimisation, preconditioned by earlier loops' Ritz pairs."""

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


class InnerLoopProblem(NamedTuple):
    """Holds one inner loop's least-squares problem, on the controls that `restriction` picks.

    `whitening` is W^½ R^-½, where W holds the VarQC weights. `record` holds J, Jb, Jo, Jc and the gradient's
    norm at each iteration.
    """

    problem: LeastSquares
    restriction: LinearOperator
    whitening: LinearOperator
    record: dict[str, Any]


class InnerLoop:
    """Minimises each outer loop's quadratic cost in turn, and keeps the Ritz pairs for preconditioning."""

    def __init__(self, options: AnalysisOptions, progress: Progress) -> None:
        self._options, self._progress, self._number = options, progress, 0
        self._ritz_pairs: list[RitzPairs] = []  # One set per loop, on the whole control vector.

    def minimise(
        self,
        observe: LinearOperator,
        departures: Array,
        whitening: LinearOperator,
        control: Array,
        restriction: LinearOperator,
        loop: OuterLoop,
    ) -> tuple[Array, InnerLoopProblem]:
        """Minimise one quadratic cost, and return the updated control vector and the problem solved.

        `control` is w, the sum of the earlier loops' solutions. `observe` is R^-½ G on the controls that
        `restriction` picks, followed by any rows of Jc. `departures` are y − H(x) of the current guess.
        """
        self._number += 1
        options = self._options
        offset = restriction.apply(control)
        observation_count = departures.size
        targets = np.zeros(observe.shape[0])
        if targets.size > observation_count and offset.any():  # Jc penalises earlier loops' increments too.
            targets = -observe.apply(offset)
        targets[:observation_count] = whitening.apply(departures)
        problem = LeastSquares(
            observe, targets, offset, tuple(pairs.mapped(restriction) for pairs in self._ritz_pairs)
        )
        first_cost = 0.5 * float(control @ control + targets @ targets)
        # Controls beyond this loop's truncation are frozen, but still count in Jb.
        frozen_square = float(control @ control - offset @ offset)
        record: dict[str, list[float]] = {"cost": [], "jb": [], "jo": [], "jc": [], "gradient_norm": []}

        def report(cost_change: float, control_square: float, fitted: Array, gradient_norm: float) -> None:
            if not np.isfinite(cost_change + gradient_norm):
                raise BlowUpError(
                    "the minimisation overflowed; look for an observation error that is near zero"
                )
            self._progress(f"outer loop {self._number}, iteration {len(record['cost'])}")
            penalised = fitted[observation_count:] - targets[observation_count:]
            jb = 0.5 * (frozen_square + control_square)
            jc = 0.5 * float(penalised @ penalised)
            # Jo is a difference, which rounding can take just under zero.
            jo = max(first_cost + cost_change - jb - jc, 0.0)
            for values, value in zip(record.values(), (jb + jo + jc, jb, jo, jc, gradient_norm), strict=True):
                values.append(value)

        keeps_ritz_pairs = options.precondition and self._number < len(options.outer_loops)
        minimiser_options = MinimiserOptions(
            load(MINIMISERS[options.minimiser]), loop.iterations, loop.tolerance, keeps_ritz_pairs
        )
        minimum = load(SOLVERS[options.solver])(problem, minimiser_options, report)
        if keeps_ritz_pairs and (pairs := minimum.ritz_pairs()):
            self._ritz_pairs.append(pairs.mapped(restriction.T))
        outcome = {"iterations": len(record["cost"]) - 1, "converged": bool(minimum.converged)}
        quadratic = InnerLoopProblem(problem, restriction, whitening, outcome | record)
        return control + restriction.adjoint(minimum.solution), quadratic
