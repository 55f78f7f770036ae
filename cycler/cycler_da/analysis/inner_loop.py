"""The quadratic problem of each outer loop, preconditioned by what the earlier ones found."""

from typing import Any, NamedTuple

import numpy as np

from cycler_da.analysis.method import Progress
from cycler_da.analysis.options import MINIMISERS, AnalysisOptions, OuterLoop
from cycler_da.base.arrays import Array
from cycler_da.base.errors import CycleError
from cycler_da.base.options import load
from cycler_da.linear.operator import LinearOperator, identity
from cycler_da.linear.quadratic import Minimiser, RitzPairs


class Quadratic(NamedTuple):
    """One loop's problem. `hessian` is that of the variables which `change` turns into its controls."""

    observe: LinearOperator
    restriction: LinearOperator
    change: LinearOperator
    hessian: LinearOperator
    record: dict[str, Any]


class InnerLoop:
    def __init__(self, options: AnalysisOptions, progress: Progress) -> None:
        self._options, self._progress, self._number = options, progress, 0
        self._minimiser: Minimiser = load(MINIMISERS[options.minimiser])
        self._ritz_pairs: list[RitzPairs] = []  # Each loop's, in the space of all controls.

    def minimise(
        self,
        observe: LinearOperator,
        departures: Array,
        control: Array,
        restriction: LinearOperator,
        loop: OuterLoop,
    ) -> tuple[Array, Quadratic]:
        """The new sum of controls, and the problem with the record of its iterations.

        `observe` is R^-½ G on the controls that `restriction` picks, and `departures` is R^-½ d.
        """
        self._number += 1
        size = observe.shape[1]
        change = identity(size)
        for pairs in self._ritz_pairs:
            change = change @ pairs.mapped(restriction).preconditioner()
        to_control = restriction.T @ change

        def curvature(v: Array) -> Array:
            return v + observe.adjoint(observe.apply(v))

        hessian = change.T @ LinearOperator((size, size), curvature, curvature) @ change
        gradient = change.adjoint(restriction.apply(control) - observe.adjoint(departures))
        first_cost = 0.5 * float(control @ control + departures @ departures)
        record: dict[str, list[float]] = {"cost": [], "jb": [], "jo": [], "gradient_norm": []}

        def monitor(solution: Array, gain: float, gradient_norm: float) -> None:
            if not np.isfinite(gain + gradient_norm):
                raise CycleError(
                    "the minimisation overflowed; look for an observation error that is near zero"
                )
            self._progress(f"outer loop {self._number}, iteration {len(record['cost'])}")
            background = 0.5 * float(np.sum((control + to_control.apply(solution)) ** 2))
            # Jo is a difference, which rounding can take just under zero.
            misfit = max(first_cost + gain - background, 0.0)
            for values, value in zip(
                record.values(), (background + misfit, background, misfit, gradient_norm), strict=True
            ):
                values.append(value)

        monitor(np.zeros(size), 0.0, float(np.linalg.norm(gradient)))
        minimum = self._minimiser(hessian, gradient, loop.iterations, loop.tolerance, monitor)
        if minimum.ritz_pairs and self._options.precondition:
            self._ritz_pairs.append(minimum.ritz_pairs.mapped(restriction.T))
        outcome = {"iterations": len(record["cost"]) - 1, "converged": bool(minimum.converged)}
        return control + to_control.apply(minimum.solution), Quadratic(
            observe, restriction, change, hessian, outcome | record
        )
