"""The interface of an analysis method: the `AnalysisProblem` that it takes and the `Analysis` it returns."""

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

# A callback that receives a few words about the current work, for a progress bar.
Progress = Callable[[str], None]
MODEL_ERROR_TIME = timedelta(hours=6)  # Q is the covariance of the error that the model makes in this time.


class CycleState(NamedTuple):
    """Holds what one cycle passes to the next, besides its analysis.

    If `handover` is set, the next background starts from its single state. `memory` holds named arrays that
    go into the restart, such as a Kalman filter's covariance or the VarBC coefficients.
    """

    handover: Trajectory | None = None
    memory: Mapping[str, Array] = {}


@dataclass(frozen=True)
class AnalysisProblem:
    """Holds everything that a method needs for one analysis.

    The `background` has the window's times if the method compares observations at their own times, and
    otherwise only the analysis time. The observations have passed every check, and their bias is removed.
    """

    space: StateSpace
    model: ForecastModel | None
    linear_model: TangentLinearModel | None
    time: datetime
    background: Trajectory
    covariance: FactoredCovariance  # B = U Uᵀ.
    observer: Observer  # H.
    values: Array  # y.
    errors: Array  # σo.
    background_errors: Array  # σb in observation space.
    quality: VarQCOptions
    correlations: scipy.sparse.csr_array | None = None  # Between the observation errors.
    model_error: FactoredCovariance | None = None  # Q.
    structure: Callable[[], StructureFunctions | None] = lambda: None  # B as a function of two places.
    carried: CycleState = field(default_factory=CycleState)
    ensemble: Ensemble | None = None
    member_equivalents: Array | None = None  # H(x) of each member, as (member, observation).
    seed: int = 0
    bias: scipy.sparse.csr_array | None = None  # P Bβ^½: the square root of the VarBC correction's error.

    def of(self, rows: Indices) -> "AnalysisProblem":
        """Return the problem with only the observations at these indices."""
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

    def departures(self, trajectory: Trajectory) -> Array:
        """Return y − H(x) for this trajectory. For the background, these are the innovations."""
        return self.values - self.observer.equivalents(trajectory)

    def log_pressures(self) -> Array:
        """Return ln p of each observation, with p in Pa, for vertical localisation and data selection."""
        return np.log(self.observer.surroundings(self.background).pressure)

    def random(self, *purpose: object) -> np.random.Generator:
        """Return a reproducible random stream, keyed by the seed, the analysis time and `purpose`."""
        return stream(self.seed, self.time, *purpose)

    def weights(self, departures: Array, is_first_loop: bool = True) -> Array:
        """Return each observation's weight from variational quality control (VarQC), between 0 and 1.

        In the first outer loop the departures are scaled by √(σo² + σb²). In later loops the error of the
        guess is small, so they are scaled by σo alone. Bogus observations keep their full weight, and the two
        components of a wind share the lower of their weights.
        """
        spread = np.hypot(self.errors, self.background_errors) if is_first_loop else self.errors
        if not self.quality.enabled:
            return np.ones_like(departures)
        if self.bias is not None and not is_first_loop:  # Remove the part that VarBC can explain.
            shrink = inverse_root_of_update(self.bias / self.errors[:, None])
            departures = self.errors * shrink.apply(shrink.apply(departures / self.errors))
        weights = robust_weights(departures / spread, self.quality)
        weights[self.observer.observations.is_bogus] = 1
        return np.minimum(weights, weights[self.observer.observations.partner])

    def whitening(self, weights: Array | float) -> LinearOperator:
        """Return R^-½, with each error variance divided by its VarQC weight.

        VarBC is folded into R: minimising over the bias coefficients too is the same as adding P Bβ Pᵀ to R.
        So the coefficients need no control variables, and cost no iterations however poorly they are known.
        """
        scales, root = np.sqrt(weights) / self.errors, self._decorrelation
        whitening = diagonal(scales) if root is None else sparse(root) @ diagonal(scales)
        if self.bias is None:
            return whitening
        factor = self.bias * scales[:, None]
        return inverse_root_of_update((factor if root is None else root @ factor).tocsr()) @ whitening

    def observation_perturbations(self, count: int) -> Array:
        """Draw observation perturbations from N(0, R), as (count, observation), with their mean removed."""
        noise = self.random("perturbed observations").standard_normal((self.values.size, count))
        if self.correlations is not None:
            noise = self.correlations @ (inverse_root(self.correlations) @ noise)
        return self.errors * (noise.T - noise.mean(axis=1))

    @functools.cached_property
    def _decorrelation(self) -> scipy.sparse.csr_array | None:
        return None if self.correlations is None else inverse_root(self.correlations)


class Propagator(NamedTuple):
    """Holds a linear map to the state increments in `space` at each of `times`, joined end to end."""

    space: StateSpace
    operator: LinearOperator
    times: Sequence[datetime]


class Variances(NamedTuple):
    """Holds the background and analysis error variances at the analysis time, as flat gridded values."""

    background: Array
    analysis: Array


@dataclass(frozen=True)
class Analysis:
    """Holds the result of a method.

    `trajectory` has the background's times. `weights` are the observations' VarQC weights, from 0 to 1.
    `variances` is a function, so that the error variances are computed only if they are to be stored.
    `background_errors` is σb in observation space, if the method has its own estimate. `members` is a
    filter's analysis ensemble at the analysis time, before inflation.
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
    """Makes an analysis from a background and screened observations. Every method derives from it."""

    assimilates = True
    # Whether each observation is compared with the background at its own time, or at the analysis time.
    uses_observation_times = False
    four_dimensional = False  # Whether it tells apart two reports from one place at different times.

    def __init__(self, options: AnalysisOptions) -> None:
        self.options = options
        self.method_options = options.method_options

    @abstractmethod
    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        """Return the analysis of one window."""

    def check(self, space: StateSpace) -> None:
        """Raise `InputError` if the method cannot work on states in this space."""
        if reason := self.options.too_large(space.size):
            raise InputError(f"analysis.method: {reason}")

    def background(
        self, model: ForecastModel, forecast: Trajectory, start: datetime, carried: CycleState
    ) -> Trajectory:
        """Return the background: the `forecast` from `start`, plus any model error carried over."""
        return forecast

    def can_use(self, observer: Observer, background: Trajectory, space: StateSpace) -> Mask | bool:
        """Return which observations the method can assimilate. The others are made passive."""
        return True


def build_method(options: AnalysisOptions) -> AnalysisMethod:
    """Import and construct the method that `analysis.method` names."""
    return load(f"{__package__}.{options.method_options.method}")(options)


def add_increment(trajectory: Trajectory, increment: Array) -> Trajectory:
    """Return the trajectory with one increment added at every time."""
    return Trajectory(trajectory.times, tuple(state + increment for state in trajectory.states))
