"""What an analysis method is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

from cycler_da.analysis.options import METHODS, AnalysisOptions
from cycler_da.base.arrays import Array
from cycler_da.base.options import load
from cycler_da.covariance.covariance import Covariance
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.models.model import Dynamics
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.options import VariationalOptions

# Told in a few words what is being worked on, for a progress bar.
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Problem:
    """The background, as the method samples it, and the observations that passed every check."""

    space: StateSpace
    model: Dynamics | None
    time: datetime
    background: Trajectory
    covariance: Covariance
    observer: Observer
    values: Array
    errors: Array
    background_errors: Array
    quality: VariationalOptions


@dataclass(frozen=True)
class Analysis:
    """`trajectory` has the background's times. `weights` are what each observation counted for, out of 1."""

    trajectory: Trajectory
    weights: Array | float = 1.0
    summary: dict[str, Any] = field(
        default_factory=lambda: {"iterations": 0, "converged": True, "cost_rose": False, "outer_loops": []}
    )


class Method(Protocol):
    assimilates: bool
    at_own_times: (
        bool  # Whether an observation meets the background of its own time, or of the analysis time.
    )
    four_dimensional: bool  # Whether it can tell apart two reports from one place.

    def analyse(self, problem: Problem, progress: Progress) -> Analysis: ...


def build_method(options: AnalysisOptions) -> Method:
    return load(METHODS[options.method])(options)
