"""DART's observation sequences (obs_seq), ASCII or binary."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.constants import FREEZING
from cycler_da.core.text import decode
from cycler_da.core.variables import PRESSURES, VARIABLES
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.dart import binary as dart_binary
from cycler_da.observations.formats.dart import names
from cycler_da.observations.formats.dart import text as dart_text
from cycler_da.observations.formats.dart.text import Header, Record, Records
from cycler_da.observations.formats.placement import settle_levels
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)

_WORST_GOOD_QC = 3  # DART's default threshold.
_LAST_DAY = 3_067_670  # Of the year 9999.
# The format has no units, and converters differ. These are the others in use, as a factor and offset to SI.
_OTHER_UNITS = {
    **dict.fromkeys(PRESSURES, (100.0, 0.0)),
    "altimeter_setting": (1.0, 0.0),
    "specific_humidity": (0.001, 0.0),
    "relative_humidity": (0.01, 0.0),
    "atmosphere_mass_content_of_water_vapor": (1.0, 0.0),
    "sea_surface_temperature": (1.0, FREEZING),
}
# Where a radiance's words have its azimuth, zenith angle and channel, after each marker.
_RADIANCE_WORDS = {"mw": (1, 2, 6), "visir": (1, 2, 8)}


def recognises(content: Content) -> bool:
    return dart_binary.recognises(content.data) or dart_text.recognises(decode(content.data[:256]))


def read(content: Content) -> Observations:
    if dart_binary.recognises(content.data):
        header, records = dart_binary.parse(content.path, content.data)
        whole = _whole(header, records, Damage(content, "byte"), len(content.data), int)
    else:
        text = decode(content.data, content.path)
        header, records = dart_text.parse(content.path, text, content.whole)
        whole = _whole(
            header,
            records,
            Damage(content, "line"),
            len(text) - 1,
            lambda start: text.count("\n", 0, start) + 1,
        )
    meanings = {number: names.meaning(name) for number, name in header.types.items()}
    known = []
    for record in whole:
        if reason := _why_unread(record, header, meanings.get(record.kind)):
            content.unread[reason] += 1
        else:
            known.append(record)
    return _tabulate(content, known, meanings) if known else Observations.build(value=[])


def _whole(
    header: Header, records: Records, damage: Damage, end: int, place: Callable[[int], int]
) -> list[Record]:
    """The records that can be read, with one warning if they are not all that the header promises."""
    whole, damaged = [], []
    last = -1
    for last, record in records:
        if record and 0 <= record.seconds <= 86400 and 0 <= record.days < _LAST_DAY:
            whole.append(record)
        else:
            damaged.append(last)
    is_cut = damaged[-1:] == [last] or (not damaged and len(whole) < header.count)
    damaged = [start for start in damaged if start != last]
    if damaged:
        damage.note(place(damaged[0]), "a record is damaged", len(damaged))
    if is_cut:
        damage.note(place(end), f"cut short, where the header promises {header.count} records")
    damage.report(len(whole), "records", place(end))
    if not whole:
        log.warning("%s: is empty", damage.content.path)
    return whole


def _why_unread(record: Record, header: Header, meaning: names.Meaning | None) -> str | None:
    if record.kind < 0:
        return "identity observations"
    if meaning is None:
        return header.types.get(record.kind, f"type {record.kind}, which the header lacks")
    if record.vertical_code == names.MODEL_LEVEL:
        return f"{header.types[record.kind]} on model levels"
    if not -2 <= record.vertical_code <= 4:
        return f"{header.types[record.kind]} with vertical code {record.vertical_code}"
    if "GPSEXC" in record.extra:
        return f"{header.types[record.kind]} as excess phase"
    return None


def _tabulate(content: Content, records: list[Record], meanings: dict[int, Any]) -> Observations:
    numbers = np.array([record[:-1] for record in records], float)
    numbers[numbers == names.MISSING] = np.nan
    value, qc, longitude, latitude, vertical, code, kind, seconds, days, variance = numbers.T
    rows, kinds = pd.factorize(kind)
    types, variables, stations = zip(*(meanings[int(number)] for number in kinds), strict=True)
    types = tuple(name or content.options.type or "unknown" for name in types)
    with np.errstate(all="ignore"):
        units = np.array([_units(name, value[rows == index]) for index, name in enumerate(variables)])
        factor, offset = units[rows].T
        # A scale height counts from the model's surface pressure, for which 1000 hPa must stand.
        pressure = np.where(code == names.SCALE_HEIGHT, 1e5 * np.exp(-vertical), np.nan)
        table = Observations.build(
            time=((days - names.DAY_OF_1970) * 86400 + seconds).astype("datetime64[s]"),
            type=pd.Categorical(types)[rows],
            station=pd.Categorical(stations)[rows],
            latitude=_degrees(latitude),
            longitude=_degrees(longitude),
            elevation=np.where(code == names.SURFACE, vertical, np.nan),
            pressure=np.where(code == names.PRESSURE, vertical, pressure),
            height=np.where(code == names.HEIGHT, vertical, np.nan),
            variable=pd.Categorical(variables)[rows],
            value=value * factor + offset,
            error=np.sqrt(np.where(variance > 0, variance, np.nan)) * factor,
            flagged=np.where(qc > _WORST_GOOD_QC, 1, np.nan),
            **_metadata(records),
        )
    return settle_levels(table, code == names.SURFACE, content.path)


def _degrees(radians: Array) -> Array:
    """Rounded to a hundredth of a millimetre, which undoes the rounding of the way to radians."""
    return np.round(np.degrees(radians), 10)


def _units(variable: str, values: Array) -> tuple[float, float]:
    """DART's usual ones, unless a type's values are possible only in the others."""
    known = VARIABLES[variable]
    usual = (names.UNITS.get(variable, 1.0), 0.0)

    def possible(units: tuple[float, float]) -> float:
        converted = values * units[0] + units[1]
        return float(np.mean((converted >= known.lowest) & (converted <= known.highest)))

    other = _OTHER_UNITS.get(variable, usual)
    return other if possible(usual) < 0.5 < possible(other) else usual


def _metadata(records: list[Record]) -> dict[str, Array]:
    columns = {
        name: np.full(len(records), np.nan) for name in (*names.RADIANCE_COLUMNS, "radius_of_curvature")
    }
    for row, record in enumerate(records):
        words = record.extra
        if not words:
            continue
        try:
            if words[0] in _RADIANCE_WORDS:
                for name, place in zip(names.RADIANCE_COLUMNS, _RADIANCE_WORDS[words[0]], strict=True):
                    columns[name][row] = dart_text.number(words[place])
            elif words[0].startswith("gpsroref"):  # A key of eight digits touches the marker.
                radius = dart_text.number(words[2 if words[0] == "gpsroref" else 1])
                columns["radius_of_curvature"][row] = radius if 6e6 < radius < 7e6 else np.nan
        except (ValueError, IndexError):
            continue  # The value stands without them.
    return {name: np.where(column == names.MISSING, np.nan, column) for name, column in columns.items()}
