"""Turning BUFR measurements into table rows, and counting the values that were not read."""

from collections import Counter

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.observations.formats.bufr.measured import LocatedMeasurements
from cycler_da.observations.formats.bufr.reports import ReportMatrix
from cycler_da.observations.table import Observations

Columns = dict[str, Array]

# Table B classes: pressure and height, wind, temperature, water, radiation, composition, weather, the sea,
# and radioactive decay.
_MEASURED_CLASSES = (10, 11, 12, 13, 14, 15, 20, 22, 24)
_ALSO_MEASURED = (21001, 21062, 21105, 21123, 40001)  # Reflectivity, backscatter, soil moisture.
# Elements of the measured classes that describe an orbit, the geoid, an instrument, or a model's wind.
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


def to_columns(reports: ReportMatrix, located: LocatedMeasurements, unread: Counter[str]) -> Columns:
    """Flatten measurements into table columns, and count in `unread` the values that have no valid time."""
    measurements = located.measurements
    is_present = ~np.isnan(measurements.values)
    rows, positions = np.nonzero(is_present)
    reports.used[rows, measurements.columns[positions]] = True
    timeless = is_present & np.isnan(located.coordinates["time"])
    unread["values without a valid time"] += int(timeless.sum())
    columns = located.coordinates | {
        "type": np.asarray(located.type, object),
        "station": located.stations[:, None],
        "variable": measurements.variables,
        "value": measurements.values,
        "flagged": np.where(measurements.flagged, 1, np.nan),
        "report": reports.order[:, None],
        "element": measurements.columns,
    }
    kept = is_present & ~timeless
    return {name: np.broadcast_to(column, kept.shape)[kept] for name, column in columns.items()}


def table(parts: list[Columns]) -> Observations:
    """Join the columns of several report groups into one table, in the order of the file."""
    if not parts:
        return Observations.build(value=[])
    columns = {
        name: np.concatenate([part.get(name, np.full(len(part["value"]), np.nan)) for part in parts])
        for name in {name for part in parts for name in part}
    }
    order = np.lexsort((columns.pop("element"), columns.pop("report")))
    columns["time"] = np.clip(columns["time"], -1e11, 1e11).astype(np.int64).astype("datetime64[s]")
    return Observations.build(**{name: column[order] for name, column in columns.items()})


def count_unread(reports: ReportMatrix) -> Counter[str]:
    """Count the measured values that no row was made from, by their ecCodes names."""
    codes = reports.codes[: reports.end]
    counts = (~np.isnan(reports.numbers) & ~reports.used)[:, : reports.end].sum(axis=0)
    distinct, index = np.unique(codes, return_inverse=True)
    unread: Counter[str] = Counter()
    for code, count in zip(distinct.tolist(), np.bincount(index, counts), strict=True):
        if (
            count
            and code not in _NOT_MEASURED
            and (code // 1000 in _MEASURED_CLASSES or code in _ALSO_MEASURED)
        ):
            unread[reports.names.get(code) or f"{code:06d}"] += int(count)
    return unread
