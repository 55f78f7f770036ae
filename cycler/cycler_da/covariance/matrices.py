"""Small dense matrices that several covariances need."""

import numpy as np

from cycler_da.core.arrays import Array


def eigen_root(covariance: Array) -> Array:
    """Return the square root E Λ^½ of a symmetric matrix, as (row, mode) with the smallest mode first.

    Negative eigenvalues count as zero. Unlike a Cholesky factor, the root exists for a singular matrix.
    """
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def interpolation_weights(nodes: Array, targets: Array) -> Array:
    """Return the weights (node, target) of linear interpolation, which is constant beyond the end nodes."""
    return np.array([np.interp(targets, nodes, unit) for unit in np.eye(nodes.size)])
