"""Readings as rows of the table, and a count of what is left over."""

from collections import Counter

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.observations.formats.bufr.measured import Reading
from cycler_da.observations.formats.bufr.reports import Reports
from cycler_da.observations.table import Observations

Columns = dict[str, Array]

# Of Table B: pressure and height, wind, temperature, water, radiation, composition, weather, the sea, decay.
_MEASURED_CLASSES = (10, 11, 12, 13, 14, 15, 20, 22, 24)
_ALSO_MEASURED = (21001, 21062, 21105, 21123, 40001)  # Reflectivity, backscatter, soil moisture.
# In those classes, but they describe an orbit, the geoid, an instrument, or a model's wind.
_NOT_MEASURED = (
    10031,
    10035,
    10036,
    10095,
    11052,
    11053,
    11081,
    11082,
    11095,
    11096,
    12064,
    12065,
    20095,
    20096,
)


def lay_out(reports: Reports, reading: Reading, unread: Counter[str]) -> Columns:
    measured = reading.measured
    given = ~np.isnan(measured.values)
    rows, turns = np.nonzero(given)
    reports.used[rows, measured.columns[turns]] = True
    timeless = given & np.isnan(reading.place["time"])
    unread["values without a valid time"] += int(timeless.sum())
    columns = reading.place | {
        "type": np.asarray(reading.type, object),
        "station": reading.stations[:, None],
        "variable": measured.variables,
        "value": measured.values,
        "flagged": np.where(measured.flagged, 1, np.nan),
        "report": reports.order[:, None],
        "element": measured.columns,
    }
    kept = given & ~timeless
    return {name: np.broadcast_to(column, kept.shape)[kept] for name, column in columns.items()}


def table(parts: list[Columns]) -> Observations:
    """In the order of the file."""
    if not parts:
        return Observations.build(value=[])
    columns = {
        name: np.concatenate([part.get(name, np.full(len(part["value"]), np.nan)) for part in parts])
        for name in {name for part in parts for name in part}
    }
    order = np.lexsort((columns.pop("element"), columns.pop("report")))
    columns["time"] = np.clip(columns["time"], -1e11, 1e11).astype(np.int64).astype("datetime64[s]")
    return Observations.build(**{name: column[order] for name, column in columns.items()})


def left_over(reports: Reports) -> Counter[str]:
    """The measured values that no row was made from, by ecCodes' names."""
    codes = reports.codes[: reports.end]
    counts = (~np.isnan(reports.numbers) & ~reports.used)[:, : reports.end].sum(axis=0)
    distinct, index = np.unique(codes, return_inverse=True)
    left: Counter[str] = Counter()
    for code, count in zip(distinct.tolist(), np.bincount(index, counts), strict=True):
        if (
            count
            and code not in _NOT_MEASURED
            and (code // 1000 in _MEASURED_CLASSES or code in _ALSO_MEASURED)
        ):
            left[reports.names.get(code) or f"{code:06d}"] += int(count)
    return left
