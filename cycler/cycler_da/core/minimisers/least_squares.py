"""The problem of an inner loop, J(v) = ½ |v + w|² + ½ |G v − d|², and its solution in the space of v."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.vectors import dot, plus
from cycler_da.core.linear.operator import LinearOperator, identity
from cycler_da.core.minimisers.quadratic import Minimiser, Minimum, RitzPairs

# Called at the start and after each iteration with the change in J, |v + w|², G v, and the gradient's norm.
Report = Callable[[float, float, Array, float], None]


@dataclass(frozen=True)
class LeastSquares:
    """G, d and w, with the Ritz pairs of earlier problems like it."""

    observe: LinearOperator
    departures: Array
    offset: Array
    known: tuple[RitzPairs, ...] = ()

    @property
    def change(self) -> LinearOperator:
        """L in v = L u, where u is the preconditioned variable."""
        change = identity(self.offset.size)
        for pairs in self.known:
            change = change @ pairs.preconditioner()
        return change

    def hessian(self, watch: Callable[[Array, Array], None] = lambda *_: None) -> LinearOperator:
        """Of u. `watch` is shown each v that it acts on, with its G v."""
        change, observe = self.change, self.observe

        def curvature(u: Array) -> Array:
            seen = observe.apply(v := change.apply(u))
            watch(v, seen)
            return change.adjoint(plus(v, 1.0, observe.adjoint(seen)))

        return LinearOperator(change.shape, curvature, curvature)


@dataclass(frozen=True)
class MinimiserOptions:
    """How a solver is to go about it. Ritz pairs are `wanted` if another loop follows."""

    minimiser: Minimiser
    iterations: int
    tolerance: float
    wanted: bool


def primal(problem: LeastSquares, effort: MinimiserOptions, report: Report) -> Minimum:
    change, last = problem.change, list[Array]()
    total, fitted = problem.offset.copy(), np.zeros_like(problem.departures)  # v + w, and G v.

    def monitor(solution: Array, step: float, gain: float, gradient_norm: float) -> None:
        for running, direction in zip((total, fitted), last, strict=True):
            plus(running, step, direction, out=running)
        report(gain, dot(total, total), fitted, gradient_norm)

    def watch(direction: Array, seen: Array) -> None:
        last[:] = direction, seen

    gradient = change.adjoint(problem.offset - problem.observe.adjoint(problem.departures))
    report(0.0, dot(total, total), fitted, float(np.linalg.norm(gradient)))
    minimum = effort.minimiser(problem.hessian(watch), gradient, effort.iterations, effort.tolerance, monitor)
    return replace(minimum, solution=change.apply(minimum.solution))
