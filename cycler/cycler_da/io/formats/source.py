"""The sources of gridded fields: a NetCDF file, a GRIB file, or a dataset in memory."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.io import netcdf
from cycler_da.io.formats import grib, netcdf_copy
from cycler_da.io.formats.netcdf_writing import writing
from cycler_da.io.netcdf import Changes, Selection


class GridSource(Protocol):
    """A file or dataset that can be opened as xarray, and copied with some variables changed."""

    origin: str  # The source's name in messages.

    def groups(self) -> list[str]:
        """Return the path of every NetCDF group, the root first."""

    def opened(self, group: str) -> AbstractContextManager[xr.Dataset]:
        """Open a group as a lazily read dataset, unpacked and with NaN for fill values."""

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        """Write the part `selection` of the source as NetCDF, with `changes` replacing variables."""


class InMemory:
    """A `GridSource` for a dataset that is already open."""

    def __init__(self, dataset: xr.Dataset, origin: str) -> None:
        self._dataset, self.origin = dataset, origin

    def groups(self) -> list[str]:
        return ["/"]

    @contextmanager
    def opened(self, group: str) -> Iterator[xr.Dataset]:
        yield self._dataset

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        dataset = changed(self._dataset, selection, changes)
        with writing(path):
            dataset.to_netcdf(path, engine="netcdf4")


class NetcdfFile:
    """A `GridSource` for a NetCDF file, which is opened afresh for each use."""

    def __init__(self, path: Path) -> None:
        self._path, self.origin = path, str(path)

    def groups(self) -> list[str]:
        return netcdf.groups(self._path)

    def opened(self, group: str) -> AbstractContextManager[xr.Dataset]:
        return netcdf.opened(self._path, group=group)

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        netcdf_copy.copy(self._path, path, group, selection, changes)


class GribFile(InMemory):
    """A `GridSource` for a GRIB file. `write` puts a GRIB copy beside the NetCDF one."""

    def __init__(self, path: Path) -> None:
        self._messages = grib.GribMessages(path)
        super().__init__(self._messages.dataset, str(path))
        self.starts = self._messages.starts  # Pairs of a valid time and a forecast reference time.

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        super().write(path, group, selection, changes)
        self._messages.write(path.with_suffix(".grib"), selection, changes)


def changed(dataset: xr.Dataset, selection: Selection, changes: Changes) -> xr.Dataset:
    """Return the part `selection` of a dataset, with `changes` replacing variables.

    A changed variable loses its packing, because an analysis may leave the range that the packing can hold.
    """
    result = dataset.isel(selection, missing_dims="ignore").copy()
    for name, variable in changes.items():
        variable = variable.copy(deep=False)
        is_packed = variable.encoding.keys() & {"scale_factor", "add_offset"}
        if is_packed or variable.encoding.get("dtype", variable.dtype) != variable.dtype:
            kept = ("units", "calendar", "coordinates", "grid_mapping")
            variable.encoding = {key: value for key, value in variable.encoding.items() if key in kept}
        result[name] = variable
    return result


def open_source(path: Path) -> GridSource:
    """Open a GRIB or NetCDF file, recognising the format by its content."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        cause = (
            "no such file" if isinstance(error, FileNotFoundError) else f"cannot be read ({error.strerror})"
        )
        raise InputError(f"{path}: {cause}; check the path") from None
    if not start.startswith(netcdf.SIGNATURES) and b"GRIB" in start:
        return GribFile(path)
    return NetcdfFile(path)
