"""Cycling data assimilation. The `cycler` command and the names here are public; the modules are internal."""

from typing import TYPE_CHECKING, Any

from cycler_da.core.errors import CyclerError

if TYPE_CHECKING:
    from cycler_da.api import Result, Run, analyse, run

__version__ = "0.2.0"
__all__ = ["CyclerError", "Result", "Run", "__version__", "analyse", "run"]


def __getattr__(name: str) -> Any:
    """The API loads the numerical libraries, which the command's quick answers must not wait for."""
    if name not in __all__:
        raise AttributeError(f"module 'cycler_da' has no attribute '{name}'")
    from cycler_da import api

    return getattr(api, name)
