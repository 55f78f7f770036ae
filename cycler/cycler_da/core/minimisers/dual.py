"""The inner loop's problem solved in observation space: PSAS, or with a model the representer method.

The solution is a sum of representers, v = Gᵀ λ with (G Gᵀ + I) λ = d. Plain conjugate gradients on that
system let J rise and wander. With G Gᵀ as their inner product they make exactly the primal iterates instead
(RPCG, of Gratton and Tshimanga), while every stored vector has the length of the observations.

A later outer loop's v also has components along w and along the preconditioner's Ritz vectors. Those
directions become extra rows of G, which have no weight in the cost.
"""

import numpy as np
import scipy.linalg

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import dense, stacked
from cycler_da.core.minimisers.lanczos import ritz_pairs
from cycler_da.core.minimisers.least_squares import CostMonitor, LeastSquares, MinimiserOptions
from cycler_da.core.minimisers.quadratic import Minimum

# λ need not be small where Gᵀ λ is, so rounding sets in sooner than in the primal.
_LEAST_TOLERANCE = 1e-13


def dual(problem: LeastSquares, options: MinimiserOptions, report: CostMonitor) -> Minimum:
    """Minimise J in observation space by RPCG, and return the minimising v."""
    offset, preconditioner = problem.offset, problem.preconditioner
    count = problem.departures.size
    ritz_vectors = np.vstack([np.empty((0, offset.size)), *(pairs.vectors for pairs in problem.ritz_pairs)])
    span = scipy.linalg.orth(ritz_vectors.T).T if ritz_vectors.size else ritz_vectors
    augmented = stacked([problem.observe, dense(np.vstack([offset, span]))])
    is_in_cost = np.arange(augmented.shape[0]) < count
    residual = np.r_[problem.departures, -1, np.zeros(len(span))]
    # λ and the search direction; then G Gᵀ times each of them.
    solution, direction, fitted, direction_image = np.zeros((4, residual.size))
    residuals, images, basis = [], [], []
    steps, ratios = list[float](), list[float]()  # The α and β of conjugate gradients.
    cost_change = 0.0
    raw_gradient = augmented.adjoint(residual)
    gradient = preconditioner.adjoint(raw_gradient)
    norm_squared = float(gradient @ gradient)
    target = max(options.tolerance, _LEAST_TOLERANCE) ** 2 * norm_squared
    report(cost_change, float(offset @ offset), fitted[:count], norm_squared**0.5)
    while len(steps) < min(options.iterations, offset.size, residual.size) and norm_squared > target:
        preconditioned = preconditioner.apply(gradient)
        image = augmented.apply(preconditioned)
        residuals.append(residual / norm_squared)
        images.append(image)
        basis += [gradient / norm_squared**0.5] * options.keep_ritz_pairs
        ratio = ratios[-1] if ratios else 0
        direction = (
            residual + np.r_[np.zeros(count + 1), span @ (preconditioned - raw_gradient)] + ratio * direction
        )
        direction_image = image + ratio * direction_image
        curvature = direction + is_in_cost * direction_image
        steps.append(norm_squared / float(curvature @ direction_image))
        solution, fitted = solution + steps[-1] * direction, fitted + steps[-1] * direction_image
        cost_change -= steps[-1] * norm_squared / 2
        residual = _reorthogonalise(residual - steps[-1] * curvature, residuals, images)
        raw_gradient = augmented.adjoint(residual)
        gradient = preconditioner.adjoint(raw_gradient)
        previous, norm_squared = norm_squared, float(gradient @ gradient)
        ratios.append(norm_squared / previous)
        control_square = float(offset @ offset + 2 * fitted[count] + solution @ fitted)  # |v + w|²
        report(cost_change, control_square, fitted[:count], norm_squared**0.5)
    pairs = ritz_pairs(np.array(steps), np.array(ratios), np.array(basis)) if basis else None
    return Minimum(augmented.adjoint(solution), norm_squared <= target, lambda: pairs)


def _reorthogonalise(residual: Array, residuals: list[Array], images: list[Array]) -> Array:
    """Make `residual` orthogonal to the earlier `residuals` in RPCG's inner product, in place."""
    for earlier, image in zip(residuals, images, strict=True):
        residual -= (image @ residual) * earlier
    return residual
