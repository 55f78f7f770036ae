"""Where gridded fields come from: a NetCDF file, a GRIB file, or a dataset in memory."""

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
    origin: str  # Its name in messages.

    def groups(self) -> list[str]: ...

    def opened(self, group: str) -> AbstractContextManager[xr.Dataset]:
        """Unpacked and masked, and read only when asked."""

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        """A NetCDF copy of its part `selection`, with these variables changed."""


class InMemory:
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
    def __init__(self, path: Path) -> None:
        self._path, self.origin = path, str(path)

    def groups(self) -> list[str]:
        return netcdf.groups(self._path)

    def opened(self, group: str) -> AbstractContextManager[xr.Dataset]:
        return netcdf.opened(self._path, group=group)

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        netcdf_copy.copy(self._path, path, group, selection, changes)


class GribFile(InMemory):
    """It is written as GRIB too, beside the NetCDF."""

    def __init__(self, path: Path) -> None:
        self._messages = grib.Messages(path)
        super().__init__(self._messages.dataset, str(path))
        self.starts = self._messages.starts  # Each valid time, with the start of each forecast for it.

    def write(self, path: Path, group: str, selection: Selection, changes: Changes) -> None:
        super().write(path, group, selection, changes)
        self._messages.write(path.with_suffix(".grib"), selection, changes)


def changed(dataset: xr.Dataset, selection: Selection, changes: Changes) -> xr.Dataset:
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
    """The format is recognised by content."""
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
