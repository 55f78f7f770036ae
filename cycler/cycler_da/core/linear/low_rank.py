"""The identity plus a matrix of low rank."""

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator


def inverse_root_of_update(factor: scipy.sparse.csr_array) -> LinearOperator:
    """Return the operator (I + Q Qᵀ)^-½, where the `factor` Q has few columns."""
    values, vectors = np.linalg.eigh((factor.T @ factor).toarray())
    root = np.sqrt(1 + np.maximum(values, 0))
    core = vectors / (root * (1 + root)) @ vectors.T

    def apply(x: Array) -> Array:
        # A COO array of one row gives a number for its product with a vector.
        return x - factor @ (core @ np.atleast_1d(factor.T @ x))

    return LinearOperator((factor.shape[0],) * 2, apply, apply)
