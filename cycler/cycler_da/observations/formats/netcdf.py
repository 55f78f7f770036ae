"""Observations in NetCDF, with the columns of either CSV layout as variables.

The variables may have any dimensions, such as station by time by level; they are laid out as rows.
"""

import math

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.core.limits import MOST_CELLS
from cycler_da.core.text import excerpt
from cycler_da.core.variables import VARIABLES
from cycler_da.io.netcdf import SIGNATURES, decode_times, opened
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.sheet import columns
from cycler_da.observations.formats.sheet.columns import Sheet, SheetColumn
from cycler_da.observations.formats.sheet.layouts import tabulate
from cycler_da.observations.formats.sheet.names import (
    ALIAS,
    IGNORE,
    MAPPED,
    STANDARD,
    TIME_PARTS,
    ColumnMeaning,
    identify,
    is_extra,
)
from cycler_da.observations.table import Observations

# Each row of the table costs at least this many numbers, however few columns the file has.
_LEAST_WIDTH = 10
# What the libraries raise for a damaged header, beside the OSError that `opened` reports.
_CORRUPTION_ERRORS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, MemoryError)


def recognises(content: FileContent) -> bool:
    """Return whether the file has the signature of classic NetCDF or of HDF5."""
    return content.data.startswith(SIGNATURES)


def read(content: FileContent) -> Observations:
    """Read a NetCDF file by broadcasting its variables to columns, in the wide or the long layout."""
    _check_length(content)
    try:
        _check_dimensions(content)
        with opened(content.path, content.data) as dataset:
            by_name = _read_columns(content, dataset)
    except _CORRUPTION_ERRORS as error:
        cause = excerpt(str(error), 80)
        raise InputError(f"{content.path}: cannot be read as NetCDF ({cause}); copy it again") from None
    return tabulate(Sheet(content, by_name, header=str(content.path), where=lambda row: f"record {row}"))


def hdf5_length(data: bytes) -> int:
    """Return the file length that an HDF5 superblock states, or 0 if the data states none.

    The position of the length depends on the superblock's version.
    """
    if not data.startswith(b"\x89HDF") or len(data) < 56:
        return 0
    offset, size = {0: (40, data[13]), 1: (44, data[13])}.get(data[8], (28, data[9]))
    return int.from_bytes(data[offset : offset + 8], "little") if size == 8 else 0


def _check_length(content: FileContent) -> None:
    """Refuse a truncated file, because NetCDF cannot be read in part."""
    data = content.data
    needed = hdf5_length(data)
    if len(data) < needed or not content.whole:
        of = f" of {needed}" if len(data) < needed else ""
        raise InputError(
            f"{content.path}: cut short at {len(data)}{of} bytes, and NetCDF cannot be read in part; "
            "copy it again"
        )


def _check_dimensions(content: FileContent) -> None:
    """Refuse oversized coordinates. This must run before xarray opens the file and loads them all."""
    try:
        with netCDF4.Dataset(content.path, memory=content.data) as file:
            sizes = {
                name: len(dimension) for name, dimension in file.dimensions.items() if name in file.variables
            }
    except (OSError, RuntimeError):
        return  # `opened` says what is wrong.
    for name, size in sizes.items():
        _check_size(content, {name: size}, _LEAST_WIDTH)


def _check_size(content: FileContent, sizes: dict[str, int], width: int) -> None:
    """Refuse dimensions whose product, times `width` columns, passes the limit on a table's cells."""
    rows = math.prod(sizes.values())
    if rows * max(width, _LEAST_WIDTH) > MOST_CELLS:
        shape = " × ".join(f"{excerpt(name)} {size:,}" for name, size in sizes.items())
        raise InputError(
            f"{content.path}: would make {rows:,} rows ({shape}), past the limit of {MOST_CELLS:,} cells; "
            "check that its variables share their dimensions, or split it"
        )


