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
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.formats.ioda import names
from cycler_da.observations.formats.ioda.file import IodaFile, Stored, is_ioda, load
from cycler_da.observations.formats.ioda.times import seconds_since_1970
from cycler_da.observations.formats.ioda.types import file_type, from_report_types
from cycler_da.observations.formats.placement import SURFACE_TYPES, settle_levels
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
class _Cells:
    """The filled cells of an array of (location, ...), by their flat index."""

    shape: tuple[int, ...]
    index: Indices

    @property
    def location(self) -> Indices:
        return self.index // max(int(np.prod(self.shape[1:])), 1)

    def take(self, array: Any) -> Any:
        """Another array at these cells, if it has a value for each cell, each location, or the whole file."""
        if array is not None and array.shape[:1] == self.shape[:1]:
            if array.size == np.prod(self.shape):
                return array.ravel()[self.index]
            if array.size == self.shape[0]:
                return array.ravel()[self.location]
        if array is not None and array.size == 1:
            return array.ravel()[np.zeros_like(self.index)]
        return np.full(self.index.size, np.nan)


def recognises(content: Content) -> bool:
    return is_ioda(content)


def read(content: Content) -> Observations:
    file = load(content)
    found = _observed(file, content)
    if not found:
        if not content.unread:
            log.warning("%s: is empty", content.path)
        return Observations.build(value=[])
    places = _places(file)
    kind = file_type(file, {variable for variable, _ in found}, content.options.type)
    if kind in SURFACE_TYPES and all(variable != "surface_air_pressure" for variable, _ in found):
        pressure = file.find("ObsValue", *_LEVELS["pressure"])
        found += [("surface_air_pressure", pressure)] if pressure else []
    parts = [_rows(file, variable, stored, places, kind) for variable, stored in found]
    tables, locations = zip(*parts, strict=True)
    table = Observations.concatenate(tables)
    if not file.metadata(names.TYPE_NAME):  # Files written here have their levels as the table had them.
        said_surface = np.repeat([_parts(stored)[1] for _, stored in found], list(map(len, tables)))
        table = settle_levels(table, said_surface, content.path)
    order = np.argsort(np.concatenate(locations), kind="stable")
    return _with_times(table[order], content)


def _parts(stored: Stored) -> tuple[str | None, bool, float]:
    """From an array's name: its variable, whether it is at the surface, and its channel."""
    match = _NAME.fullmatch(names.key(stored.name))
    assert match
    return _VARIABLES.get(match[1]), bool(match[2]), float(match[3] or "nan")


def _observed(file: IodaFile, content: Content) -> list[tuple[str, Stored]]:
    """The arrays under ObsValue that hold a known variable. The values of the others are counted."""
    found = []
    levels = {names.key(label) for labels in _LEVELS.values() for label in labels}
    for name, stored in file.groups["obsvalue"].items():
        count = int((np.abs(stored.numbers) < LARGEST).sum())
        variable = _parts(stored)[0]
        if count and variable and _is_readable(file, variable, stored):
            found.append((variable, stored))
        elif count and name not in levels:
            content.unread[stored.name] += count
    return found


def _is_readable(file: IodaFile, variable: str, stored: Stored) -> bool:
    """An extra in a unit of its own is passed over, lest it should cost the file its other values."""
    with contextlib.suppress(InputError):
        return bool(_conversion(file, stored, VARIABLES[variable].units))
    return not is_extra(variable)


def _places(file: IodaFile) -> dict[str, Any]:
    """The table's columns that MetaData gives, in the file's own shapes."""
    places: dict[str, Any] = {"time": seconds_since_1970(file)}
    for column, (units, labels) in names.LOCATION_NAMES.items():
        stored = file.metadata(*labels) or file.find("ObsValue", *_LEVELS.get(column, ()))
        if stored:
            numbers = _in_units(file, stored, units)
            # In a file written here, such a level is a fault that must not turn into "at the surface".
            is_foreign = not file.metadata(names.TYPE_NAME)
            places[column] = np.where(is_foreign & (numbers <= -999), np.nan, numbers)
        elif column in ("latitude", "longitude"):
            raise InputError(f"{file.path}: has no MetaData/{column}; add it")
    station = _stations(file)
    places["station"] = pd.Categorical(station) if station.ndim == 1 else station
    if stated := file.metadata(names.TYPE_NAME):
        places["type"] = pd.Categorical([name.lower() or "unknown" for name in stated.text.ravel()])
    return places


def _stations(file: IodaFile) -> Array:
    """A satellite stands for the station of its values. An occultation adds its profile's number."""
    station = np.array([""], object)
    for label in (*names.STATION_NAMES, *names.SATELLITE_NAMES):
        if (stored := file.metadata(label)) and (station.size == 1 or station.shape == stored.values.shape):
            station = np.where(station == "", stored.text, station)
    profile = file.metadata("sequenceNumber", "record_number")
    is_occultation = file.metadata(*names.LOCATION_NAMES["radius_of_curvature"][1])
    if profile and is_occultation and station.shape in ((1,), profile.values.shape):
        return np.where(station == "", station, station + "_") + profile.text
    return station


