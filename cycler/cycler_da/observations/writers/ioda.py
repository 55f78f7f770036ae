"""IODA version 3: a location for each level of each report, and an array for each variable."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from cycler_da import __version__
from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.units import conversion
from cycler_da.core.variables import VARIABLES
from cycler_da.io.formats import netcdf_writing
from cycler_da.observations.formats.ioda import names
from cycler_da.observations.formats.ioda.reader import LARGEST
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.observations.writers.output_table import Losses, OutputTable

# The fill values of JEDI's converters.
_FILLS = {"f4": 9.969209968386869e36, "i4": -2147483647, "i8": -9223372036854775806}
_UNITS = {"refractivity": "N units", "bending_angle": "radians", **names.UNITS}
# UFO's QC flags. An unlisted status gets the flag that UFO gives to any rejection by the user's rules.
_BLACKLISTED = 14
_EFFECTIVE_QC = {
    0: ("used",),
    1: ("passive",),
    10: ("missing",),
    11: ("flagged",),
    12: ("bounds",),
    13: ("outside_domain", "above_model_top", "below_ground", "surface_type", "frozen"),
    _BLACKLISTED: ("blacklist", "land_wind", "channel"),
    15: ("unsupported",),
    16: ("thinned", "duplicate", "redundant"),
    17: ("station_height",),
    18: ("cloudy",),
    19: ("background_check",),
    22: ("buddy_check",),
    26: ("variational_qc",),
    29: ("retrieved",),
    30: ("super_refraction",),
    31: ("superobbed",),
}


def write(output_table: OutputTable, path: Path) -> Losses:
    """Write an IODA file, and return what the format could not hold."""
    losses = _losses(output_table.observations)
    output_table = output_table[losses.written]
    table = output_table.observations
    channel = np.where(table.of_variable("brightness_temperature"), table.column("channel"), np.nan)
    channels = np.unique(channel[~np.isnan(channel)])
    location = _locations(table, channel)
    first = np.unique(location, return_index=True)[1]
    with netcdf_writing.created(path) as file:
        file.setncatts({"_ioda_layout": "ObsGroup", "_ioda_layout_version": np.int32(0)})
        file.source = f"cycler {__version__}"
        file.createDimension("Location", first.size)
        file.createVariable("Location", "i4", "Location")[:] = np.arange(first.size)
        _write_metadata(file, table[first])
        if channels.size:
            file.createDimension("Channel", channels.size)
            file.createVariable("Channel", "i4", "Channel")[:] = channels
            _write_array(file, "MetaData/sensorChannelNumber", "i4", channels, dimensions=("Channel",))
        groups = _groups(output_table)
        for variable, rows in rows_by_name(table.variable):
            cells: tuple[Indices, ...] = (location[rows],)
            if variable == "brightness_temperature" and channels.size:
                cells += (np.searchsorted(channels, channel[rows]),)
            name = names.VARIABLE_NAMES[variable][0]
            si = VARIABLES[variable].units
            factor = conversion(names.UNITS.get(variable, si), si)[0]
            for group, (kind, column) in groups.items():
                values = np.full((first.size, channels.size)[: len(cells)], np.nan)
                values[cells] = column[rows] / factor if kind == "f4" else column[rows]
                units = _UNITS.get(variable, si) if kind == "f4" else None
                _write_array(
                    file, f"{group}/{name}", kind, values, units, ("Location", "Channel")[: len(cells)]
                )
    return losses


def _losses(table: Observations) -> Losses:
    """Decide which rows IODA can hold, and count the values and details that it cannot."""
    losses = Losses(table)
    channel = table.column("channel")
    losses.drop_rows(~table.of_variable(*names.VARIABLE_NAMES))
    losses.drop_rows(~(np.abs(table.value) < LARGEST), "that is missing")
    level = np.where(np.isnan(table.pressure), table.height, table.pressure)
    losses.drop_rows(~table.at_surface & ~(np.abs(level) < LARGEST), "at an impossible level")
    radiance = table.of_variable("brightness_temperature")
    numbered = (channel >= 1) & (channel < 1e5) & (channel == np.round(channel))
    if (radiance & ~np.isnan(channel)).any():
        losses.drop_rows(radiance & ~numbered, "with no channel")
    losses.drop_detail(~radiance & ~np.isnan(channel), "channel")
    for name in table.metadata.keys() - {*names.LOCATION_NAMES, "channel", "flagged"}:
        losses.drop_detail(~np.isnan(table.metadata[name]), name)
    return losses


def _column(table: Observations, name: str) -> Array:
    return getattr(table, name) if hasattr(table, name) else table.column(name)


def _locations(table: Observations, channel: Array) -> Indices:
    """Return each row's location number.

    Rows share a location if all their location metadata agree. A repeated value starts another location.
    """
    columns = (_column(table, name) for name in names.LOCATION_NAMES)
    place = group_numbers(table.time, table.type.codes, table.station.codes, *columns)
    cell = pd.Series(group_numbers(place, table.variable.codes, channel))
    return group_numbers(place, cell.groupby(cell).cumcount().to_numpy())


def _write_metadata(file: netCDF4.Dataset, locations: Observations) -> None:
    """Write the MetaData group from a table that has one row for each location."""
    seconds = locations.time.astype(np.int64)
    _write_array(file, "MetaData/dateTime", "i8", seconds, "seconds since 1970-01-01T00:00:00Z")
    for name, (units, labels) in names.LOCATION_NAMES.items():
        values = _column(locations, name)
        if name == "scan_position" and not np.isnan(values).all():
            _write_array(file, f"MetaData/{labels[0]}", "i4", values)
        elif name in ("latitude", "longitude") or not np.isnan(values).all():
            _write_array(file, f"MetaData/{labels[0]}", "f4", values, units)
    for label, text in ((names.STATION_NAMES[0], locations.station), (names.TYPE_NAME, locations.type)):
        variable = file.createVariable(f"MetaData/{label}", str, "Location", fill_value="")
        variable[:] = np.asarray(text, object)


def _groups(output_table: OutputTable) -> dict[str, tuple[str, Array]]:
    """Return, for each group such as ObsValue, its NetCDF data type and its entry for every row."""
    table = output_table.observations
    groups = {
        "ObsValue": ("f4", table.value),
        "ObsError": ("f4", table.error),
        "PreQC": ("i4", output_table.provider_marks),
        "ObsType": ("i4", _report_types(table)),
    }
    if output_table.has_feedback:
        background, analysis = output_table.numbers("background"), output_table.numbers("analysis")
        flags = output_table.status_codes(_EFFECTIVE_QC, _BLACKLISTED, np.nan)
        groups |= {
            "hofx": ("f4", background),
            "ombg": ("f4", table.value - background),
            "oman": ("f4", table.value - analysis),
            "EffectiveQC": ("i4", flags),
            "EffectiveError": ("f4", np.where(np.isnan(flags), np.nan, table.error)),
        }
    return groups


def _report_types(table: Observations) -> Array:
    """Return NCEP's report type for each row, or NaN where there is none."""
    codes = np.full(len(table), np.nan)
    is_wind = table.of_variable(*(name for name in VARIABLES if "wind" in name))
    for kind, rows in rows_by_name(table.type, ~table.of_variable("brightness_temperature")):
        mass, wind = ((*listed, np.nan)[0] for listed in names.REPORT_TYPES.get(kind, ((), ())))
        codes[rows] = np.where(is_wind[rows], wind, mass)
    return codes


def _write_array(
    file: netCDF4.Dataset,
    label: str,
    kind: Any,
    values: Array,
    units: str | None = None,
    dimensions: tuple[str, ...] = ("Location",),
) -> None:
    """Write a compressed array, with JEDI's fill value for NaN and for values too large to store."""
    variable = file.createVariable(label, kind, dimensions, "zlib", complevel=1, fill_value=_FILLS[kind])
    variable[...] = np.where(np.abs(values) < abs(_FILLS[kind]), values, _FILLS[kind]).astype(kind)
    if units:
        variable.units = units
