"""Importing optional dependencies, with a message that says how to install a missing one."""

from pathlib import Path
from types import ModuleType

from cycler_da.core.errors import InputError


def eccodes(path: Path, kind: str) -> ModuleType:
    """Import ecCodes in order to read `path`, whose format `kind` is BUFR or GRIB."""
    try:
        import eccodes
    except (ImportError, RuntimeError):  # RuntimeError: the bindings are installed, but not the C library.
        raise InputError(
            f"{path}: is {kind}, which needs ecCodes; install it with `pip install eccodes`, "
            "or install cycler-da with its extra, as in `pip install '.[eccodes]'`"
        ) from None
    return eccodes


def distributed() -> ModuleType:
    """Import dask.distributed, which `--scheduler` needs."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler: needs dask.distributed; install it with `pip install distributed`, "
            "or install cycler-da with its extra, as in `pip install '.[cluster]'`"
        ) from None
    return distributed
