"""Opening and writing NetCDF files. HDF5 crashes on Dask's threads, so call these from the main one."""

import functools
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from cycler_da import __version__
from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.io.formats.hdf5 import check_heaps
from cycler_da.io.formats.netcdf_header import check_classic_header
from cycler_da.io.formats.netcdf_writing import writing
from cycler_da.io.system.paths import file_version, mapped

Selection = Mapping[Hashable, slice]  # The part of a dataset to keep, by dimension.
Changes = Mapping[Hashable, xr.Variable]  # The variables to replace, by name, unpacked.

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
TIME_ATTRIBUTES = {"units_metadata": "leap_seconds: none"}
TIME_ENCODING = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard", "dtype": "float64"}


@contextmanager
def opened(path: Path, content: bytes | None = None, group: str = "/") -> Iterator[xr.Dataset]:
    """Open a group of a NetCDF file as a lazy dataset, with its times left as numbers.

    `content` is the file's bytes, if they have been read already. A failure to read inside the block raises
    an InputError that names the file.
    """
    if content is None and not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    try:
        if content is None:
            _check_file(path, *file_version(path))
        else:
            _check_bytes(path, content)
        with warnings.catch_warnings(), netCDF4.Dataset(path, memory=content) as file:
            warnings.simplefilter("ignore", xr.SerializationWarning)
            dataset = _open_group(file, group)
            if group != "/":  # A group's coordinates may be stored in the root group.
                root = _open_group(file, "/")
                axes = {
                    dim: root[dim] for dim in dataset.dims if dim in root.coords and dim not in dataset.coords
                }
                dataset = dataset.assign_coords(axes)
            if file.data_model.startswith("NETCDF3"):
                _check_length(path, len(content) if content else path.stat().st_size, dataset)
            yield dataset
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read as NetCDF ({cause}); is it whole, and of that format?"
        ) from None


def _open_group(file: netCDF4.Dataset, group: str) -> xr.Dataset:
    # With no engine given, xarray would import every installed package that offers one.
    store, engine = xr.backends.NetCDF4DataStore(file, group=group), xr.backends.StoreBackendEntrypoint
    return xr.open_dataset(store, engine=engine, decode_times=False, decode_timedelta=False)


@functools.lru_cache(maxsize=64)
def _check_file(path: Path, size: int, modified: int) -> None:
    """Check a file for damage. `size` and `modified` key the cache, so each version is scanned once."""
    if size:
        with mapped(path) as content:
            _check_bytes(path, content)


def _check_bytes(path: Path, content: Any) -> None:
    """Raise for the kinds of damage that would make the NetCDF or HDF5 library hang."""
    check_classic_header(path, content)
    check_heaps(path, content)


def groups(path: Path) -> list[str]:
    """Return the path of every group in a file, the root first."""

    def walk(group: netCDF4.Dataset) -> list[str]:
        return [group.path, *(name for subgroup in group.groups.values() for name in walk(subgroup))]

    with opened(path), netCDF4.Dataset(path) as file:
        return walk(file)


def _check_length(path: Path, length: int, dataset: xr.Dataset) -> None:
    """Raise if a classic file is too short for its variables. The library would read the rest as zeros."""
    needed = sum(
        variable.size * np.dtype(variable.encoding.get("dtype", variable.dtype)).itemsize
        for variable in dataset.variables.values()
    )
    if length < needed:
        raise InputError(f"{path}: cut short at {length} of over {needed} bytes; copy it again")


def decode_times(variable: xr.DataArray) -> Array | None:
    """Decode CF times on the standard calendar to datetime64[s]. Returns None for anything else."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = xr.decode_cf(xr.Dataset({"decoded": variable.variable}))["decoded"].values
    except (ValueError, OverflowError):
        return None
    if values.dtype.kind != "M":
        return None
    return (values + np.timedelta64(500, "ms")).astype("datetime64[s]")


def time_coordinate(*times: datetime) -> xr.Variable:
    """Make the CF time coordinate of cycler's output files."""
    attributes = {"standard_name": "time", "axis": "T", **TIME_ATTRIBUTES}
    return xr.Variable("time", np.array(times, "datetime64[ns]"), attributes, dict(TIME_ENCODING))


def write(dataset: xr.Dataset, path: Path, title: str) -> None:
    """Write a dataset as CF NetCDF. No date or host goes in, so the same numbers give the same bytes."""
    dataset = dataset.assign_attrs(Conventions="CF-1.11", title=title, source=f"cycler {__version__}")
    dataset.attrs.setdefault("history", f"written by cycler {__version__}")
    for name in dataset.dims:
        if name in dataset.variables:
            dataset[name].encoding["_FillValue"] = None
    with writing(path):
        dataset.to_netcdf(path, engine="netcdf4")
