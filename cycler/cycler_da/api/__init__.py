"""The public Python names, which `cycler_da` itself hands out."""

from cycler_da.api.commands import Result, Run, analyse, run
from cycler_da.api.extending import Covariance, LinearModel, Method, Model, ObservationOperator
from cycler_da.api.testing import check_adjoints
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.layout import StateLayout
from cycler_da.methods.external import Problem

__all__ = [
    "Covariance",
    "LinearModel",
    "LinearOperator",
    "Method",
    "Model",
    "ObservationOperator",
    "Problem",
    "Result",
    "Run",
    "StateLayout",
    "analyse",
    "check_adjoints",
    "run",
]
