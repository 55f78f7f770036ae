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
# Longer Lanczos vectors are stored in single precision, or they would be most of an analysis's memory. They
# only keep the residuals orthogonal, for which single precision is enough (Simon 1984).
_MOST_IN_DOUBLE = 1_000_000


def lanczos(
    hessian: LinearOperator, gradient: Array, iterations: int, tolerance: float, monitor: Monitor
) -> Minimum:
    """Minimise ½ xᵀ hessian x + gradientᵀ x by conjugate gradients, with full reorthogonalisation.

    The normalised residuals are the Lanczos vectors, from which the Hessian's Ritz pairs can be computed.
    """
    target = gradient_target(gradient, tolerance)
    solution, residual, direction = np.zeros_like(gradient), -gradient, -gradient
    norm = dot(residual, residual) ** 0.5
    cost_change = 0.0
    count = min(iterations, gradient.size)
    basis = np.empty((count, gradient.size), np.float32 if gradient.size > _MOST_IN_DOUBLE else float)
    steps: list[float] = []
    ratios: list[float] = []
    while len(steps) < len(basis) and norm > target:
        with _storing(residual, norm, basis[len(steps)]):
            curvature = hessian.apply(direction)
        step = norm**2 / dot(direction, curvature)
        steps.append(step)
        plus(solution, step, direction, out=solution)
        plus(residual, -step, curvature, out=residual)
        _reorthogonalise(residual, basis[: len(steps)])
        cost_change -= step * norm**2 / 2
        previous, norm = norm, dot(residual, residual) ** 0.5
        monitor(solution, step, cost_change, norm)
        ratios.append((norm / previous) ** 2)
        plus(residual, ratios[-1], direction, out=direction)
    usable = bool(steps) and np.isfinite(norm)
    pairs = partial(ritz_pairs, np.array(steps), np.array(ratios), basis[: len(steps)])
    return Minimum(solution, norm <= target, pairs if usable else lambda: None)


def _storing(residual: Array, norm: float, vector: Array) -> AbstractContextManager[object]:
    """Store the normalised residual in `vector`, during the block if it is long.

    Storing a long vector mostly waits for fresh memory, which two threads touch no faster than one. So it is
    overlapped with other work instead of being split.
    """
    store = partial(np.multiply, residual, 1 / norm, out=vector)
    return meanwhile(store) if residual.size > _VALUES_PER_CHUNK else nullcontext(store())


def _reorthogonalise(residual: Array, basis: Array) -> None:
    """Remove from `residual`, in place, its components along the orthonormal rows of `basis`."""
    if residual.size <= _VALUES_PER_CHUNK and basis.dtype == residual.dtype:
        residual -= (basis @ residual) @ basis
        return
    parts = split(residual.size, _VALUES_PER_CHUNK)

    def overlaps_in(part: slice) -> Array:
        piece = residual[part].astype(basis.dtype)
        # For so short a result, `@` would keep the GIL.
        return np.array([np.dot(vector, piece) for vector in basis[:, part]])

    overlaps = sum(map_briefly(overlaps_in, parts))
    map_briefly(
        lambda part: np.subtract(residual[part], overlaps @ basis[:, part], out=residual[part]), parts
    )


def ritz_pairs(steps: Array, ratios: Array, basis: Array) -> RitzPairs:
    """Return the accurate Ritz pairs of the Hessian, by diagonalising the tridiagonal Lanczos matrix.

    The α (`steps`) and β (`ratios`) of conjugate gradients define that matrix. `basis` holds the Lanczos
    vectors.
    """
    main = 1 / steps
    main[1:] += ratios[:-1] / steps[:-1]
    off = -np.sqrt(ratios) / steps
    values, vectors = scipy.linalg.eigh_tridiagonal(main, off[:-1])
    accurate = np.abs(off[-1] * vectors[-1]) < _RITZ_ACCURACY * values
    return RitzPairs(values[accurate], (vectors[:, accurate].T.astype(basis.dtype) @ basis).astype(float))
