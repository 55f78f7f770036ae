"""Limited-memory BFGS for a quadratic cost.

SciPy's L-BFGS searches along each direction by trial, and each trial would cost a tangent and an adjoint
integration. On a quadratic the best step is known, so one Hessian product per iteration is enough.
"""

from collections import deque

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.minimisers.quadratic import Minimum, Monitor, gradient_target

_MEMORY = 10


def lbfgs(
    hessian: LinearOperator, gradient: Array, iterations: int, tolerance: float, monitor: Monitor
) -> Minimum:
    """Minimise ½ xᵀ hessian x + gradientᵀ x by L-BFGS, with exact line searches."""
    target = gradient_target(gradient, tolerance)
    solution, current = np.zeros_like(gradient), gradient
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    for _ in range(iterations):
        if not np.linalg.norm(current) > target:
            break
        direction = -_inverse_hessian(history, current)
        curvature = hessian.apply(direction)
        length = -float(current @ direction) / float(direction @ curvature)
        history.append((length * direction, length * curvature))
        solution, current = solution + history[-1][0], current + history[-1][1]
        cost_change = 0.5 * float(solution @ (gradient + current))
        monitor(solution, length, cost_change, float(np.linalg.norm(current)))
    return Minimum(solution, bool(np.linalg.norm(current) <= target))


def _inverse_hessian(history: deque[tuple[Array, Array]], vector: Array) -> Array:
    """Apply the approximate inverse Hessian to `vector`, by Nocedal's two-loop recursion.

    `history` holds pairs of a step and the change in gradient that the step made.
    """
    weights = []
    for step, change in reversed(history):
        weights.append((step @ vector) / (step @ change))
        vector = vector - weights[-1] * change
    if history:
        step, change = history[-1]
        vector = vector * (step @ change) / (change @ change)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        vector = vector + (weight - (change @ vector) / (step @ change)) * step
    return vector
