"""Reading a field's valid times, and the position of each in the file."""

import re
from collections.abc import Hashable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.times import parse_time
from cycler_da.core.units import conversion
from cycler_da.io.cf.attributes import attribute, coordinates_of, plain, require_variable
from cycler_da.io.options import BackgroundOptions

Position = dict[Hashable, int]  # An index along each of some dimensions.
_TIME_NAMES = re.compile(r"(valid_?|x)?times?(tep)?\d*|t|date|step|ts")


class ValidTimes(NamedTuple):
    """A variable's valid times.

    `axis` names the time coordinate and `units` are its units. `positions` gives the index of each time along
    `dims`. `bounds` gives the averaging period of each time, where the file has one. If the times cannot be
    read, `positions` is empty and `dims` holds the dimensions that are named like a time axis.
    """

    axis: Hashable | None
    dims: tuple[Hashable, ...]
    positions: dict[datetime, Position]
    bounds: dict[datetime, tuple[datetime, datetime]]
    units: str = ""


def read_times(
    dataset: xr.Dataset, variable: xr.DataArray, dims: set[Hashable], options: BackgroundOptions, origin: str
) -> ValidTimes:
    """Find and decode a variable's time coordinate, among its non-horizontal dimensions `dims`.

    The axis that the config names is tried first, then `valid_time`, and a forecast reference time last. The
    forecast period is added to a reference time.
    """
    require_variable(dataset, options.axes.time, origin, "axes.time")
    axes = [axis for axis in coordinates_of(dataset, variable) if set(axis.dims) <= dims]
    axes.sort(
        key=lambda axis: (axis.name != options.axes.time, axis.name != "valid_time", _is_reference_time(axis))
    )
    for axis in axes:
        is_named = axis.name == options.axes.time or bool(_TIME_NAMES.fullmatch(plain(axis.name)))
        units = options.time_units if is_named and options.time_units else attribute(axis, "units")
        if (times := _decode(axis, units, is_named)) is None:
            if is_named and options.time_units:
                raise InputError(
                    f"{origin}: '{axis.name}' holds no times in {units}; write background.time_units as in "
                    "'hours since 1996-01-05 00:00'"
                )
            continue
        valid = xr.DataArray(times, dims=axis.dims)
        bounds = {}
        if axis.name not in ("valid_time", options.axes.time) and (
            _is_reference_time(axis) or "step" in dims
        ):
            valid = valid + _forecast_period(axes)
        elif (bounds_name := attribute(axis, "bounds")) in dataset.variables:
            spans = _decode(dataset[bounds_name].assign_attrs(calendar=attribute(axis, "calendar")), units)
            if spans is not None and spans.size == 2 * times.size:
                bounds = dict(
                    zip(times.ravel().tolist(), map(tuple, spans.reshape(-1, 2).tolist()), strict=True)
                )
        moments = valid.values.astype("datetime64[s]")
        positions = {
            moments[index].item(): dict(zip(valid.dims, index, strict=True))
            for index in np.ndindex(moments.shape)
            if not np.isnat(moments[index])
        }
        return ValidTimes(axis.name, valid.dims, positions, bounds, units)
    likely_dims = tuple(dim for dim in variable.dims if dim in dims and _TIME_NAMES.fullmatch(plain(dim)))
    return ValidTimes(None, likely_dims, {}, {})


def read_starts(dataset: xr.Dataset) -> xr.DataArray | None:
    """Return the forecast reference times, or None if the file has none."""
    for name in dataset.variables:
        axis = dataset[name]
        is_start = _is_reference_time(axis) or (name == "time" and "step" in dataset.variables)
        if is_start and axis.ndim < 2 and (starts := _decode(axis, attribute(axis, "units"))) is not None:
            return xr.DataArray(starts, dims=axis.dims)
    return None


def _is_reference_time(axis: xr.DataArray) -> bool:
    return attribute(axis, "standard_name") == "forecast_reference_time" or "ref" in plain(axis.name)


def _forecast_period(axes: list[xr.DataArray]) -> xr.DataArray:
    """Return the lead times that one of `axes` holds, or zero if none does."""
    for axis in axes:
        if attribute(axis, "standard_name") == "forecast_period" or axis.name == "step":
            values = axis.values
            with suppress(ValueError):
                if values.dtype.kind != "m":
                    values = np.round(values * conversion(attribute(axis, "units") or "hour", "s")[0])
                return xr.DataArray(np.asarray(values).astype("timedelta64[s]"), dims=axis.dims)
    return xr.DataArray(np.timedelta64(0, "s"))


def _decode(axis: xr.DataArray, units: str, may_be_text: bool = False) -> Array | None:
    """Decode a time coordinate to datetime64[s], or return None if it holds no times.

    Times are rounded to the minute, because floating point blurs the seconds. A date in another calendar is
    read as the Gregorian date with the same numbers.
    """
    with suppress(ValueError, OverflowError, TypeError, AttributeError):
        values = np.ravel(axis.values)
        if values.dtype.kind == "M":
            times = values.astype("datetime64[s]").tolist()
        elif values.dtype.kind in "fiu" and " since " in units.lower():
            dates = netCDF4.num2date(values, *_units_and_calendar(axis, units))
            times = list(map(_as_gregorian, np.asarray(dates)))
        elif values.dtype.kind == "O" and hasattr(values[0], "timetuple"):
            times = list(map(_as_gregorian, values))
        elif values.dtype.kind in "SUO" and may_be_text:
            times = [parse_time(text.replace("_", "T")) for text in values.astype(str)]
        else:
            return None
        rounded = [time and (time + timedelta(seconds=30)).replace(second=0) for time in times]
        if any(rounded):
            return np.array(rounded, "datetime64[s]").reshape(axis.shape)
    return None


def _units_and_calendar(axis: xr.DataArray, units: str) -> tuple[str, Any]:
    """Spell a time axis's units and calendar in the letter case that cftime accepts."""
    step, _, epoch = units.lower().partition(" since ")
    return f"{step} since {epoch.upper()}", attribute(axis, "calendar").lower() or "standard"


def _as_gregorian(date: Any) -> datetime | None:
    """Convert a cftime date. Returns None for a date such as 30 February in a 360-day calendar."""
    with suppress(ValueError):
        return datetime(*date.timetuple()[:6])
    return None


def with_expver(times: ValidTimes, variable: xr.DataArray, plane: set[Hashable]) -> ValidTimes:
    """Add to each time's position the ERA5 `expver` that holds its values.

    An ERA5 file that reaches into recent months has each time under one `expver`, and NaN under the other.
    One row of the grid is read to find which.
    """
    column_dim = max(plane, key=variable.dims.index)
    other_dims = set(variable.dims) - {"expver", column_dim, *times.dims}
    row = variable.variable.isel({dim: variable.sizes[dim] // 2 for dim in other_dims}).load()
    has_values = row.notnull().any(set(row.dims) - {"expver", *times.dims})
    positions = {
        time: at | {"expver": int(has_values.isel(at).values.argmax())}
        for time, at in times.positions.items()
    }
    return times._replace(dims=(*times.dims, "expver"), positions=positions)


def encode_time(axis: xr.DataArray, units: str, time: datetime) -> Array | None:
    """Return the values with which `axis` would stand for `time`, or None if it cannot express that."""
    if axis.dtype.kind == "M":
        return np.full(axis.shape, np.datetime64(time, "ns"))
    with suppress(ValueError):
        if " since " in units.lower() and not _is_reference_time(axis):
            return np.full(axis.shape, netCDF4.date2num(time, *_units_and_calendar(axis, units)), float)
    return None
