"""The types to extend from outside the package.

A config names a subclass as `file.py:Name` or an entry point.

A subclass is made with the config's `arguments` as keywords, so it may be a dataclass of its parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime

import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.layout import StateLayout
from cycler_da.methods.external import Problem


class Method(ABC):
    """An analysis method, for `analysis.method`. Its entry points are in the group `cycler.methods`."""

    @abstractmethod
    def analyse(self, problem: Problem) -> Array:
        """Return the analysis, shaped like `problem.background`.

        If the config has `analysis.external.ensemble`, return the analysed members, shaped like
        `problem.members`. They are inflated afterwards.
        """


class Covariance(ABC):
    """A background-error covariance B, for `background_error.object`, in the group `cycler.covariances`."""

    @abstractmethod
    def square_root(self, layout: StateLayout, background: Array) -> LinearOperator | Array:
        """Return U, where B = U Uᵀ, as an operator or a matrix with `layout.size` rows. It is in SI units."""


class LinearModel(ABC):
    """A tangent-linear model with its adjoint, for `analysis.linear_model`, in `cycler.linear_models`."""

    @abstractmethod
    def linearise(
        self, layout: StateLayout, state: Array, start: datetime, end: datetime
    ) -> LinearOperator | Array:
        """Return the operator that carries an increment from `start` to `end`.

        `state` is valid at `start`.
        """


class Model(ABC):
    """A forecast model, for `model: {kind: python, object: …}`, in the group `cycler.models`.

    Its fields are arrays with the names, units and layout of the initial file. For its own 4D-Var a subclass
    also has `tangent(fields, changes, seconds)` and `adjoint(fields, gradients, seconds)`. If `forecast`
    takes the keyword `start`, each of the three is told when its step begins.
    """

    thread_safe = False  # Whether members may be run on several threads at once.

    def setup(self, dataset: xr.Dataset) -> None:  # noqa: B027 (most models need none)
        """Prepare for the grid of the initial file. It is called once, before any forecast."""

    @abstractmethod
    def forecast(self, fields: dict[str, Array], seconds: float) -> Mapping[str, Array]:
        """Return the fields that change in a step of so many seconds."""


class ObservationOperator(ABC):
    """H for one observed variable, for `observation_operators`, in the group `cycler.operators`.

    `inputs` names what it needs of the model. Its derivative comes from a method `adjoint(inputs, weights)`
    if the subclass has one, and otherwise from autograd, for which `forward` must use `autograd.numpy`.
    """

    inputs: Sequence[str] = ()

    @abstractmethod
    def forward(self, inputs: dict[str, Array]) -> Array:
        """Return one value for each of n observations, from inputs of the shape (n) or (level, n)."""
