"""The lines of a little_r file, sliced into reports. Fields may touch, so they are found by column."""

import re
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.fixed_width.columns import YEARS, Lines
from cycler_da.observations.formats.quantities import only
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


class Field(NamedTuple):
    value: Array
    flags: Indices


class Reports(NamedTuple):
    """`owner` and `levels` go by level, and the rest by report."""

    rows: Indices  # Of the header lines.
    time: Array
    latitude: Array
    longitude: Array
    elevation: Array
    is_sounding: Mask
    is_bogus: Mask
    is_discarded: Mask
    header: dict[str, Field]
    owner: Indices
    levels: dict[str, Field]


def is_header(line: bytes) -> bool:
    return _HEADER.match(line, 0, 340) is not None


def aligned(data: bytes) -> bytes:
    """Fortran pads a name such as Tromsø by its bytes, but scripts pad it by its characters."""

    def one_byte_each(line: re.Match[bytes]) -> bytes:
        return line[0] if is_header(line[0]) else line[0].decode(errors="replace").encode("ascii", "replace")

    return data if data.isascii() else _NOT_ASCII.sub(one_byte_each, data)


def whole_reports(lines: Lines, damage: Damage) -> Reports:
    """Those with a sound header, sound levels and an end line."""
    is_long = lines.length >= _SHORTEST_HEADER
    is_long[0] = True
    headers = np.flatnonzero(is_long)
    owner = np.cumsum(is_long) - 1
    place = [lines.numbers(headers, first, first + 19) for first in (1, 21, 201)]
    logicals = [
        np.char.upper(np.char.lstrip(lines.text(headers, at, at + 9), b" .")) for at in (271, 281, 291)
    ]
    logicals = [logical.astype("S1") for logical in logicals]
    header, whole = _fields(lines, headers, _HEADER_FIELDS, 341)
    time = _times(lines.numbers(headers, 321, 340))
    whole &= ~np.isnat(time) & ~np.isinf(place).any(axis=0) & np.isin(logicals, (b"T", b"F")).all(axis=0)

    rows = np.flatnonzero(lines.length == _LEVEL_LENGTH)
    rows = rows[~is_long[rows]]
    levels, sound = _fields(lines, rows, _LEVEL_FIELDS, 1)
    is_end = (lines.numbers(rows, 1, 13) == _END) | (lines.numbers(rows, 21, 33) == _END)
    end = np.full(len(headers), len(lines))
    np.minimum.at(end, owner[rows[is_end]], rows[is_end])
    inside = sound & (rows < end[owner[rows]])
    ended = end < len(lines)
    whole &= ended & (np.bincount(owner[rows[inside]], minlength=len(headers)) == end - headers - 1)

    if (broken := np.flatnonzero(~whole)).size:
        is_cut = broken[0] == len(headers) - 1 and not ended[-1]
        cause = "the file is cut short in this report" if is_cut else "the report that starts here is corrupt"
        damage.note(lines.number[headers[broken[0]]], cause, broken.size)
    # Only the line of counts may follow the end, and nothing needs it.
    stray = np.flatnonzero((np.arange(len(lines)) > end[owner]) & (lines.length > _LONGEST_TAIL))
    stray = stray[np.unique(owner[stray], return_index=True)[1]]
    if stray.size:
        damage.note(lines.number[stray[0]], "a report has lost its header", stray.size)

    kept = inside & whole[owner[rows]]
    latitude, longitude, elevation = (_given(values[whole]) for values in place)
    is_sounding, is_bogus, is_discarded = (logical[whole] == b"T" for logical in logicals)
    return Reports(
        rows=headers[whole],
        time=time[whole],
        latitude=latitude,
        longitude=longitude,
        elevation=elevation,
        is_sounding=is_sounding,
        is_bogus=is_bogus,
        is_discarded=is_discarded,
        header={name: Field(value[whole], flags[whole]) for name, (value, flags) in header.items()},
        owner=(np.cumsum(whole) - 1)[owner[rows[kept]]],
        levels={name: Field(value[kept], flags[kept]) for name, (value, flags) in levels.items()},
    )


def _fields(lines: Lines, rows: Indices, names: tuple[str, ...], first: int) -> tuple[dict[str, Field], Mask]:
    """Pairs of a value and its flags, and whether all of a line's are numbers."""
    fields = {}
    sound = np.ones(len(rows), bool)
    for index, name in enumerate(names):
        at = first + 20 * index
        value, flags = lines.numbers(rows, at, at + 12), lines.numbers(rows, at + 13, at + 19)
        sound &= ~np.isinf(value) & ~np.isinf(flags)
        flags = np.where((flags > 0) & (flags < 1e7) & (flags != _MISSING), flags, 0)
        fields[name] = Field(_given(value), flags.astype(np.int64))
    return fields, sound


def _given(values: Array) -> Array:
    """The mark for missing has either sign, and some writers use -999999."""
    return only(np.abs(values) < _MISSING - 1, values)


def _times(stamps: Array) -> Array:
    """From numbers YYYYMMDDhhmmss, of which the last two or four digits may be left off."""
    stamps = np.where((stamps > 0) & (stamps < 1e14), stamps, 0).astype(np.int64)
    stamps *= np.where(stamps < 10**10, 10**4, np.where(stamps < 10**12, 100, 1))
    month, day, hour, minute, second = (stamps // 10**digits % 100 for digits in (8, 6, 4, 2, 0))
    time = midnight(stamps // 10**10, month, day, YEARS) + 3600 * hour + 60 * minute + second
    return only((hour <= 24) & (minute < 60) & (second <= 60), time).astype("datetime64[s]")
