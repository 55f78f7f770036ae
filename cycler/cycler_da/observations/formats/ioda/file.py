"""Loading an IODA file's arrays by group and name, from the layout of any IODA version."""

import functools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.io.formats.hdf5 import check_heaps
from cycler_da.io.netcdf import SIGNATURES
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.ioda.names import key
from cycler_da.observations.formats.netcdf import hdf5_length

_GROUPS = ("", "metadata", "varmetadata", "obsvalue", "obserror", "preqc", "qualitymarker", "obstype")
_MOST_VALUES = 500_000_000  # In one array. A few bytes can declare any number of them.
_MISSING_TEXT = re.compile(r"\*.*MISSING.*|MISSING\*?")


@dataclass(frozen=True)
class IodaArray:
    """One array as the file holds it, with its group, name and attributes."""

    group: str
    name: str
    values: Array
    attributes: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.group}/{self.name}"

    @property
    def units(self) -> str:
        return str(self.attributes.get("units", "")).strip()

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind not in "fiu"

    @functools.cached_property
    def numbers(self) -> Array:
        """The values as floats, with NaN for the array's fill value and for JEDI's conventional ones."""
        raw = self.values
        if self.is_text:
            return pd.to_numeric(self.text.ravel(), errors="coerce").astype(float).reshape(raw.shape)
        with np.errstate(all="ignore"):
            numbers = _shortest_decimals(raw) if raw.dtype == np.float32 else raw.astype(float)
            missing = ~(np.abs(numbers) < 9e18)
            if raw.dtype == np.int32:
                missing |= np.abs(numbers) > 2**31 - 10
            for name in ("_FillValue", "missing_value"):
                missing |= raw == self._number(name, np.nan)
            numbers = numbers * self._number("scale_factor", 1) + self._number("add_offset", 0)
        return np.where(missing, np.nan, numbers)

    @functools.cached_property
    def text(self) -> Array:
        """The values as strings, which are empty where missing."""
        codes, distinct = pd.factorize((self.values if self.is_text else self.numbers).ravel())
        names = [_cleaned(entry) for entry in distinct]
        fill = self.attributes.get("_FillValue") if self.is_text else None
        names = ["" if name == str(fill) or _MISSING_TEXT.fullmatch(name) else name for name in names]
        return np.array([*names, ""], object)[codes].reshape(self.values.shape)

    def _number(self, attribute: str, default: float) -> Any:
        attribute_values = np.ravel(self.attributes.get(attribute, default))
        return (
            attribute_values[0] if attribute_values.size and attribute_values.dtype.kind in "fiu" else default
        )


@dataclass(frozen=True)
class IodaFile:
    """An IODA file's global attributes and arrays, with all names normalised by `key`.

    The root group has the empty name.
    """

    path: Path
    attributes: dict[str, Any]
    groups: dict[str, dict[str, IodaArray]]

    def find(self, group: str, *names: str) -> IodaArray | None:
        """Return the first of the named arrays that the group has, or None."""
        arrays = self.groups[key(group)]
        return next((arrays[key(name)] for name in names if key(name) in arrays), None)

    def metadata(self, *names: str) -> IodaArray | None:
        """Return the first of the named arrays that the MetaData group has, or None."""
        return self.find("MetaData", *names)


def is_ioda(content: FileContent) -> bool:
    """Return whether the content is NetCDF with the groups, names or dimensions of IODA."""
    if not content.data.startswith(SIGNATURES):
        return False
    check_heaps(content.path, content.data)
    try:
        with _opened(content) as file:
            names = set(file.variables)
            return (
                any(key(name) == "obsvalue" for name in file.groups)
                or "_ioda_layout" in file.ncattrs()
                or any(name.endswith(("@ObsValue", "@MetaData")) for name in names)
                or (bool({"Location", "nlocs"} & set(file.dimensions)) and names <= set(file.dimensions))
            )
    except Exception:  # The library raises many kinds for a damaged file, which `load` then describes.
        return b"ObsValue" in content.data or b"_ioda_layout" in content.data


def load(content: FileContent) -> IodaFile:
    """Load the arrays of the groups that are read, and refuse a damaged or truncated file."""
    groups: dict[str, dict[str, IodaArray]] = {name: {} for name in _GROUPS}
    try:
        with warnings.catch_warnings(action="ignore"), _opened(content) as file:
            _check_length(content, file)
            for group, name, variable in _variables(file):
                if key(group) in groups:
                    groups[key(group)][key(name)] = _read_array(content.path, group, name, variable)
            return IodaFile(content.path, {key(name): value for name, value in vars(file).items()}, groups)
    except InputError:
        raise
    except Exception as error:
        _check_length(content, None)
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{content.path}: is damaged, and none of it can be read as IODA ({cause}); copy it again"
        ) from None


def _opened(content: FileContent) -> netCDF4.Dataset:
    # The name is only a label. A plain one is used so that the library cannot take it for a URL.
    return netCDF4.Dataset("ioda", memory=content.data)


def _variables(file: netCDF4.Dataset) -> Iterator[tuple[str, str, netCDF4.Variable]]:
    """Yield each variable's group, name and array. Version 1 has names like `air_temperature@ObsValue`."""
    for label, variable in file.variables.items():
        name, _, suffix = label.partition("@")
        yield suffix, name, variable
    for group in file.groups.values():
        yield from ((group.name, name, variable) for name, variable in group.variables.items())


def _read_array(path: Path, group: str, name: str, variable: netCDF4.Variable) -> IodaArray:
    """Read a variable's raw values in native byte order, joining arrays of characters into strings."""
    if np.prod(variable.shape, dtype=float) > _MOST_VALUES:
        raise InputError(f"{path}: {group}/{name} has over {_MOST_VALUES:,} values; split the file")
    variable.set_auto_maskandscale(False)  # It would mask by `valid_range`, which files get wrong.
    variable.set_auto_chartostring(False)
    values = np.atleast_1d(variable[...])
    if values.dtype == "S1" and values.size:
        values = np.atleast_1d(np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0])
    if values.dtype.kind == "V" or (values.dtype.kind == "O" and variable.dtype is not str):
        values = np.full(values.shape, np.nan)  # Compound and ragged arrays are no part of IODA.
    return IodaArray(group, name, values.astype(values.dtype.newbyteorder("=")), vars(variable))


def _check_length(content: FileContent, file: netCDF4.Dataset | None) -> None:
    """Refuse a truncated file. Each variable is stored in one piece, so no record of it is whole."""
    data = content.data
    needed = hdf5_length(data)
    if file is not None and data.startswith(b"CDF"):
        needed = sum(int(variable.size) * variable.dtype.itemsize for variable in file.variables.values())
    if len(data) < needed:
        raise InputError(
            f"{content.path}: cut short at byte {len(data):,} of {needed:,}, and a part of an IODA file "
            "holds no whole record; copy it again"
        )


def _shortest_decimals(single: Array) -> Array:
    """Convert float32 to the decimals that were stored: 251.3, and not 251.3000030517578."""
    exact = single.astype(float)
    result = exact.copy()
    magnitude = np.floor(np.log10(np.abs(exact)))
    for digits in (8, 7, 6):
        scale = 10.0 ** np.clip(digits - 1 - magnitude, 0, 22)
        rounded = np.round(exact * scale) / scale
        np.copyto(result, rounded, where=rounded.astype(np.float32) == single)
    return result


def _cleaned(entry: Any) -> str:
    if isinstance(entry, bytes):
        entry = entry.decode(errors="replace")
    return f"{entry:.15g}" if isinstance(entry, float) else str(entry).strip("\0 ")
