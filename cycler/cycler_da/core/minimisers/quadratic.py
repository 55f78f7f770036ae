"""What a minimiser is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator

# Called after each iteration with the iterate, which the next may overwrite; its step, as a multiple of what
# the Hessian last acted on; the change in cost since x = 0; and the gradient's norm.
Monitor = Callable[[Array, float, float, float], None]


@dataclass(frozen=True)
class RitzPairs:
    """Approximate eigenvalues (k,) of a Hessian, and orthonormal eigenvectors (k, size)."""

    values: Array
    vectors: Array

    def mapped(self, operator: LinearOperator) -> "RitzPairs":
        """The pairs in another space, reached by padding the vectors with zeros or by cutting them."""
        vectors = np.array([operator.apply(vector) for vector in self.vectors])
        return RitzPairs(self.values, vectors.reshape(len(self.values), operator.shape[0]))

    def preconditioner(self) -> LinearOperator:
        """L = I + Σ (λ^-½ − 1) z zᵀ, so that LᵀAL has 1 in place of these eigenvalues of A."""
        factors = self.values**-0.5 - 1

        def apply(x: Array) -> Array:
            return x + (factors * (self.vectors @ x)) @ self.vectors

        size = self.vectors.shape[1]
        return LinearOperator((size, size), apply, apply)


@dataclass(frozen=True)
class Minimum:
    solution: Array
    converged: bool
    ritz_pairs: Callable[[], RitzPairs | None] = lambda: None  # They are large, and not always wanted.


class Minimiser(Protocol):
    def __call__(
        self, hessian: LinearOperator, gradient: Array, iterations: int, tolerance: float, monitor: Monitor
    ) -> Minimum:
        """Minimise ½ xᵀ hessian x + gradientᵀ x from x = 0, until the gradient has fallen by `tolerance`."""


def gradient_target(gradient: Array, tolerance: float) -> float:
    """The gradient norm to stop at. Below rounding error, further steps would only amplify noise."""
    return max(tolerance, 1e-14) * float(np.linalg.norm(gradient))
