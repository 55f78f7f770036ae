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
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.formats.sheet import columns
from cycler_da.observations.formats.sheet.columns import Column, Sheet
from cycler_da.observations.formats.sheet.layouts import tabulate
from cycler_da.observations.formats.sheet.names import (
    IGNORE,
    MAPPED,
    STANDARD,
    TIME_PARTS,
    USUAL,
    Meaning,
    identify,
    is_extra,
)
from cycler_da.observations.table import Observations

# Whatever a file holds, each row becomes this many numbers in the table.
_LEAST_WIDTH = 10
# What the libraries raise for a damaged header, beside the OSError that `opened` reports.
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, MemoryError)


def recognises(content: Content) -> bool:
    return content.data.startswith(SIGNATURES)


def read(content: Content) -> Observations:
    _check_length(content)
    try:
        _check_dimensions(content)
        with opened(content.path, content.data) as dataset:
            found = _read_columns(content, dataset)
    except _DAMAGE as error:
        cause = excerpt(str(error), 80)
        raise InputError(f"{content.path}: cannot be read as NetCDF ({cause}); copy it again") from None
    return tabulate(Sheet(content, found, header=str(content.path), where=lambda row: f"record {row}"))


def hdf5_length(data: bytes) -> int:
    if not data.startswith(b"\x89HDF") or len(data) < 56:
        return 0
    offset, size = {0: (40, data[13]), 1: (44, data[13])}.get(data[8], (28, data[9]))
    return int.from_bytes(data[offset : offset + 8], "little") if size == 8 else 0


def _check_length(content: Content) -> None:
    data = content.data
    needed = hdf5_length(data)
    if len(data) < needed or not content.whole:
        of = f" of {needed}" if len(data) < needed else ""
        raise InputError(
            f"{content.path}: cut short at {len(data)}{of} bytes, and NetCDF cannot be read in part; "
            "copy it again"
        )


def _check_dimensions(content: Content) -> None:
    """Before xarray sees the file, since it loads every coordinate."""
    try:
        with netCDF4.Dataset(content.path, memory=content.data) as file:
            sizes = {
                name: len(dimension) for name, dimension in file.dimensions.items() if name in file.variables
            }
    except (OSError, RuntimeError):
        return  # `opened` says what is wrong.
    for name, size in sizes.items():
        _check_size(content, {name: size}, _LEAST_WIDTH)


def _check_size(content: Content, sizes: dict[str, int], width: int) -> None:
    rows = math.prod(sizes.values())
    if rows * max(width, _LEAST_WIDTH) > MOST_CELLS:
        shape = " × ".join(f"{excerpt(name)} {size:,}" for name, size in sizes.items())
        raise InputError(
            f"{content.path}: would make {rows:,} rows ({shape}), past the limit of {MOST_CELLS:,} cells; "
            "check that its variables share their dimensions, or split it"
        )


def _read_columns(content: Content, dataset: xr.Dataset) -> dict[str, Column]:
    variables = {str(label): variable.to_base_variable() for label, variable in dataset.variables.items()}
    labels, meanings = _find(content, variables)
    chosen = columns.choose(meanings)
    if lacking := columns.absent(set(chosen)):
        spare = [label for label, meaning in zip(labels, meanings, strict=True) if not meaning]
        raise columns.refuse_absent(str(content.path), lacking, spare)
    read = {name: labels[index] for name, index in chosen.items()}
    sizes = {str(name): size for label in read.values() for name, size in variables[label].sizes.items()}
    _check_size(content, sizes, len(read))
    found = {}
    for label, meaning in zip(labels, meanings, strict=True):
        variable = variables[label]
        if meaning and read.get(meaning.name) == label:
            unit = "" if meaning.name in TIME_PARTS and meaning.rank != MAPPED else meaning.unit
            values = _laid_out(_decoded(content, label, meaning, variable), sizes)
            found[meaning.name] = Column(label, unit, meaning.rank, values)
        elif not (meaning and meaning.name in (IGNORE, *TIME_PARTS)) and _is_data(label, variable, sizes):
            content.unread[label] += (
                int(variable.count()) if variable.size <= MOST_CELLS // _LEAST_WIDTH else variable.size
            )
    return found


def _find(content: Content, variables: dict[str, xr.Variable]) -> tuple[list[str], list[Meaning | None]]:
    """By the config, then by standard names as labels, then by CF attributes, and last by the usual names."""
    meanings: dict[str, Meaning | None] = {}
    by_attribute: dict[str, Meaning | None] = {}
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
        elif meaning and meaning.rank > USUAL and standard:  # The file says that it is something else.
            meanings[label] = None
        else:
            meanings[label] = meaning and meaning._replace(unit=unit or meaning.unit)
    meanings |= by_attribute
    sure = {label: meaning.name for label, meaning in meanings.items() if meaning and meaning.rank < USUAL}
    main = {
        label: meaning.name for label, meaning in meanings.items() if meaning and not is_extra(meaning.name)
    }
    # A guess must not multiply the rows of what is sure, nor an extra those of the rest.
    for kept in (sure, sure | main):
        if any(name in VARIABLES or name == "value" for name in kept.values()):
            dimensions = {name for label in kept for name in variables[label].dims}
            for label in meanings:
                if not dimensions.issuperset(variables[label].dims):
                    meanings[label] = None
    return list(meanings), list(meanings.values())


def _decoded(content: Content, label: str, meaning: Meaning, variable: xr.Variable) -> xr.Variable:
    """Times that are numbers become times."""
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


def _laid_out(variable: xr.Variable, sizes: dict[str, int]) -> pd.Series:
    return pd.Series(np.ravel(variable.set_dims(sizes).values))


def _is_data(label: str, variable: xr.Variable, sizes: dict[str, int]) -> bool:
    """Not a coordinate, a grid mapping or the like."""
    return label not in variable.dims and not sizes.keys().isdisjoint(variable.dims)