def _rows(
    file: IodaFile, variable: str, stored: Stored, places: dict[str, Any], kind: str
) -> tuple[Observations, Indices]:
    """One array's values as rows, and the location of each."""
    known = VARIABLES[variable]
    latitude = places["latitude"]
    if latitude.size != 1 and stored.values.shape[0] != latitude.shape[0]:
        raise InputError(
            f"{file.path}: {stored.label} has {stored.values.shape[0]} rows, but MetaData/latitude has "
            f"{latitude.shape[0]}; make Location its first dimension"
        )
    factor, offset = _conversion(file, stored, known.units)
    if variable in names.UNITS and stored.units.lower() in _NO_UNITS:
        factor, offset = conversion(names.UNITS[variable], known.units)
    cells = _Cells(stored.values.shape, np.flatnonzero(np.abs(stored.numbers) < LARGEST))
    value = cells.take(stored.numbers)
    if variable == "relative_humidity" and factor == 1 and np.median(value) > 1.5:
        factor = 0.01  # Per cent, which older files leave unsaid.
    columns = {name: cells.take(array) for name, array in places.items()}
    columns["value"] = value * factor + offset * (not known.is_difference)
    if period := _PERIODS.get(names.key(stored.name)):
        columns["period"] = period
    if error := file.find("ObsError", stored.name):
        own = error.units.lower() not in (*_NO_UNITS, stored.units.lower())
        errors = cells.take(error.numbers)
        errors = np.where((errors > 0) & (errors < LARGEST), errors, np.nan)
        columns["error"] = errors * (_conversion(file, error, known.units)[0] if own else factor)
    if marks := file.find("PreQC", stored.name) or file.find("QualityMarker", stored.name):
        # NCEP's marks are good up to 3. Satellite data has GSI's reasons instead, of either sign.
        mark = cells.take(marks.numbers)
        bad = np.abs(mark) > 0 if variable in _SATELLITE_VARIABLES else mark > 3
        columns["flagged"] = np.where(bad, 1, np.nan)
    if variable == "brightness_temperature":
        columns["channel"] = _channels(file, stored, cells)
    if "type" not in columns:
        codes = file.find("ObsType", stored.name) or file.metadata("prepbufrReportType", "observationTypeNum")
        columns["type"] = kind
        if codes and variable not in _SATELLITE_VARIABLES:
            columns["type"] = from_report_types(cells.take(codes.numbers), kind)
    for name in ("type", "station"):
        if isinstance(columns[name], np.ndarray) and columns[name].dtype.kind == "f":  # It fits no cell.
            columns[name] = kind if name == "type" else ""
    columns["time"] = columns["time"].astype("datetime64[s]")
    table = Observations.build(**columns, variable=variable)
    if variable == "geopotential_height" and not file.metadata(names.TYPE_NAME):
        placed = ~np.isnan(table.pressure)  # Without a pressure it only says where the other values are.
        return table[placed].replace(height=np.nan), cells.location[placed]
    return table, cells.location


def _channels(file: IodaFile, stored: Stored, cells: _Cells) -> Any:
    listed = [file.metadata("sensorChannelNumber", "channel"), file.find("", *_CHANNEL_DIMENSIONS)]
    if stored.values.ndim != 2:
        named = _parts(stored)[2]
        return cells.take(listed[0].numbers) if listed[0] and np.isnan(named) else named
    count = stored.values.shape[1]
    for numbers in (given.numbers for given in listed if given):
        if numbers.shape == (count,) and (numbers > 0).all():
            return numbers[cells.index % count]
        if numbers.shape == stored.values.shape:
            return cells.take(numbers)
    return cells.index % count + 1


def _conversion(file: IodaFile, stored: Stored, target: str) -> tuple[float, float]:
    if stored.units.lower() in _NO_UNITS or (target == "1" and stored.group != "ObsValue"):
        return 1.0, 0.0
    for spelling in (stored.units, stored.units.lower()):
        try:
            return conversion(spelling, target)
        except ValueError:
            pass
    raise InputError(
        f"{file.path}: {stored.label}: the unit '{stored.units[:40]}' cannot be converted to {target}; "
        "correct its `units`"
    )


def _in_units(file: IodaFile, stored: Stored, target: str) -> Array:
    factor, offset = _conversion(file, stored, target)
    return np.where(np.abs(stored.numbers) < LARGEST, stored.numbers * factor + offset, np.nan)


def _with_times(table: Observations, content: Content) -> Observations:
    timeless = np.isnat(table.time)
    if timeless.any() and timeless.all():
        raise InputError(f"{content.path}: MetaData/dateTime gives no value a time; fill it in")
    if timeless.any():
        log.warning("%s: %d values have no time, and are not read", content.path, timeless.sum())
    return table[~timeless]
