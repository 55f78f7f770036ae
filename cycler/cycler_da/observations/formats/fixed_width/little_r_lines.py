"""Splitting the lines of a little_r file into reports. Fields may touch, so they are found by column."""

import re
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.fixed_width.columns import YEARS, FixedWidthLines
from cycler_da.observations.formats.quantities import nan_unless
from cycler_da.observations.formats.times import midnight

SSMI_CHANNELS = ("19V", "19H", "22V", "37V", "37H", "85V", "85H")
# From column 341. Many writers stop after the ceiling, or after the water.
_HEADER_FIELDS = (
    *(
        "sea-level pressure",
        "reference pressure",
        "ground temperature",
        "sea temperature",
        "surface pressure",
    ),
    *("precipitation", "maximum temperature", "minimum temperature", "night minimum temperature"),
    *("3 h pressure change", "24 h pressure change", "cloud cover", "ceiling", "precipitable water"),
    *SSMI_CHANNELS,
)
_LEVEL_FIELDS = (
    *("pressure", "height", "temperature", "dew point", "speed", "direction", "u", "v"),
    *("relative humidity", "thickness"),
)
_HEADER = re.compile(
    rb"[-+. \d]{40}.{230}(?: *\.?(?:T|F|TRUE|FALSE)\.? *){3}[-+. \d*]{20} *\d{10}", re.IGNORECASE
)
_NOT_ASCII = re.compile(rb"^[^\n\x80-\xff]*[\x80-\xff].*", re.MULTILINE)
_SHORTEST_HEADER, _LEVEL_LENGTH, _LONGEST_TAIL = 330, 200, 30
_MISSING, _END = 888888, -777777


class FlaggedValues(NamedTuple):
    """One field's values, with NaN where missing, and its OBSGRID quality flags."""

    value: Array
    flags: Indices


class LittleRReports(NamedTuple):
    """A file's whole reports. `report_index` and `levels` have an entry per level, the rest per report."""

    rows: Indices  # Of the header lines.
    time: Array
    latitude: Array
    longitude: Array
    elevation: Array
    is_sounding: Mask
    is_bogus: Mask
    is_discarded: Mask
    header: dict[str, FlaggedValues]
    report_index: Indices
    levels: dict[str, FlaggedValues]


def is_header(line: bytes) -> bool:
    """Return whether a line has a report header's position, logical flags and date in their columns."""
    return _HEADER.match(line, 0, 340) is not None


def aligned(data: bytes) -> bytes:
    """Return the data with one byte per column in lines that have non-ASCII characters.

    Fortran pads a name such as Tromsø by its bytes, but scripts pad it by its characters.
    """

    def one_byte_each(line: re.Match[bytes]) -> bytes:
        return line[0] if is_header(line[0]) else line[0].decode(errors="replace").encode("ascii", "replace")

    return data if data.isascii() else _NOT_ASCII.sub(one_byte_each, data)


def whole_reports(lines: FixedWidthLines, damage: Damage) -> LittleRReports:
    """Return the reports with a valid header, valid levels and an end line. Note the others in `damage`."""
    is_long = lines.length >= _SHORTEST_HEADER
    is_long[0] = True
    headers = np.flatnonzero(is_long)
    report_index = np.cumsum(is_long) - 1
    position = [lines.numbers(headers, first, first + 19) for first in (1, 21, 201)]
    logicals = [
        np.char.upper(np.char.lstrip(lines.text(headers, at, at + 9), b" .")) for at in (271, 281, 291)
    ]
    logicals = [logical.astype("S1") for logical in logicals]
    header, whole = _fields(lines, headers, _HEADER_FIELDS, 341)
    time = _times(lines.numbers(headers, 321, 340))
    whole &= ~np.isnat(time) & ~np.isinf(position).any(axis=0) & np.isin(logicals, (b"T", b"F")).all(axis=0)

    rows = np.flatnonzero(lines.length == _LEVEL_LENGTH)
    rows = rows[~is_long[rows]]
    levels, is_valid = _fields(lines, rows, _LEVEL_FIELDS, 1)
    is_end = (lines.numbers(rows, 1, 13) == _END) | (lines.numbers(rows, 21, 33) == _END)
    end = np.full(len(headers), len(lines))
    np.minimum.at(end, report_index[rows[is_end]], rows[is_end])
    inside = is_valid & (rows < end[report_index[rows]])
    ended = end < len(lines)
    whole &= ended & (np.bincount(report_index[rows[inside]], minlength=len(headers)) == end - headers - 1)

    if (corrupt := np.flatnonzero(~whole)).size:
        is_cut = corrupt[0] == len(headers) - 1 and not ended[-1]
        cause = "the file is cut short in this report" if is_cut else "the report that starts here is corrupt"
        damage.note(lines.number[headers[corrupt[0]]], cause, corrupt.size)
    # Only the line of counts may follow the end, and nothing needs it.
    stray = np.flatnonzero((np.arange(len(lines)) > end[report_index]) & (lines.length > _LONGEST_TAIL))
    stray = stray[np.unique(report_index[stray], return_index=True)[1]]
    if stray.size:
        damage.note(lines.number[stray[0]], "a report has lost its header", stray.size)

    kept = inside & whole[report_index[rows]]
    latitude, longitude, elevation = (_missing_to_nan(values[whole]) for values in position)
    is_sounding, is_bogus, is_discarded = (logical[whole] == b"T" for logical in logicals)
    return LittleRReports(
        rows=headers[whole],
        time=time[whole],
        latitude=latitude,
        longitude=longitude,
        elevation=elevation,
        is_sounding=is_sounding,
        is_bogus=is_bogus,
        is_discarded=is_discarded,
        header={name: FlaggedValues(value[whole], flags[whole]) for name, (value, flags) in header.items()},
        report_index=(np.cumsum(whole) - 1)[report_index[rows[kept]]],
        levels={name: FlaggedValues(value[kept], flags[kept]) for name, (value, flags) in levels.items()},
    )


def _fields(
    lines: FixedWidthLines, rows: Indices, names: tuple[str, ...], first: int
) -> tuple[dict[str, FlaggedValues], Mask]:
    """Parse pairs of a value and its flags from column `first` on, and say which lines hold only numbers."""
    fields = {}
    is_valid = np.ones(len(rows), bool)
    for index, name in enumerate(names):
        at = first + 20 * index
        value, flags = lines.numbers(rows, at, at + 12), lines.numbers(rows, at + 13, at + 19)
        is_valid &= ~np.isinf(value) & ~np.isinf(flags)
        flags = np.where((flags > 0) & (flags < 1e7) & (flags != _MISSING), flags, 0)
        fields[name] = FlaggedValues(_missing_to_nan(value), flags.astype(np.int64))
    return fields, is_valid


def _missing_to_nan(values: Array) -> Array:
    """Replace missing marks by NaN. The mark 888888 has either sign, and some writers use -999999."""
    return nan_unless(np.abs(values) < _MISSING - 1, values)


def _times(stamps: Array) -> Array:
    """Convert numbers YYYYMMDDhhmmss to times. The last two or four digits may be left off."""
    stamps = np.where((stamps > 0) & (stamps < 1e14), stamps, 0).astype(np.int64)
    stamps *= np.where(stamps < 10**10, 10**4, np.where(stamps < 10**12, 100, 1))
    month, day, hour, minute, second = (stamps // 10**digits % 100 for digits in (8, 6, 4, 2, 0))
    time = midnight(stamps // 10**10, month, day, YEARS) + 3600 * hour + 60 * minute + second
    return nan_unless((hour <= 24) & (minute < 60) & (second <= 60), time).astype("datetime64[s]")
