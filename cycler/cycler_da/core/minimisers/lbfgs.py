"""Limited-memory BFGS for a quadratic cost.

SciPy's searches along each direction by trial, and each trial would cost a tangent and an adjoint
integration. On a quadratic the best step is known, so one product with the Hessian an iteration is enough.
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
        gain = 0.5 * float(solution @ (gradient + current))
        monitor(solution, length, gain, float(np.linalg.norm(current)))
    return Minimum(solution, bool(np.linalg.norm(current) <= target))


def _inverse_hessian(history: deque[tuple[Array, Array]], vector: Array) -> Array:
    """Nocedal's two-loop recursion over pairs of a step and the change in gradient that it made."""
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
