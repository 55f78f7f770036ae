"""The interface that the minimisers of a quadratic cost share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator

# A monitor is called after each iteration with: the iterate, which the next iteration may overwrite; the step
# length, as a multiple of the vector that the Hessian last acted on; the change in cost since x = 0; and the
# gradient's norm.
Monitor = Callable[[Array, float, float, float], None]


@dataclass(frozen=True)
class RitzPairs:
    """Approximate eigenvalues (k,) of a Hessian, and their orthonormal eigenvectors (k, size)."""

    values: Array
    vectors: Array

    def mapped(self, operator: LinearOperator) -> "RitzPairs":
        """Carry the pairs to another space, by an `operator` that pads vectors with zeros or cuts them."""
        vectors = np.array([operator.apply(vector) for vector in self.vectors])
        return RitzPairs(self.values, vectors.reshape(len(self.values), operator.shape[0]))

    def preconditioner(self) -> LinearOperator:
        """Return the spectral preconditioner L = I + Σ (λ^-½ − 1) z zᵀ.

        For the Hessian A, LᵀAL has 1 in place of each of these eigenvalues λ.
        """
        factors = self.values**-0.5 - 1

        def apply(x: Array) -> Array:
            return x + (factors * (self.vectors @ x)) @ self.vectors

        size = self.vectors.shape[1]
        return LinearOperator((size, size), apply, apply)


@dataclass(frozen=True)
class Minimum:
    """A minimiser's result. `ritz_pairs` is a function, because the pairs are large and not always wanted."""

    solution: Array
    converged: bool
    ritz_pairs: Callable[[], RitzPairs | None] = lambda: None


class Minimiser(Protocol):
    """A function that minimises a quadratic cost, such as `lanczos` or `lbfgs`."""

    def __call__(
        self, hessian: LinearOperator, gradient: Array, iterations: int, tolerance: float, monitor: Monitor
    ) -> Minimum:
        """Minimise ½ xᵀ hessian x + gradientᵀ x from x = 0, until the gradient has fallen by `tolerance`."""


def gradient_target(gradient: Array, tolerance: float) -> float:
    """Return the gradient norm to stop at. Below rounding error, more steps would only amplify noise."""
    return max(tolerance, 1e-14) * float(np.linalg.norm(gradient))
