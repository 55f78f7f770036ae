"""The results of assimilating one window."""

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
    """Holds the observation feedback: each observation's status, errors and model equivalents.

    `background` is H(xb), `analysis` is H(xa), `errors` is σo, `background_errors` is σb, and `weights` are
    from VarQC.
    """

    observations: Observations
    flags: QCFlags
    errors: Array
    background_errors: Array
    background: Array
    analysis: Array
    weights: Array
    superob_offsets: Array
    background_bias: Array  # The VarBC correction that is included in `background`.
    analysis_bias: Array  # The VarBC correction that is included in `analysis`.


class AnalysedEnsemble(NamedTuple):
    """Holds the background and analysis members, each as (member, size).

    `equivalents` is H(x) of the background members, as (member, accepted observation).
    """

    space: StateSpace
    background: Array
    analysis: Array
    equivalents: Array


@dataclass(frozen=True)
class AnalysisResult:
    """Holds an analysis, the problem that it solved, and what each step of the assimilation has added."""

    analysis: Analysis
    feedback: Feedback
    problem: AnalysisProblem
    scales: Hyperparameters
    fitted_scales: Hyperparameters  # B's fit to the innovations, before the limit that gives `scales`.
    findings: SourceFindings
    coefficients: Coefficients = field(default_factory=dict)
    restarted_biases: list[BiasGroup] = field(default_factory=list)
    retrievals: xr.Dataset | None = None
    members: AnalysedEnsemble | None = None
