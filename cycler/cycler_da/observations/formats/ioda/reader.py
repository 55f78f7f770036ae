"""JEDI's IODA files, versions 1 to 3: arrays along `Location`, in groups such as ObsValue and ObsError."""

import contextlib
import logging
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.errors import InputError
from cycler_da.core.units import conversion
from cycler_da.core.variables import VARIABLES
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.ioda import names
from cycler_da.observations.formats.ioda.file import IodaArray, IodaFile, is_ioda, load
from cycler_da.observations.formats.ioda.times import seconds_since_1970
from cycler_da.observations.formats.ioda.types import file_type, from_report_types
from cycler_da.observations.formats.placement import SURFACE_TYPES, assign_levels
from cycler_da.observations.formats.sheet.names import is_extra
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)

LARGEST = 1e8  # GSI marks what is missing by this and by larger powers of ten.
_VARIABLES = {names.key(label): name for name, labels in names.VARIABLE_NAMES.items() for label in labels}
_PERIODS = {names.key(label): seconds for label, seconds in names.PERIODS.items()}
# A name's ending may give a height above the ground or, in version 1, the channel.
_NAME = re.compile(r"(.*?)(at\d+m)?(\d{0,9})", re.DOTALL)
# Converters of BUFR put a value's level under ObsValue.
_LEVELS = {"pressure": ("pressure", "air_pressure"), "height": ("height", "altitude", "geopotentialHeight")}
_NO_UNITS = ("", "unknown", "none", "unitless", "dimensionless", "n", "n units", "n-units", "n_units")
_SATELLITE_VARIABLES = ("brightness_temperature", "refractivity", "bending_angle")
_CHANNEL_DIMENSIONS = ("Channel", "nchans")


@dataclass(frozen=True)
class _FilledCells:
    """The cells that hold a value in an array of shape (location, ...), by their flat index."""

    shape: tuple[int, ...]
    index: Indices

    @property
    def location(self) -> Indices:
        return self.index // max(int(np.prod(self.shape[1:])), 1)

    def take(self, values: Any) -> Any:
        """Return another array's values at these cells, or NaN if its shape does not fit.

        The array may have one value for each cell, for each location, or for the whole file.
        """
        if values is not None and values.shape[:1] == self.shape[:1]:
            if values.size == np.prod(self.shape):
                return values.ravel()[self.index]
            if values.size == self.shape[0]:
                return values.ravel()[self.location]
        if values is not None and values.size == 1:
            return values.ravel()[np.zeros_like(self.index)]
        return np.full(self.index.size, np.nan)


def recognises(content: FileContent) -> bool:
    return is_ioda(content)


def read(content: FileContent) -> Observations:
    """Read an IODA file into a table, in the order of its locations."""
    file = load(content)
    observed = _observed_arrays(file, content)
    if not observed:
        if not content.unread:
            log.warning("%s: is empty", content.path)
        return Observations.build(value=[])
    location_columns = _location_columns(file)
    kind = file_type(file, {variable for variable, _ in observed}, content.options.type)
    if kind in SURFACE_TYPES and all(variable != "surface_air_pressure" for variable, _ in observed):
        pressure = file.find("ObsValue", *_LEVELS["pressure"])
        observed += [("surface_air_pressure", pressure)] if pressure else []
    parts = [_rows(file, variable, array, location_columns, kind) for variable, array in observed]
    tables, locations = zip(*parts, strict=True)
    table = Observations.concatenate(tables)
    if not file.metadata(names.TYPE_NAME):  # Files that cycler wrote already have their levels right.
        stated_surface = np.repeat([_parse_name(array)[1] for _, array in observed], list(map(len, tables)))
        table = assign_levels(table, stated_surface, content.path)
    order = np.argsort(np.concatenate(locations), kind="stable")
    return _drop_timeless(table[order], content)


def _parse_name(array: IodaArray) -> tuple[str | None, bool, float]:
    """Return the variable that an array's name stands for, whether it is at the surface, and its channel."""
    match = _NAME.fullmatch(names.key(array.name))
    assert match
    return _VARIABLES.get(match[1]), bool(match[2]), float(match[3] or "nan")


