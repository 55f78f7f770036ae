"""Soundings from the Integrated Global Radiosonde Archive, version 2: a header line, then a line a level."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.constants import FREEZING
from cycler_da.core.errors import InputError
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.fixed_width.columns import YEARS, FixedWidthLines, plain_bytes
from cycler_da.observations.formats.quantities import Quantity, nan_unless, station_names, tabulate
from cycler_da.observations.formats.times import DAY, midnight
from cycler_da.observations.table import Observations

_HEADER = re.compile(rb"[\r\n]*#[!-~]{11} \d{4} [ \d]\d [ \d]\d [ \d]\d [ \d]{3}\d ")
_HEADER_LENGTH, _LEVEL_LENGTH, _DERIVED_HEADER_LENGTH = 71, 51, 157
_HEADER_COLUMNS = {
    "year": (14, 17),
    "month": (19, 20),
    "day": (22, 23),
    "hour": (25, 26),
    "release": (28, 31),
    "levels": (33, 36),
    "latitude": (56, 62),
    "longitude": (64, 71),
}
_LEVEL_COLUMNS = {
    "kind": (1, 2),
    "elapsed": (4, 8),
    "pressure": (10, 15),
    "height": (17, 21),
    "temperature": (23, 27),
    "humidity": (29, 33),
    "depression": (35, 39),
    "direction": (41, 45),
    "speed": (47, 51),
}
_MEASURED = ("temperature", "humidity", "depression", "direction", "speed")
_MISSING, _REMOVED = -9999, -8888
_SURFACE = 1  # The second digit of a level's kind.


class _Soundings(NamedTuple):
    """The header fields of each sounding, and whether its header is readable."""

    rows: Indices  # Of the header lines.
    fields: dict[str, Array]
    date: Array  # 00 UTC, in seconds since 1970.
    readable: Mask


def recognises(content: FileContent) -> bool:
    """Return whether the file starts with the header line of an IGRA sounding."""
    return _HEADER.match(plain_bytes(content.data[:400])) is not None


def read(content: FileContent) -> Observations:
    """Read an IGRA station file. A sounding with no temperatures has the type `pilot`."""
    lines = FixedWidthLines(plain_bytes(content.data))
    damage = Damage(content, "line")
    if lines.length[0] == _DERIVED_HEADER_LENGTH:
        raise InputError(
            f"{content.path}: holds IGRA's derived parameters; give the station's -data.txt file"
        )
    soundings = _soundings(lines, damage)
    sounding_index, level = _levels(lines, soundings, damage)
    damage.report(len(sounding_index), "levels", lines.total)

    count = len(soundings.rows)
    surface = level["kind"] % 10 == _SURFACE
    pressure, height = level["pressure"], level["height"]
    elevation = np.full(count, np.nan)
    elevation[sounding_index[surface]] = height[surface]
    has_temperatures = np.bincount(sounding_index, ~np.isnan(level["temperature"]), count) > 0
    time = _times(soundings, sounding_index, level["elapsed"])
    unplaced = np.isnat(time) | ~surface & np.isnan(pressure) & np.isnan(height)
    content.unread["values with no time or level"] += sum(
        int(np.isfinite(level[name][unplaced]).sum()) for name in _MEASURED
    )
    for name in (*_MEASURED, "pressure", "height"):
        level[name][unplaced] = np.nan
    by_pressure = ~surface & ~np.isnan(pressure)
    coordinates = {
        "time": time,
        "type": pd.Categorical(["pilot", "radiosonde"])[has_temperatures[sounding_index].astype(np.int8)],
        "station": station_names(lines.text(soundings.rows, 2, 12))[sounding_index],
        "latitude": soundings.fields["latitude"][sounding_index] / 1e4,
        "longitude": soundings.fields["longitude"][sounding_index] / 1e4,
        "elevation": elevation[sounding_index],
        "pressure": nan_unless(by_pressure, pressure),
        "height": nan_unless(~surface & ~by_pressure, height),
    }
    quantities = [
        Quantity("surface_air_pressure", nan_unless(surface, pressure)),
        Quantity("geopotential_height", nan_unless(by_pressure, height)),
        Quantity("air_temperature", level["temperature"] / 10 + FREEZING),
        Quantity("relative_humidity", level["humidity"] / 1000),
        Quantity("dew_point_depression", level["depression"] / 10),
        Quantity("wind_speed", level["speed"] / 10),
        Quantity("wind_from_direction", level["direction"]),
    ]
    return tabulate(coordinates, quantities)


def _soundings(lines: FixedWidthLines, damage: Damage) -> _Soundings:
    """Parse the header lines, and note the corrupt ones in `damage`."""
    rows = np.flatnonzero(lines.text(np.arange(len(lines)), 1, 1) == b"#")
    fields = {name: lines.numbers(rows, *columns) for name, columns in _HEADER_COLUMNS.items()}
    date = midnight(fields["year"], fields["month"], fields["day"], YEARS)
    readable = (lines.length[rows] == _HEADER_LENGTH) & np.isfinite(sum(fields.values())) & ~np.isnan(date)
    if (corrupt := rows[~readable]).size:
        damage.note(lines.number[corrupt[0]], "a sounding's header is cut short or corrupt", corrupt.size)
    return _Soundings(rows, fields, date, readable)


def _levels(
    lines: FixedWidthLines, soundings: _Soundings, damage: Damage
) -> tuple[Indices, dict[str, Array]]:
    """Return the index of each readable level's sounding, and the level's fields in the file's units."""
    stated = soundings.fields["levels"]
    line_count = np.diff(soundings.rows, append=len(lines)) - 1
    if (wrong := np.flatnonzero(soundings.readable & (stated != line_count))).size:
        first = wrong[0]
        cause = f"a sounding has {line_count[first]} lines for its {stated[first]:.0f} levels"
        if first == len(line_count) - 1 and line_count[first] < stated[first]:
            cause = f"the file is cut short: {cause}"
        damage.note(lines.number[soundings.rows[first]], cause, wrong.size)
    # Lines past the stated number follow a lost header, and belong to some other day.
    kept = np.where(soundings.readable, np.clip(stated, 0, line_count), 0).astype(np.int64)
    sounding_index = np.repeat(np.arange(len(kept)), kept)
    rows = np.arange(len(sounding_index)) + (soundings.rows + 1 - np.cumsum(kept) + kept)[sounding_index]
    fields = {name: lines.numbers(rows, *columns) for name, columns in _LEVEL_COLUMNS.items()}
    is_valid = (lines.length[rows] == _LEVEL_LENGTH) & np.isfinite(sum(fields.values()))
    if (corrupt := rows[~is_valid]).size:
        damage.note(lines.number[corrupt[0]], "a level is cut short or corrupt", corrupt.size)
    for name, values in fields.items():
        fields[name] = np.where((values == _MISSING) | (values == _REMOVED), np.nan, values)[is_valid]
    return sounding_index[is_valid], fields


def _times(soundings: _Soundings, sounding_index: Indices, elapsed: Array) -> Array:
    """Return each level's time: the release time plus the elapsed time, or the nominal hour, or NaT."""
    hour, release = (nan_unless(soundings.readable, soundings.fields[name]) for name in ("hour", "release"))
    nominal = nan_unless((hour >= 0) & (hour < 24), 3600 * hour)
    hour, minute = np.divmod(release, 100)
    release = nan_unless((hour >= 0) & (hour < 24), 3600 * hour + 60 * np.where(minute < 60, minute, 0))
    # The release time has no date, and a 00 UTC sounding is usually released on the day before.
    release += DAY * np.nan_to_num(np.round((nominal - release) / DAY))
    minutes, seconds = np.divmod(np.where(elapsed > 0, elapsed, 0), 100)
    seconds = np.where(
        np.isnan(release[sounding_index]),
        nominal[sounding_index],
        release[sounding_index] + 60 * minutes + seconds,
    )
    return (soundings.date[sounding_index] + np.trunc(seconds)).astype("datetime64[s]")
