"""What an analysis asks of a background-error covariance."""

from typing import Protocol

import numpy as np

from cycler_da.base.arrays import Array
from cycler_da.grids.space import StateSpace
from cycler_da.linear.operator import LinearOperator


class Covariance(Protocol):
    """B = U Uᵀ, where U takes a control vector of unit variance to an increment in `space`."""

    @property
    def space(self) -> StateSpace: ...

    @property
    def square_root(self) -> LinearOperator: ...

    def restriction(self, truncation: int) -> LinearOperator:
        """Picks the controls that an inner loop at this truncation works on."""


def standard_deviations(square_root: LinearOperator, random: np.random.Generator, samples: int = 32) -> Array:
    """√diag(A Aᵀ) for A = H U, estimated from random controls to within about 1 / √(2 samples)."""
    total = np.zeros(square_root.shape[0])
    for _ in range(samples):
        total += square_root.apply(random.standard_normal(square_root.shape[1])) ** 2
    return np.sqrt(total / samples)
