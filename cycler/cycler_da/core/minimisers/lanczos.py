"""Conjugate gradients with the Lanczos connection."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np
import scipy.linalg

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_briefly, meanwhile, split
from cycler_da.core.compute.vectors import dot, plus
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.minimisers.quadratic import Minimum, Monitor, RitzPairs, gradient_target

# A Ritz pair is kept when |Az − λz| is under this fraction of λ. Rougher pairs slow the next minimisation.
_RITZ_ACCURACY = 0.1
_VALUES_PER_CHUNK = 400_000
# Longer vectors are kept in single precision. They only keep the residuals orthogonal, which needs no more
# (Simon 1984), and would else be most of an analysis's memory.
_MOST_IN_DOUBLE = 1_000_000


def lanczos(
    hessian: LinearOperator, gradient: Array, iterations: int, tolerance: float, monitor: Monitor
) -> Minimum:
    """The normalised residuals are the Lanczos vectors; each new one is made orthogonal to all before it."""
    target = gradient_target(gradient, tolerance)
    solution, residual, direction = np.zeros_like(gradient), -gradient, -gradient
    norm, gain = dot(residual, residual) ** 0.5, 0.0
    count = min(iterations, gradient.size)
    basis = np.empty((count, gradient.size), np.float32 if gradient.size > _MOST_IN_DOUBLE else float)
    steps: list[float] = []
    ratios: list[float] = []
    while len(steps) < len(basis) and norm > target:
        with _stored(residual, norm, basis[len(steps)]):
            curvature = hessian.apply(direction)
        steps.append(step := norm**2 / dot(direction, curvature))
        plus(solution, step, direction, out=solution)
        plus(residual, -step, curvature, out=residual)
        _make_orthogonal(residual, basis[: len(steps)])
        gain -= step * norm**2 / 2
        previous, norm = norm, dot(residual, residual) ** 0.5
        monitor(solution, step, gain, norm)
        ratios.append((norm / previous) ** 2)
        plus(residual, ratios[-1], direction, out=direction)
    usable = bool(steps) and np.isfinite(norm)
    pairs = partial(ritz_pairs, np.array(steps), np.array(ratios), basis[: len(steps)])
    return Minimum(solution, norm <= target, pairs if usable else lambda: None)


def _stored(residual: Array, norm: float, vector: Array) -> AbstractContextManager[object]:
    """A long vector's time goes to touching fresh memory, which two threads do no faster than one."""
    store = partial(np.multiply, residual, 1 / norm, out=vector)
    return meanwhile(store) if residual.size > _VALUES_PER_CHUNK else nullcontext(store())


def _make_orthogonal(residual: Array, known: Array) -> None:
    if residual.size <= _VALUES_PER_CHUNK and known.dtype == residual.dtype:
        residual -= (known @ residual) @ known
        return
    parts = split(residual.size, _VALUES_PER_CHUNK)

    def overlaps_in(part: slice) -> Array:
        own = residual[part].astype(known.dtype)
        # For so short a result, `@` would keep the interpreter's lock.
        return np.array([np.dot(vector, own) for vector in known[:, part]])

    overlaps = sum(map_briefly(overlaps_in, parts))
    map_briefly(
        lambda part: np.subtract(residual[part], overlaps @ known[:, part], out=residual[part]), parts
    )


def ritz_pairs(steps: Array, ratios: Array, basis: Array) -> RitzPairs:
    """Diagonalise the Lanczos matrix, which the α (steps) and β (ratios) of conjugate gradients define."""
    main = 1 / steps
    main[1:] += ratios[:-1] / steps[:-1]
    off = -np.sqrt(ratios) / steps
    values, vectors = scipy.linalg.eigh_tridiagonal(main, off[:-1])
    accurate = np.abs(off[-1] * vectors[-1]) < _RITZ_ACCURACY * values
    return RitzPairs(values[accurate], (vectors[:, accurate].T.astype(basis.dtype) @ basis).astype(float))
