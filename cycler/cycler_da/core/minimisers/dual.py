"""The same problem solved in the space of the observations: PSAS, and with a model the representer method.

The solution is a sum of representers, v = Gᵀ λ with (G Gᵀ + I) λ = d. Plain conjugate gradients on that
system let J rise and wander. With G Gᵀ as their inner product they make the very iterates of the primal
ones instead (RPCG, of Gratton and Tshimanga), while every vector that is kept has the observations' length.

A later outer loop's v also has parts along w and along the preconditioner's vectors. These become further
rows of G, which count for nothing in the cost.
"""

import numpy as np
import scipy.linalg

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import dense, stacked
from cycler_da.core.minimisers.lanczos import ritz_pairs
from cycler_da.core.minimisers.least_squares import LeastSquares, MinimiserOptions, Report
from cycler_da.core.minimisers.quadratic import Minimum

# λ need not be small where Gᵀ λ is, so rounding sets in sooner than in the primal.
_LEAST_FALL = 1e-13


def dual(problem: LeastSquares, effort: MinimiserOptions, report: Report) -> Minimum:
    offset, change, count = problem.offset, problem.change, problem.departures.size
    known = np.vstack([np.empty((0, offset.size)), *(pairs.vectors for pairs in problem.known)])
    span = scipy.linalg.orth(known.T).T if known.size else known
    rows = stacked([problem.observe, dense(np.vstack([offset, span]))])
    counts = np.arange(rows.shape[0]) < count
    residual = np.r_[problem.departures, -1, np.zeros(len(span))]
    # λ, a direction, and G Gᵀ times each.
    solution, direction, fitted, seen = np.zeros((4, residual.size))
    residuals, images, basis, steps, ratios = [], [], [], list[float](), list[float]()
    gain, gradient = 0.0, change.adjoint(whole := rows.adjoint(residual))
    square = float(gradient @ gradient)
    target = max(effort.tolerance, _LEAST_FALL) ** 2 * square
    report(gain, float(offset @ offset), fitted[:count], square**0.5)
    while len(steps) < min(effort.iterations, offset.size, residual.size) and square > target:
        image = rows.apply(preconditioned := change.apply(gradient))
        residuals.append(residual / square)
        images.append(image)
        basis += [gradient / square**0.5] * effort.wanted
        ratio = ratios[-1] if ratios else 0
        direction = residual + np.r_[np.zeros(count + 1), span @ (preconditioned - whole)] + ratio * direction
        seen = image + ratio * seen
        curvature = direction + counts * seen
        steps.append(square / float(curvature @ seen))
        solution, fitted = solution + steps[-1] * direction, fitted + steps[-1] * seen
        gain -= steps[-1] * square / 2
        residual = _orthogonal(residual - steps[-1] * curvature, residuals, images)
        gradient = change.adjoint(whole := rows.adjoint(residual))
        previous, square = square, float(gradient @ gradient)
        ratios.append(square / previous)
        report(
            gain, float(offset @ offset + 2 * fitted[count] + solution @ fitted), fitted[:count], square**0.5
        )
    pairs = ritz_pairs(np.array(steps), np.array(ratios), np.array(basis)) if basis else None
    return Minimum(rows.adjoint(solution), square <= target, lambda: pairs)


def _orthogonal(residual: Array, residuals: list[Array], images: list[Array]) -> Array:
    for earlier, image in zip(residuals, images, strict=True):
        residual -= (image @ residual) * earlier
    return residual
