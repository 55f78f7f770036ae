"""The adjoint of an analysis as it was made, with its outer loops and with minimisations that stopped early.

Conjugate gradients apply a polynomial in the Hessian to their right-hand side. With its coefficients held
fixed that is a symmetric linear operator, which gives the very increment of the analysis. So its transpose is
the same recurrence on another vector, and the sensitivities add up even if the analysis had not converged.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.minimisers.lanczos import lanczos
from cycler_da.methods.variational.inner_loop import Quadratic

_CONVERGED, _MOST_ITERATIONS = 1e-3, 200  # The first is a fall in the gradient's norm.


def sensitivity(loops: Sequence[Quadratic], observe: LinearOperator, gradient: Array) -> Array:
    """Kᵀ: from a gradient by the controls to that by each observed value.

    `observe` is G on all controls, by which a loop sees the earlier ones.
    """
    total = np.zeros(count := observe.shape[0])
    for number, loop in reversed(list(enumerate(loops))):
        change, own_rows = loop.problem.change, loop.problem.observe
        step = change.apply(_inverse(loop, change.adjoint(loop.restriction.apply(gradient))))
        rows = own_rows.apply(step)
        total += (own := loop.whitening.adjoint(rows[:count]))
        if number:
            if rows.size > count:  # Jc sees them too.
                step = step + own_rows.adjoint(np.r_[np.zeros(count), rows[count:]])
            gradient = gradient - observe.adjoint(own) - loop.restriction.adjoint(step)
    return total


def _inverse(loop: Quadratic, right: Array) -> Array:
    """A long polynomial is unstable, but by then it stands for the true inverse, which is taken instead."""
    hessian = loop.problem.hessian()
    norms, costs = loop.record["gradient_norm"], loop.record["cost"]
    if norms[-1] > _CONVERGED * norms[0]:
        solution, residual, direction = np.zeros_like(right), right, right
        for (norm, next_norm), (cost, next_cost) in zip(pairwise(norms), pairwise(costs), strict=True):
            step = 2 * (cost - next_cost) / norm**2
            solution, residual = solution + step * direction, residual - step * hessian.apply(direction)
            direction = residual + (next_norm / norm) ** 2 * direction
        if solution @ (right + residual) > 0:  # It has lowered this problem's cost too.
            return solution
    tolerance = min(_CONVERGED, norms[-1] / norms[0] if norms[0] else 1)
    return lanczos(hessian, -right, _MOST_ITERATIONS, tolerance, lambda *_: None).solution
