"""Extracting the measured BUFR elements as cycler's variables, in SI units."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.constants import FREEZING, GRAVITY
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.formats.bufr.reports import ReportMatrix

_STATISTIC, _MEAN = 8023, 4
_DIRECTIONS = (11001, 11011)

# For each variable, its element descriptors, each with its conversion to SI units if it needs one.
ELEMENTS: dict[str, dict[int, Callable[[Array], Array] | None]] = {
    "air_temperature": {12001: None, 12004: None, 12101: None, 12104: None, 12023: lambda t: t + FREEZING},
    "virtual_temperature": {12007: None, 12107: None},
    "dew_point_temperature": {
        **dict.fromkeys((12003, 12006, 12103, 12106)),
        12024: lambda t: t + FREEZING,
    },
    "relative_humidity": dict.fromkeys((13003, 13009), lambda percent: percent / 100),
    "specific_humidity": {13001: None, 13002: lambda mixing_ratio: mixing_ratio / (1 + mixing_ratio)},
    "wind_speed": {
        11002: None,
        11012: None,
        11083: lambda kmh: kmh / 3.6,
        11084: lambda kt: kt * 1852 / 3600,
    },
    "eastward_wind": {11003: None},
    "northward_wind": {11004: None},
    "geopotential_height": {
        **dict.fromkeys((10009, 7009)),
        **dict.fromkeys((10003, 10008, 7003, 7008), lambda geopotential: geopotential / GRAVITY),
    },
    "surface_air_pressure": {10004: None},
    "air_pressure_at_mean_sea_level": {10051: None},
    "altimeter_setting": {10052: None},
    "sea_surface_temperature": dict.fromkeys((22042, 22043, 22045, 22049)),
    "brightness_temperature": {12063: None, 12163: None},
    "refractivity": {15036: None},
    "bending_angle": {15037: None},
}
AIR = ("air_temperature", "dew_point_temperature", "relative_humidity", "specific_humidity")


class Measurements(NamedTuple):
    """Selected columns of a report matrix, with the variable that each column holds.

    `values` and `flagged` have the shape (reports, columns). A NaN value makes no row in the table.
    """

    variables: Array
    columns: Indices
    values: Array
    flagged: Mask

    def where(self, kept: Mask) -> "Measurements":
        """Keep the values where `kept` is true, and make the others NaN."""
        return self._replace(values=np.where(kept, self.values, np.nan))

    def with_flags(self, bad: Mask) -> "Measurements":
        """Flag the values where `bad` is true, keeping the earlier flags."""
        return self._replace(flagged=self.flagged | bad)

    def first_present(self) -> "Measurements":
        """Keep only each report's first value that is not missing."""
        return self.where(np.cumsum(~np.isnan(self.values), axis=1) == 1)

    def first_column(self) -> "Measurements":
        """Keep only the values in the first column."""
        return self.where(np.arange(len(self.columns)) == 0)


class LocatedMeasurements(NamedTuple):
    """Measurements with their type, stations, times and positions.

    `coordinates` holds columns of the observation table, each of which broadcasts to `measurements.values`.
    """

    type: str | Array
    stations: Array
    measurements: Measurements
    coordinates: dict[str, Array]


def at_columns(
    reports: ReportMatrix, variable: str, columns: Indices, bad: Mask | None = None
) -> Measurements:
    """Take these columns as values of one variable, flagged where `bad` is true."""
    values = reports.numbers[:, columns]
    flagged = np.zeros(values.shape, bool) if bad is None else bad[:, columns]
    return Measurements(np.full(len(columns), variable, object), columns, values, flagged)


def find_variable(reports: ReportMatrix, variable: str, bad: Mask | None = None) -> Measurements:
    """Return every occurrence of a variable in SI units, except statistics such as extremes and spreads."""
    occurrences = at_columns(reports, variable, reports.columns(*ELEMENTS[variable]), bad)
    for code, convert in ELEMENTS[variable].items():
        if convert and reports.has(code):
            of_code = reports.codes[occurrences.columns] == code
            occurrences.values[:, of_code] = convert(occurrences.values[:, of_code])
    if not reports.has(_STATISTIC):
        return occurrences
    statistic = reports.before(occurrences.columns, _STATISTIC)
    return occurrences.where(np.isnan(statistic) | (statistic == _MEAN))


def wind(
    reports: ReportMatrix, speed: Measurements, bad: Mask | None = None, zero_is_variable: bool = False
) -> Measurements:
    """Pair wind speeds with their directions. A calm needs no direction, and gets 0.

    If `zero_is_variable`, a direction of 0 means a variable wind, and is dropped.
    """
    columns = reports.columns(*_DIRECTIONS)
    if len(columns) != len(speed.columns):
        columns = reports.neighbours(speed.columns, *_DIRECTIONS)
    direction = at_columns(reports, "wind_from_direction", columns, bad).where(~np.isnan(speed.values))
    rows, positions = np.nonzero(~np.isnan(direction.values))
    reports.used[rows, columns[positions]] = True
    if zero_is_variable:
        direction = direction.where(direction.values != 0)
    # The direction takes the speed's column, so that both get the same coordinates.
    direction = direction._replace(
        columns=speed.columns, values=np.where(speed.values == 0, 0, direction.values)
    )
    return join([speed.with_flags(direction.flagged), direction.with_flags(speed.flagged)])


def components(reports: ReportMatrix, speed: Measurements, bad: Mask | None = None) -> Measurements:
    """Return u and v for the reports that give no speed. In other reports they would repeat the wind."""
    winds = join(find_variable(reports, variable, bad) for variable in WIND_COMPONENTS)
    reports.used[:, winds.columns] = True
    return winds.where(np.count_nonzero(~np.isnan(speed.values), axis=1)[:, None] == 0)


def join(parts: Iterable[Measurements]) -> Measurements:
    """Concatenate measurements of the same reports, column by column."""
    return Measurements(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
