"""Creating NetCDF files so that a full disk or a file size limit gives a clear error, and no crash."""

import ctypes
import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4

from cycler_da.io.system.storage import why_cannot_grow

_NOT_IN_DEFINE_MODE = -38  # NC_ENOTINDEFINE


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Guard a block that writes `path`: on failure, remove the file and raise the system's real cause.

    HDF5 reports any lack of space as "HDF error", or as "Permission denied" while it creates the file.
    """
    try:
        yield
    except (OSError, RuntimeError, AttributeError) as error:  # AttributeError: an attribute was not written.
        cause = why_cannot_grow(path)
        with suppress(OSError):
            os.truncate(path, 0)  # Frees the space even if HDF5 failed to close the file and holds it open.
            path.unlink()
        if cause:
            raise cause from error
        raise


@contextmanager
def created(path: Path, format: Any = "NETCDF4") -> Iterator[netCDF4.Dataset]:
    """Create a NetCDF file and yield it open for writing. Failures are handled by `writing`."""
    with writing(path):
        file = _CheckedDataset(path, "w", format=format)
        try:
            yield file
        except _DefinitionError:
            # An HDF5 file is left open, as closing would write the failed definitions again, and crash.
            if format.startswith("NETCDF3"):
                file.close()
            raise
        except BaseException:
            file.close()
            raise
        else:
            file.close()
        finally:
            # The library frees a classic file even if closing it fails. netCDF4 takes it to be open still,
            # and would close it again when it is collected, which is a segmentation fault.
            netCDF4.Dataset._isopen.__set__(file, 0)  # type: ignore[attr-defined]


class _DefinitionError(RuntimeError):
    """A file's dimensions, variables or attributes could not be written."""


class _CheckedDataset(netCDF4.Dataset):
    """Raises if a classic-model file's definitions cannot be written.

    netCDF4 drops that error, and the library then crashes on the next definition.
    """

    __slots__ = ()

    def _enddef(self) -> None:
        if (status := _library().nc_enddef(self._grpid)) not in (0, _NOT_IN_DEFINE_MODE):
            raise _DefinitionError(_library().nc_strerror(status).decode())


@functools.cache
def _library() -> ctypes.CDLL:
    """Load the NetCDF C library that netCDF4 is linked to."""
    library = ctypes.CDLL(netCDF4._netCDF4.__file__)  # type: ignore[attr-defined]
    library.nc_strerror.restype = ctypes.c_char_p
    return library
