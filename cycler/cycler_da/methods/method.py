"""What an analysis method is given, and what it returns."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.errors import InputError
from cycler_da.core.linear.low_rank import inverse_root_of_update
from cycler_da.core.linear.operator import LinearOperator, diagonal, sparse
from cycler_da.core.options import load
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.correlations.functions import StructureFunctions
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.options import AnalysisOptions
from cycler_da.models.linear import TangentLinearModel
from cycler_da.models.model import ForecastModel
from cycler_da.observations.correlations import inverse_root
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.options import VarQCOptions
from cycler_da.observations.screening.varqc import robust_weights

# Told in a few words what is being worked on, for a progress bar.
Progress = Callable[[str], None]
MODEL_ERROR_TIME = timedelta(hours=6)  # Q is the covariance of the error that the model makes in this time.


class CycleState(NamedTuple):
    """What one cycle leaves to the next, besides its analysis.

    `handover` is one state, if the next background is to start from that. `memory` is the method's own.
    """

    handover: Trajectory | None = None
    memory: Mapping[str, Array] = {}


@dataclass(frozen=True)
class AnalysisProblem:
    """The background, as the method samples it, and the observations that passed every check."""

    space: StateSpace
    model: ForecastModel | None
    linear_model: TangentLinearModel | None
    time: datetime
    background: Trajectory
    covariance: FactoredCovariance
    observer: Observer
    values: Array
    errors: Array
    background_errors: Array
    quality: VarQCOptions
    correlations: scipy.sparse.csr_array | None = None  # Of the observations' errors.
    model_error: FactoredCovariance | None = None
    structure: Callable[[], StructureFunctions | None] = lambda: None
    carried: CycleState = field(default_factory=CycleState)
    ensemble: Ensemble | None = None
    member_equivalents: Array | None = None  # (member, observation).
    seed: int = 0
    bias: scipy.sparse.csr_array | None = None  # P Bβ^½: what the corrected `values` may still be off by.

    def of(self, rows: Indices) -> "AnalysisProblem":
        """The same problem with only some of its observations."""
        correlations, equivalents = self.correlations, self.member_equivalents
        return replace(
            self,
            observer=self.observer.of(rows),
            values=self.values[rows],
            errors=self.errors[rows],
            background_errors=self.background_errors[rows],
            correlations=None if correlations is None else correlations[rows][:, rows],
            member_equivalents=None if equivalents is None else equivalents[:, rows],
            bias=None if self.bias is None else self.bias[rows],
        )

    def random(self, *purpose: object) -> np.random.Generator:
        return stream(self.seed, self.time, *purpose)

    def weights(self, departures: Array, is_first: bool = True) -> Array:
        """Of variational quality control. After the first loop the guess's own error is small."""
        spread = np.hypot(self.errors, self.background_errors) if is_first else self.errors
        if not self.quality.enabled:
            return np.ones_like(departures)
        if self.bias is not None and not is_first:
            shrink = inverse_root_of_update(self.bias / self.errors[:, None])
            departures = self.errors * shrink.apply(shrink.apply(departures / self.errors))
        weights = robust_weights(departures / spread, self.quality)
        weights[self.observer.observations.is_bogus] = 1
        return np.minimum(weights, weights[self.observer.observations.partner])

    def whitening(self, weights: Array | float) -> LinearOperator:
        """R^-½, where each error's variance is raised by the inverse of its weight.

        Minimising over the bias's coefficients too is the same as adding P Bβ Pᵀ to R. So they need no
        controls, and cost no iterations however poorly they are known.
        """
        scales, root = np.sqrt(weights) / self.errors, self._decorrelation
        whitening = diagonal(scales) if root is None else sparse(root) @ diagonal(scales)
        if self.bias is None:
            return whitening
        factor = self.bias * scales[:, None]
        return inverse_root_of_update((factor if root is None else root @ factor).tocsr()) @ whitening

    def perturbed_errors(self, count: int) -> Array:
        """Draws from R, as (count, observation), with their mean taken out."""
        noise = self.random("perturbed observations").standard_normal((self.values.size, count))
        if self.correlations is not None:
            noise = self.correlations @ (inverse_root(self.correlations) @ noise)
        return self.errors * (noise.T - noise.mean(axis=1))

    @functools.cached_property
    def _decorrelation(self) -> scipy.sparse.csr_array | None:
        return None if self.correlations is None else inverse_root(self.correlations)


class Propagator(NamedTuple):
    """From increments in `space` to the state's at `times`, end to end."""

    space: StateSpace
    operator: LinearOperator
    times: Sequence[datetime]


class Variances(NamedTuple):
    """Of the errors at the analysis time, as flat gridded values."""

    background: Array
    analysis: Array


@dataclass(frozen=True)
class Analysis:
    """`trajectory` has the background's times. `weights` are what each observation counted for, out of 1.

    The `variances` are worked out only if they are to be stored. `background_errors` are σb at the
    observations, if the method has its own. `members` are a filter's at the analysis time, before inflation.
    """

    trajectory: Trajectory
    weights: Array | float = 1.0
    summary: dict[str, Any] = field(
        default_factory=lambda: {"iterations": 0, "converged": True, "cost_rose": False, "outer_loops": []}
    )
    carried: CycleState = field(default_factory=CycleState)
    variances: Callable[[], Variances] | None = None
    background_errors: Array | None = None
    members: Array | None = None


class AnalysisMethod(ABC):
    assimilates = True
    at_own_times = False  # Whether an observation meets the background of its own time, or of the analysis's.
    four_dimensional = False  # Whether it can tell apart two reports from one place.

    def __init__(self, options: AnalysisOptions) -> None:
        self.options = options

    @abstractmethod
    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis: ...

    def check(self, space: StateSpace) -> None:
        """Raise if it cannot work on such a state."""
        if reason := self.options.too_large(space.size):
            raise InputError(f"analysis.method: {reason}")

    def background(
        self, model: ForecastModel, plain: Trajectory, start: datetime, carried: CycleState
    ) -> Trajectory:
        """The forecast from `start`, with what the method remembers of the model's error."""
        return plain

    def can_use(self, observer: Observer, background: Trajectory, space: StateSpace) -> Mask | bool:
        """Values that it cannot are made passive."""
        return True


def build_method(options: AnalysisOptions) -> AnalysisMethod:
    return load(f"{__package__}.{options.method_options.method}")(options)


def shifted(trajectory: Trajectory, increment: Array) -> Trajectory:
    return Trajectory(trajectory.times, tuple(state + increment for state in trajectory.states))