def _read_columns(content: FileContent, dataset: xr.Dataset) -> dict[str, SheetColumn]:
    """Return the recognised variables as columns by standard name, and count the other data as unread."""
    variables = {str(label): variable.to_base_variable() for label, variable in dataset.variables.items()}
    labels, meanings = _identify_variables(content, variables)
    chosen = columns.choose(meanings)
    if missing := columns.missing_required(set(chosen)):
        unidentified = [label for label, meaning in zip(labels, meanings, strict=True) if not meaning]
        raise columns.missing_columns_error(str(content.path), missing, unidentified)
    label_of = {name: labels[index] for name, index in chosen.items()}
    sizes = {str(name): size for label in label_of.values() for name, size in variables[label].sizes.items()}
    _check_size(content, sizes, len(label_of))
    by_name = {}
    for label, meaning in zip(labels, meanings, strict=True):
        variable = variables[label]
        if meaning and label_of.get(meaning.name) == label:
            unit = "" if meaning.name in TIME_PARTS and meaning.rank != MAPPED else meaning.unit
            values = _flatten(_decode_times(content, label, meaning, variable), sizes)
            by_name[meaning.name] = SheetColumn(label, unit, meaning.rank, values)
        elif not (meaning and meaning.name in (IGNORE, *TIME_PARTS)) and _is_data(label, variable, sizes):
            content.unread[label] += (
                int(variable.count()) if variable.size <= MOST_CELLS // _LEAST_WIDTH else variable.size
            )
    return by_name


def _identify_variables(
    content: FileContent, variables: dict[str, xr.Variable]
) -> tuple[list[str], list[ColumnMeaning | None]]:
    """Return the variables' labels and the meaning of each, which is None for an unknown variable.

    In order of priority, a meaning comes from the config, from a standard name used as the label, from CF
    attributes, or from a common alias.
    """
    meanings: dict[str, ColumnMeaning | None] = {}
    by_attribute: dict[str, ColumnMeaning | None] = {}
    for label, variable in variables.items():
        meaning = columns.meaning_of(label, content)
        unit = str(variable.attrs.get("units", "")).strip()
        standard = str(variable.attrs.get("standard_name", "")).replace(" standard_error", "_error")
        stated = identify("station" if "cf_role" in variable.attrs else standard, {})
        is_stated = stated and (stated.rank == STANDARD or is_extra(stated.name))
        if meaning and meaning.rank == MAPPED:
            meanings[label] = meaning._replace(unit=meaning.unit or unit * (meaning.name not in TIME_PARTS))
        elif stated and is_stated and not (meaning and meaning.rank == STANDARD):
            by_attribute[label] = stated._replace(unit=unit)
        elif meaning and meaning.rank > ALIAS and standard:  # The file says that it is something else.
            meanings[label] = None
        else:
            meanings[label] = meaning and meaning._replace(unit=unit or meaning.unit)
    meanings |= by_attribute
    certain = {label: meaning.name for label, meaning in meanings.items() if meaning and meaning.rank < ALIAS}
    main = {
        label: meaning.name for label, meaning in meanings.items() if meaning and not is_extra(meaning.name)
    }
    # Broadcasting multiplies the rows. So a guessed variable may add no dimension to the certain ones, and an
    # extra variable none to the main ones.
    for kept in (certain, certain | main):
        if any(name in VARIABLES or name == "value" for name in kept.values()):
            dimensions = {name for label in kept for name in variables[label].dims}
            for label in meanings:
                if not dimensions.issuperset(variables[label].dims):
                    meanings[label] = None
    return list(meanings), list(meanings.values())


def _decode_times(
    content: FileContent, label: str, meaning: ColumnMeaning, variable: xr.Variable
) -> xr.Variable:
    """Convert a numeric time or date variable to datetime64. Any other variable is returned unchanged."""
    if meaning.name not in ("time", "date") or variable.dtype.kind not in "fiu":
        return variable
    if " since " in meaning.unit:
        variable = xr.Variable(variable.dims, variable.values, variable.attrs | {"units": meaning.unit})
    elif content.options.time_format or meaning.rank != STANDARD:  # Such as 20070101, or an hour of the day.
        return variable
    if (times := decode_times(xr.DataArray(variable))) is None:
        raise InputError(
            f"{content.path}: '{label}' does not hold times; give it units such as "
            "'seconds since 1970-01-01', on the standard calendar"
        )
    return xr.Variable(variable.dims, times)


def _flatten(variable: xr.Variable, sizes: dict[str, int]) -> pd.Series:
    """Broadcast a variable to all the dimensions in `sizes`, and flatten it to a column."""
    return pd.Series(np.ravel(variable.set_dims(sizes).values))


def _is_data(label: str, variable: xr.Variable, sizes: dict[str, int]) -> bool:
    """Return whether a variable holds data, and is not a coordinate, a grid mapping or the like."""
    return label not in variable.dims and not sizes.keys().isdisjoint(variable.dims)
