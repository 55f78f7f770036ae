"""The adjoint of a variational analysis, for forecast sensitivity to observations (FSOI).

It is the adjoint of the analysis as it was made, with its outer loops and with minimisations that stopped
early. Conjugate gradients apply a polynomial in the Hessian to their right-hand side. With fixed
coefficients, the polynomial is a symmetric linear operator that gives exactly the analysis increment. So its
transpose is the same recurrence on another vector, and the sensitivities add up even if the analysis had not
converged.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.minimisers.lanczos import lanczos
from cycler_da.methods.variational.inner_loop import InnerLoopProblem

_CONVERGED = 1e-3  # A minimisation has converged once its gradient's norm has fallen to this fraction.
_MAX_ITERATIONS = 200


def sensitivity(loops: Sequence[InnerLoopProblem], observe: LinearOperator, gradient: Array) -> Array:
    """Apply Kᵀ: turn a gradient by the control vector into a gradient by each observation.

    `observe` is G on the whole control vector, through which each outer loop depends on the earlier loops.
    """
    count = observe.shape[0]
    total = np.zeros(count)
    for number, loop in reversed(list(enumerate(loops))):
        preconditioner, loop_operator = loop.problem.preconditioner, loop.problem.observe
        step = preconditioner.apply(_inverse(loop, preconditioner.adjoint(loop.restriction.apply(gradient))))
        observed_step = loop_operator.apply(step)
        loop_sensitivity = loop.whitening.adjoint(observed_step[:count])
        total += loop_sensitivity
        if number:
            if observed_step.size > count:  # Jc depends on the earlier loops too.
                step = step + loop_operator.adjoint(np.r_[np.zeros(count), observed_step[count:]])
            gradient = gradient - observe.adjoint(loop_sensitivity) - loop.restriction.adjoint(step)
    return total


def _inverse(loop: InnerLoopProblem, right: Array) -> Array:
    """Apply the inverse Hessian as one inner loop approximated it, by replaying its recurrence.

    The polynomial of a converged loop is long and unstable. It is then close to the true inverse, so a new
    minimisation is run instead.
    """
    hessian = loop.problem.hessian()
    norms, costs = loop.record["gradient_norm"], loop.record["cost"]
    if norms[-1] > _CONVERGED * norms[0]:
        solution, residual, direction = np.zeros_like(right), right, right
        for (norm, next_norm), (cost, next_cost) in zip(pairwise(norms), pairwise(costs), strict=True):
            step = 2 * (cost - next_cost) / norm**2
            solution, residual = solution + step * direction, residual - step * hessian.apply(direction)
            direction = residual + (next_norm / norm) ** 2 * direction
        if solution @ (right + residual) > 0:  # The replay has lowered the cost for `right` too.
            return solution
    tolerance = min(_CONVERGED, norms[-1] / norms[0] if norms[0] else 1)
    return lanczos(hessian, -right, _MAX_ITERATIONS, tolerance, lambda *_: None).solution
