"""Cycling data assimilation. The `cycler` command and the names here are public; the modules are internal."""

from typing import TYPE_CHECKING, Any

from cycler_da.core.errors import CyclerError

if TYPE_CHECKING:
    from cycler_da.api import (
        Covariance,
        LinearModel,
        LinearOperator,
        Method,
        Model,
        ObservationOperator,
        Problem,
        Result,
        Run,
        StateLayout,
        analyse,
        check_adjoints,
        run,
    )

__version__ = "0.2.0"
__all__ = [
    "Covariance",
    "CyclerError",
    "LinearModel",
    "LinearOperator",
    "Method",
    "Model",
    "ObservationOperator",
    "Problem",
    "Result",
    "Run",
    "StateLayout",
    "__version__",
    "analyse",
    "check_adjoints",
    "run",
]


def __getattr__(name: str) -> Any:
    """The API loads the numerical libraries, which the command's quick answers must not wait for."""
    if name not in __all__:
        raise AttributeError(f"module 'cycler_da' has no attribute '{name}'")
    from cycler_da import api

    return getattr(api, name)
