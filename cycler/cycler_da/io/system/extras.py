"""Libraries that are installed only for those who need them."""

from pathlib import Path
from types import ModuleType

from cycler_da.core.errors import InputError


def eccodes(path: Path, kind: str) -> ModuleType:
    """ecCodes, in order to read `path`, which is BUFR or GRIB."""
    try:
        import eccodes
    except (ImportError, RuntimeError):  # The second if the bindings are there without the library.
        raise InputError(
            f"{path}: is {kind}, which needs ecCodes; install it with `pip install eccodes`, "
            "or install cycler-da with its extra, as in `pip install '.[eccodes]'`"
        ) from None
    return eccodes


def distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler: needs dask.distributed; install it with `pip install distributed`, "
            "or install cycler-da with its extra, as in `pip install '.[cluster]'`"
        ) from None
    return distributed
