"""What the assimilation of one window gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.methods.method import Analysis, AnalysisProblem
from cycler_da.observations.bias.varbc import BiasGroup, Coefficients
from cycler_da.observations.screening.sources.source_check import SourceFindings
from cycler_da.observations.status import QCFlags
from cycler_da.observations.table import Observations


@dataclass(frozen=True)
class Feedback:
    """Every observed value, with the model's equivalents and what the analysis made of it."""

    observations: Observations
    flags: QCFlags
    errors: Array
    background_errors: Array
    background: Array
    analysis: Array
    weights: Array
    superob_offsets: Array
    background_bias: Array  # What the equivalents include of the bias correction.
    analysis_bias: Array


class AnalysedEnsemble(NamedTuple):
    """The members before and after the analysis, as (member, size), and H of the former at accepted
    values.
    """

    space: StateSpace
    background: Array
    analysis: Array
    equivalents: Array


@dataclass(frozen=True)
class AnalysisResult:
    """An analysis, the problem that it solved, and what each step of the assimilation has added."""

    analysis: Analysis
    feedback: Feedback
    problem: AnalysisProblem
    scales: Hyperparameters
    fitted_scales: Hyperparameters  # What the innovations call for, where `scales` may have been held back.
    findings: SourceFindings
    coefficients: Coefficients = field(default_factory=dict)
    restarted_biases: list[BiasGroup] = field(default_factory=list)
    retrievals: xr.Dataset | None = None
    members: AnalysedEnsemble | None = None
