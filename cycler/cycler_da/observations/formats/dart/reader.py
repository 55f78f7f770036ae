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
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.dart import binary as dart_binary
from cycler_da.observations.formats.dart import names
from cycler_da.observations.formats.dart import text as dart_text
from cycler_da.observations.formats.dart.text import ObsSeqHeader, ObsSeqRecord, ObsSeqRecords
from cycler_da.observations.formats.placement import assign_levels
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)

_WORST_GOOD_QC = 3  # DART's default threshold.
_LAST_DAY = 3_067_670  # Of the year 9999.
# obs_seq states no units, and converters differ. These are the alternatives in use, as a factor and an offset
# to SI.
_OTHER_UNITS = {
    **dict.fromkeys(PRESSURES, (100.0, 0.0)),
    "altimeter_setting": (1.0, 0.0),
    "specific_humidity": (0.001, 0.0),
    "relative_humidity": (0.01, 0.0),
    "atmosphere_mass_content_of_water_vapor": (1.0, 0.0),
    "sea_surface_temperature": (1.0, FREEZING),
}
# For each radiance marker, the positions of the azimuth, zenith angle and channel among the metadata words.
_RADIANCE_WORDS = {"mw": (1, 2, 6), "visir": (1, 2, 8)}


def recognises(content: FileContent) -> bool:
    """Return whether the file starts like a binary or an ASCII obs_seq."""
    return dart_binary.recognises(content.data) or dart_text.recognises(decode(content.data[:256]))


def read(content: FileContent) -> Observations:
    """Read an obs_seq file. Observations of unknown types or on model levels are counted as unread."""
    if dart_binary.recognises(content.data):
        header, records = dart_binary.parse(content.path, content.data)
        readable = _readable_records(header, records, Damage(content, "byte"), len(content.data), int)
    else:
        text = decode(content.data, content.path)
        header, records = dart_text.parse(content.path, text, content.whole)
        readable = _readable_records(
            header,
            records,
            Damage(content, "line"),
            len(text) - 1,
            lambda start: text.count("\n", 0, start) + 1,
        )
    dart_types = {number: names.parse_type_name(name) for number, name in header.types.items()}
    supported = []
    for record in readable:
        if reason := _why_unread(record, header, dart_types.get(record.kind)):
            content.unread[reason] += 1
        else:
            supported.append(record)
    return _tabulate(content, supported, dart_types) if supported else Observations.build(value=[])


def _readable_records(
    header: ObsSeqHeader, records: ObsSeqRecords, damage: Damage, end: int, position: Callable[[int], int]
) -> list[ObsSeqRecord]:
    """Return the readable records, with one warning if any are damaged or the file is truncated.

    `position` converts an offset in the file to the byte or line number for the warning.
    """
    readable, damaged = [], []
    last = -1
    for last, record in records:
        if record and 0 <= record.seconds <= 86400 and 0 <= record.days < _LAST_DAY:
            readable.append(record)
        else:
            damaged.append(last)
    is_cut = damaged[-1:] == [last] or (not damaged and len(readable) < header.count)
    damaged = [start for start in damaged if start != last]
    if damaged:
        damage.note(position(damaged[0]), "a record is damaged", len(damaged))
    if is_cut:
        damage.note(position(end), f"cut short, where the header promises {header.count} records")
    damage.report(len(readable), "records", position(end))
    if not readable:
        log.warning("%s: is empty", damage.content.path)
    return readable


def _why_unread(record: ObsSeqRecord, header: ObsSeqHeader, dart_type: names.DartType | None) -> str | None:
    """Return the label under which a record is counted as unread, or None if it can be read."""
    if record.kind < 0:
        return "identity observations"
    if dart_type is None:
        return header.types.get(record.kind, f"type {record.kind}, which the header lacks")
    if record.vertical_code == names.MODEL_LEVEL:
        return f"{header.types[record.kind]} on model levels"
    if not -2 <= record.vertical_code <= 4:
        return f"{header.types[record.kind]} with vertical code {record.vertical_code}"
    if "GPSEXC" in record.extra:
        return f"{header.types[record.kind]} as excess phase"
    return None


def _tabulate(content: FileContent, records: list[ObsSeqRecord], dart_types: dict[int, Any]) -> Observations:
    """Convert records to an observation table in SI units."""
    numbers = np.array([record[:-1] for record in records], float)
    numbers[numbers == names.MISSING] = np.nan
    value, qc, longitude, latitude, vertical, code, kind, seconds, days, variance = numbers.T
    rows, kinds = pd.factorize(kind)
    types, variables, stations = zip(*(dart_types[int(number)] for number in kinds), strict=True)
    types = tuple(name or content.options.type or "unknown" for name in types)
    with np.errstate(all="ignore"):
        units = np.array([_infer_units(name, value[rows == index]) for index, name in enumerate(variables)])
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
    return assign_levels(table, code == names.SURFACE, content.path)


def _degrees(radians: Array) -> Array:
    """Convert to degrees, rounding to a hundredth of a millimetre to undo the rounding error of radians."""
    return np.round(np.degrees(radians), 10)


def _infer_units(variable: str, values: Array) -> tuple[float, float]:
    """Return the factor and offset to SI for the values of one DART type.

    DART's usual unit is assumed, unless most of the values are possible only in the alternative unit.
    """
    definition = VARIABLES[variable]
    default = (names.UNITS.get(variable, 1.0), 0.0)

    def possible(units: tuple[float, float]) -> float:
        converted = values * units[0] + units[1]
        return float(np.mean((converted >= definition.lowest) & (converted <= definition.highest)))

    other = _OTHER_UNITS.get(variable, default)
    return other if possible(default) < 0.5 < possible(other) else default


def _metadata(records: list[ObsSeqRecord]) -> dict[str, Array]:
    """Return the columns for the viewing geometry of radiances and the curvature radius of occultations."""
    columns = {
        name: np.full(len(records), np.nan) for name in (*names.RADIANCE_COLUMNS, "radius_of_curvature")
    }
    for row, record in enumerate(records):
        words = record.extra
        if not words:
            continue
        try:
            if words[0] in _RADIANCE_WORDS:
                for name, index in zip(names.RADIANCE_COLUMNS, _RADIANCE_WORDS[words[0]], strict=True):
                    columns[name][row] = dart_text.number(words[index])
            elif words[0].startswith("gpsroref"):  # A key of eight digits touches the marker.
                radius = dart_text.number(words[2 if words[0] == "gpsroref" else 1])
                columns["radius_of_curvature"][row] = radius if 6e6 < radius < 7e6 else np.nan
        except (ValueError, IndexError):
            continue  # The value is still usable without its metadata.
    return {name: np.where(column == names.MISSING, np.nan, column) for name, column in columns.items()}
