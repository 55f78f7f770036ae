"""What an analysis asks of a background-error covariance."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.correlations.functions import StructureFunctions

# The numbers of a B that are fitted to innovations, by name. One that is left out has its default.
Hyperparameters: TypeAlias = Mapping[str, float]


class Covariance(Protocol):
    """B = U Uᵀ, where U takes a control vector of unit variance to an increment in `space`."""

    @property
    def space(self) -> StateSpace: ...

    @property
    def square_root(self) -> LinearOperator: ...

    @property
    def restriction(self) -> Callable[[int], LinearOperator]:
        """Picks the controls that an inner loop at some truncation works on."""


class FactoredCovariance(NamedTuple):
    """A covariance that is made of another's parts."""

    space: StateSpace
    square_root: LinearOperator
    restriction: Callable[[int], LinearOperator]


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
    slopes: Callable[[], scipy.sparse.csr_array]  # H, on each observation's own column.


class BackgroundErrorModel(Protocol):
    """The covariances that one background may have."""

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        """The scales for this window, and σb at each of its observations."""

    def covariance(self, scales: Hyperparameters, transformed: bool = False) -> Covariance:
        """If it is to be `transformed`, its specific humidity is a fraction of saturation."""

    def structure(self, scales: Hyperparameters) -> StructureFunctions | None:
        """The same errors as explicit functions of two places, if it has such."""


def standard_deviations(square_root: LinearOperator, random: np.random.Generator, samples: int = 32) -> Array:
    """√diag(A Aᵀ) for A = H U, estimated from random controls to within about 1 / √(2 samples)."""
    total = np.zeros(square_root.shape[0])
    for _ in range(samples):
        total += square_root.apply(random.standard_normal(square_root.shape[1])) ** 2
    return np.sqrt(total / samples)


def draws(covariance: Covariance, space: StateSpace, count: int, random: np.random.Generator) -> Array:
    """(count, size) in `space`, with their mean taken out."""
    root = covariance.space.transfer(space) @ covariance.square_root
    found = np.array([root.apply(random.standard_normal(root.shape[1])) for _ in range(count)])
    return found - found.mean(axis=0)
