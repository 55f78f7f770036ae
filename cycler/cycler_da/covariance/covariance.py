"""What an analysis asks of a background-error covariance."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.linear.operator import LinearOperator, identity, scaled
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.correlations.functions import StructureFunctions

# The numbers of a B that are fitted to innovations, by name. One that is left out has its default.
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
        """S U: the square root, followed by the change of resolution to `space`."""
        return self.space.transfer(space) @ self.square_root

    def scaled(self, factor: float) -> "FactoredCovariance":
        """The covariance whose standard deviations are `factor` times these."""
        return FactoredCovariance(self.space, scaled(factor, self.square_root), self.restriction)

    def about(self, control: Array) -> "FactoredCovariance":
        """The covariance linearised about a control vector. Only nonlinear control variables depend on it."""
        return self

    def increment(self, control: Array, space: StateSpace) -> Array:
        """The increment in `space` that a control vector gives, with any nonlinear change of variable."""
        return self.square_root_on(space).apply(control)

    def at_observations(self, sample: "InnovationSample", seed: int) -> Array:
        """σb at each observation, from random draws that are the same in every cycle, lest σb jitter."""
        root = sample.linearise(self.space) @ self.square_root
        return standard_deviations(root, stream(seed, "background errors"))


class InnovationSample(NamedTuple):
    """A window's innovations. Those that are `usable` are like the ones that the analysis will meet."""

    innovations: Array
    errors: Array
    usable: Mask
    variable: pd.Categorical
    latitude: Array
    longitude: Array
    pressure: Array  # NaN at the surface.
    linearise: Callable[[StateSpace], LinearOperator]  # H, on increments in a space.
    jacobian: Callable[[], scipy.sparse.csr_array]  # H, on each observation's own column.


class BackgroundErrorModel(Protocol):
    """The covariances that one background may have."""

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        """The scales for this window, and σb at each of its observations."""

    def covariance(self, scales: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        """If it is to be `transformed`, its specific humidity is a fraction of saturation."""

    def structure(self, scales: Hyperparameters) -> StructureFunctions | None:
        """The same errors as explicit functions of two places, if it has such."""


def standard_deviations(square_root: LinearOperator, random: np.random.Generator, samples: int = 32) -> Array:
    """√diag(A Aᵀ) for A = H U, estimated from random controls to within about 1 / √(2 samples)."""
    total = np.zeros(square_root.shape[0])
    for _ in range(samples):
        total += square_root.apply(random.standard_normal(square_root.shape[1])) ** 2
    return np.sqrt(total / samples)


def draws(
    covariance: FactoredCovariance, space: StateSpace, count: int, random: np.random.Generator
) -> Array:
    """(count, size) in `space`, with their mean taken out."""
    root = covariance.square_root_on(space)
    found = np.array([root.apply(random.standard_normal(root.shape[1])) for _ in range(count)])
    return found - found.mean(axis=0)
