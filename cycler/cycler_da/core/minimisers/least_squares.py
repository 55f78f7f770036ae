"""The inner loop's problem, J(v) = ½ |v + w|² + ½ |G v − d|², and its primal solution in control space."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.vectors import dot, plus
from cycler_da.core.linear.operator import LinearOperator, identity
from cycler_da.core.minimisers.quadratic import Minimiser, Minimum, RitzPairs

# Called at the start and after each iteration with: the change in J; |v + w|²; G v; and the gradient's norm.
CostMonitor = Callable[[float, float, Array, float], None]


@dataclass(frozen=True)
class LeastSquares:
    """The terms of an inner loop's cost.

    `observe` is G and `departures` is d, both already scaled by R^-½. `offset` is w, the sum of the earlier
    outer loops' control vectors. `ritz_pairs` come from the earlier loops' Hessians, and precondition this
    one.
    """

    observe: LinearOperator
    departures: Array
    offset: Array
    ritz_pairs: tuple[RitzPairs, ...] = ()

    @property
    def preconditioner(self) -> LinearOperator:
        """The operator L in v = L u, where u is the preconditioned control vector."""
        product = identity(self.offset.size)
        for pairs in self.ritz_pairs:
            product = product @ pairs.preconditioner()
        return product

    def hessian(self, watch: Callable[[Array, Array], None] = lambda *_: None) -> LinearOperator:
        """Return the Hessian with respect to u, Lᵀ (I + GᵀG) L.

        Each product calls `watch` with its v = L u and with G v.
        """
        preconditioner, observe = self.preconditioner, self.observe

        def curvature(u: Array) -> Array:
            v = preconditioner.apply(u)
            observed = observe.apply(v)
            watch(v, observed)
            return preconditioner.adjoint(plus(v, 1.0, observe.adjoint(observed)))

        return LinearOperator(preconditioner.shape, curvature, curvature)


@dataclass(frozen=True)
class MinimiserOptions:
    """The minimiser and its stopping rule. `keep_ritz_pairs` is true if another outer loop follows."""

    minimiser: Minimiser
    iterations: int
    tolerance: float
    keep_ritz_pairs: bool


def primal(problem: LeastSquares, options: MinimiserOptions, report: CostMonitor) -> Minimum:
    """Minimise J in control space, and return the minimising v.

    Running sums of the Hessian's products give v + w and G v, so reporting the cost needs no extra
    integration.
    """
    preconditioner = problem.preconditioner
    latest: list[Array] = []  # The latest search direction, and G times it.
    total, fitted = problem.offset.copy(), np.zeros_like(problem.departures)  # v + w, and G v.

    def monitor(solution: Array, step: float, cost_change: float, gradient_norm: float) -> None:
        for running, direction in zip((total, fitted), latest, strict=True):
            plus(running, step, direction, out=running)
        report(cost_change, dot(total, total), fitted, gradient_norm)

    def watch(direction: Array, observed: Array) -> None:
        latest[:] = direction, observed

    gradient = preconditioner.adjoint(problem.offset - problem.observe.adjoint(problem.departures))
    report(0.0, dot(total, total), fitted, float(np.linalg.norm(gradient)))
    minimum = options.minimiser(
        problem.hessian(watch), gradient, options.iterations, options.tolerance, monitor
    )
    return replace(minimum, solution=preconditioner.apply(minimum.solution))
