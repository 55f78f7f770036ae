"""The interface of a background-error covariance B, and what is computed from any B."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.linear.operator import LinearOperator, diagonal, identity, scaled
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.correlations.functions import StructureFunctions

# B's fitted amplitudes and length scales, by name. One that is missing has its default.
Hyperparameters: TypeAlias = Mapping[str, float]


class FactoredCovariance:
    """A covariance B = U Uᵀ, known by its square root U. Every B and Q of every method has this type.

    `square_root` takes a control vector of unit variance to an increment in `space`. `restriction` gives, for
    an inner loop's truncation, the operator that picks the controls which that loop works on.
    """

    def __init__(
        self,
        space: StateSpace,
        square_root: LinearOperator,
        restriction: Callable[[int], LinearOperator] | None = None,
    ) -> None:
        self.space, self.square_root = space, square_root
        self.restriction = restriction or (lambda _: identity(square_root.shape[1]))

    def square_root_on(self, space: StateSpace) -> LinearOperator:
        """Return S U: the square root, followed by the change of resolution to `space`."""
        return self.space.transfer(space) @ self.square_root

    def scaled(self, factor: float) -> "FactoredCovariance":
        """Return the covariance with every standard deviation multiplied by `factor`."""
        return FactoredCovariance(self.space, scaled(factor, self.square_root), self.restriction)

    def scaled_on_grid(self, factors: Array, space: StateSpace) -> "FactoredCovariance":
        """Return the covariance in `space`, with the σb of each gridded value multiplied by its factor."""
        root = space.to_state @ diagonal(factors) @ space.to_grid @ self.square_root_on(space)
        return FactoredCovariance(space, root, self.restriction)

    def about(self, control: Array) -> "FactoredCovariance":
        """Return the covariance linearised about a control vector. A linear U is returned as it is."""
        return self

    def increment(self, control: Array, space: StateSpace) -> Array:
        """Return the increment in `space` for a control vector, with any nonlinear change of variable."""
        return self.square_root_on(space).apply(control)

    def at_observations(self, sample: "InnovationSample", seed: int) -> Array:
        """Estimate σb at each observation by randomisation.

        Every cycle uses the same draws, so that sampling noise does not make σb jitter.
        """
        root = sample.linearise(self.space) @ self.square_root
        return standard_deviations(root, stream(seed, "background errors"))


class InnovationSample(NamedTuple):
    """A window's innovations, to which B's hyperparameters are fitted.

    `usable` marks the observations that are representative of what the analysis will assimilate.
    """

    innovations: Array  # d = y − H(xb).
    errors: Array  # σo.
    usable: Mask
    variable: pd.Categorical
    latitude: Array
    longitude: Array
    pressure: Array  # NaN at the surface.
    linearise: Callable[[StateSpace], LinearOperator]  # H, on increments in a space.
    jacobian: Callable[[], scipy.sparse.csr_array]  # H, on each observation's own column.


class BackgroundErrorModel(Protocol):
    """The family of covariances for one background, from which hyperparameters pick one."""

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        """Fit the hyperparameters to a window's innovations. Return them, and σb at each observation."""

    def covariance(self, hyperparameters: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        """Return B for these hyperparameters.

        If `transformed`, and the options give specific humidity a transform, B's specific humidity is a
        fraction of saturation, as `ControlTransform` expects.
        """

    def structure(self, hyperparameters: Hyperparameters) -> StructureFunctions | None:
        """Return B as structure functions for optimal interpolation, or None if it has none."""
        return None


def standard_deviations(square_root: LinearOperator, random: np.random.Generator, samples: int = 32) -> Array:
    """Estimate √diag(A Aᵀ) for a square root A such as H U, by randomisation.

    The relative error is about 1 / √(2 samples).
    """
    total = np.zeros(square_root.shape[0])
    for _ in range(samples):
        total += square_root.apply(random.standard_normal(square_root.shape[1])) ** 2
    return np.sqrt(total / samples)


def draws(
    covariance: FactoredCovariance, space: StateSpace, count: int, random: np.random.Generator
) -> Array:
    """Draw `count` perturbations from B, and return them with their mean removed, as (count, space.size)."""
    root = covariance.square_root_on(space)
    perturbations = np.array([root.apply(random.standard_normal(root.shape[1])) for _ in range(count)])
    return perturbations - perturbations.mean(axis=0)