def _observed_arrays(file: IodaFile, content: FileContent) -> list[tuple[str, IodaArray]]:
    """Return the ObsValue arrays that hold a known variable, and count the other values as unread."""
    observed = []
    levels = {names.key(label) for labels in _LEVELS.values() for label in labels}
    for name, array in file.groups["obsvalue"].items():
        count = int((np.abs(array.numbers) < LARGEST).sum())
        variable = _parse_name(array)[0]
        if count and variable and _is_readable(file, variable, array):
            observed.append((variable, array))
        elif count and name not in levels:
            content.unread[array.name] += count
    return observed


def _is_readable(file: IodaFile, variable: str, array: IodaArray) -> bool:
    """Return False for an extra variable, such as rain, whose unit cannot be converted.

    The extra is then skipped, so that the file's other values are still read.
    """
    with contextlib.suppress(InputError):
        return bool(_conversion(file, array, VARIABLES[variable].units))
    return not is_extra(variable)


def _location_columns(file: IodaFile) -> dict[str, Any]:
    """Return the table's columns that MetaData gives, in the shapes that they have in the file."""
    location_columns: dict[str, Any] = {"time": seconds_since_1970(file)}
    for column, (units, labels) in names.LOCATION_NAMES.items():
        array = file.metadata(*labels) or file.find("ObsValue", *_LEVELS.get(column, ()))
        if array:
            numbers = _in_units(file, array, units)
            # In a file that cycler wrote, a level of -999 or less is a gross error, and must not become a
            # surface value.
            is_foreign = not file.metadata(names.TYPE_NAME)
            location_columns[column] = np.where(is_foreign & (numbers <= -999), np.nan, numbers)
        elif column in ("latitude", "longitude"):
            raise InputError(f"{file.path}: has no MetaData/{column}; add it")
    station = _stations(file)
    location_columns["station"] = pd.Categorical(station) if station.ndim == 1 else station
    if stated := file.metadata(names.TYPE_NAME):
        location_columns["type"] = pd.Categorical([name.lower() or "unknown" for name in stated.text.ravel()])
    return location_columns


def _stations(file: IodaFile) -> Array:
    """Return each location's station, or else its satellite. An occultation adds its profile number."""
    station = np.array([""], object)
    for label in (*names.STATION_NAMES, *names.SATELLITE_NAMES):
        if (array := file.metadata(label)) and (station.size == 1 or station.shape == array.values.shape):
            station = np.where(station == "", array.text, station)
    profile = file.metadata("sequenceNumber", "record_number")
    is_occultation = file.metadata(*names.LOCATION_NAMES["radius_of_curvature"][1])
    if profile and is_occultation and station.shape in ((1,), profile.values.shape):
        return np.where(station == "", station, station + "_") + profile.text
    return station


