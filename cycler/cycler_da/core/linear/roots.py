"""The inverse square root (I + P)^-½ of many small symmetric positive semi-definite matrices P."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel

_MOST_ITERATED = 20.0  # For a P of a larger norm, eigenvectors are quicker.
_CONVERGED = 1e-7  # One more step squares this error.


def inverse_roots(matrices: Array) -> Array:
    """Return (I + P)^-½ for each matrix P in an array (..., n, n)."""
    flat = np.ascontiguousarray(matrices).reshape(-1, *matrices.shape[-2:])
    norms, roots = np.sqrt(np.einsum("nij,nij->n", flat, flat)), np.empty_like(flat)
    _iterate(flat, norms, roots)
    large = ~(norms <= _MOST_ITERATED)
    if large.any():
        values, vectors = np.linalg.eigh(flat[large])
        roots[large] = vectors / np.sqrt(1 + np.maximum(values, 0))[:, None] @ vectors.mT
    return roots.reshape(matrices.shape)


@kernel
def _iterate(matrices: Array, norms: Array, roots: Array) -> None:
    """Fill `roots` by the Newton-Schulz iteration, for the matrices whose norms are small enough.

    With A = I + P, the iteration needs only matrix products: M = Z A Z tends to I, and so Z tends to A^-½.
    """
    size = matrices.shape[1]
    m, step = np.empty((size, size)), np.empty((size, size))
    root, spare = np.empty((size, size)), np.empty((size, size))
    for n in range(len(matrices)):
        if not norms[n] <= _MOST_ITERATED:
            continue
        low, high = 1.0, 1 + norms[n]  # Bounds on the eigenvalues of M.
        is_first = True
        for i in range(size):
            for j in range(size):
                m[i, j] = matrices[n, i, j]
            m[i, i] += 1
        while True:
            # This scaling takes both bounds to one value, and so halves the steps (Chen and Chow 2014).
            scale = 3 / (low + np.sqrt(low * high) + high)
            is_last, factor = high - low < _CONVERGED, 0.5 * np.sqrt(scale)
            for i in range(size):
                for j in range(size):
                    step[i, j] = -factor * scale * m[i, j]
                step[i, i] += 3 * factor
            if is_first:
                root, is_first = step.copy(), False
            else:
                root, spare = np.dot(root, step, spare), root
            if is_last:
                break
            np.dot(step, np.dot(m, step, spare), m)
            low, high = scale * low * (3 - scale * low) ** 2 / 4, 1.0
        for i in range(size):
            for j in range(size):
                roots[n, i, j] = root[i, j]