def _rows(
    file: IodaFile, variable: str, array: IodaArray, location_columns: dict[str, Any], kind: str
) -> tuple[Observations, Indices]:
    """Return one ObsValue array as table rows, and the location of each row."""
    definition = VARIABLES[variable]
    latitude = location_columns["latitude"]
    if latitude.size != 1 and array.values.shape[0] != latitude.shape[0]:
        raise InputError(
            f"{file.path}: {array.label} has {array.values.shape[0]} rows, but MetaData/latitude has "
            f"{latitude.shape[0]}; make Location its first dimension"
        )
    factor, offset = _conversion(file, array, definition.units)
    if variable in names.UNITS and array.units.lower() in _NO_UNITS:
        factor, offset = conversion(names.UNITS[variable], definition.units)
    cells = _FilledCells(array.values.shape, np.flatnonzero(np.abs(array.numbers) < LARGEST))
    value = cells.take(array.numbers)
    if variable == "relative_humidity" and factor == 1 and np.median(value) > 1.5:
        factor = 0.01  # Per cent, which older files leave unsaid.
    columns = {name: cells.take(values) for name, values in location_columns.items()}
    columns["value"] = value * factor + offset * (not definition.is_difference)
    if period := _PERIODS.get(names.key(array.name)):
        columns["period"] = period
    if error := file.find("ObsError", array.name):
        has_other_unit = error.units.lower() not in (*_NO_UNITS, array.units.lower())
        errors = cells.take(error.numbers)
        errors = np.where((errors > 0) & (errors < LARGEST), errors, np.nan)
        columns["error"] = errors * (
            _conversion(file, error, definition.units)[0] if has_other_unit else factor
        )
    if marks := file.find("PreQC", array.name) or file.find("QualityMarker", array.name):
        # NCEP's marks are good up to 3. Satellite data has GSI's reasons instead, of either sign.
        mark = cells.take(marks.numbers)
        bad = np.abs(mark) > 0 if variable in _SATELLITE_VARIABLES else mark > 3
        columns["flagged"] = np.where(bad, 1, np.nan)
    if variable == "brightness_temperature":
        columns["channel"] = _channels(file, array, cells)
    if "type" not in columns:
        codes = file.find("ObsType", array.name) or file.metadata("prepbufrReportType", "observationTypeNum")
        columns["type"] = kind
        if codes and variable not in _SATELLITE_VARIABLES:
            columns["type"] = from_report_types(cells.take(codes.numbers), kind)
    for name in ("type", "station"):
        # The array's shape does not fit the values.
        if isinstance(columns[name], np.ndarray) and columns[name].dtype.kind == "f":
            columns[name] = kind if name == "type" else ""
    columns["time"] = columns["time"].astype("datetime64[s]")
    table = Observations.build(**columns, variable=variable)
    if variable == "geopotential_height" and not file.metadata(names.TYPE_NAME):
        placed = ~np.isnan(table.pressure)  # Without a pressure it only says where the other values are.
        return table[placed].replace(height=np.nan), cells.location[placed]
    return table, cells.location


def _channels(file: IodaFile, array: IodaArray, cells: _FilledCells) -> Any:
    """Return each value's channel, from the metadata, the array's name or the position in the array."""
    listed = [file.metadata("sensorChannelNumber", "channel"), file.find("", *_CHANNEL_DIMENSIONS)]
    if array.values.ndim != 2:
        named = _parse_name(array)[2]
        return cells.take(listed[0].numbers) if listed[0] and np.isnan(named) else named
    count = array.values.shape[1]
    for numbers in (candidate.numbers for candidate in listed if candidate):
        if numbers.shape == (count,) and (numbers > 0).all():
            return numbers[cells.index % count]
        if numbers.shape == array.values.shape:
            return cells.take(numbers)
    return cells.index % count + 1


def _conversion(file: IodaFile, array: IodaArray, target: str) -> tuple[float, float]:
    """Return the factor and offset from an array's units to `target`. No stated unit means no conversion."""
    if array.units.lower() in _NO_UNITS or (target == "1" and array.group != "ObsValue"):
        return 1.0, 0.0
    for spelling in (array.units, array.units.lower()):
        try:
            return conversion(spelling, target)
        except ValueError:
            pass
    raise InputError(
        f"{file.path}: {array.label}: the unit '{array.units[:40]}' cannot be converted to {target}; "
        "correct its `units`"
    )


def _in_units(file: IodaFile, array: IodaArray, target: str) -> Array:
    """Return an array's numbers in the `target` units, with NaN for GSI's missing values."""
    factor, offset = _conversion(file, array, target)
    return np.where(np.abs(array.numbers) < LARGEST, array.numbers * factor + offset, np.nan)


def _drop_timeless(table: Observations, content: FileContent) -> Observations:
    """Drop the values with no time, with a warning. Refuse a file in which no value has a time."""
    timeless = np.isnat(table.time)
    if timeless.any() and timeless.all():
        raise InputError(f"{content.path}: MetaData/dateTime gives no value a time; fill it in")
    if timeless.any():
        log.warning("%s: %d values have no time, and are not read", content.path, timeless.sum())
    return table[~timeless]
