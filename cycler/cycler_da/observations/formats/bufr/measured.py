"""The elements that have a variable, in SI units."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.constants import FREEZING, GRAVITY
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.formats.bufr.reports import Reports

_STATISTIC, _MEAN = 8023, 4
_DIRECTIONS = (11001, 11011)

# By variable, its descriptors, each with the conversion that it needs.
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


class Measured(NamedTuple):
    """Columns of some reports. `values` and `flagged` are (reports, columns); NaN makes no row."""

    variables: Array
    columns: Indices
    values: Array
    flagged: Mask

    def where(self, kept: Mask) -> "Measured":
        return self._replace(values=np.where(kept, self.values, np.nan))

    def flagging(self, bad: Mask) -> "Measured":
        return self._replace(flagged=self.flagged | bad)

    def first_given(self) -> "Measured":
        return self.where(np.cumsum(~np.isnan(self.values), axis=1) == 1)

    def first_column(self) -> "Measured":
        return self.where(np.arange(len(self.columns)) == 0)


class Reading(NamedTuple):
    """`place` holds columns of the table, each of which broadcasts to `measured.values`."""

    type: str | Array
    stations: Array
    measured: Measured
    place: dict[str, Array]


def at_columns(reports: Reports, variable: str, columns: Indices, bad: Mask | None = None) -> Measured:
    values = reports.numbers[:, columns]
    flagged = np.zeros(values.shape, bool) if bad is None else bad[:, columns]
    return Measured(np.full(len(columns), variable, object), columns, values, flagged)


def find(reports: Reports, variable: str, bad: Mask | None = None) -> Measured:
    """Every occurrence, except those that stand for an extreme, a spread or the like."""
    found = at_columns(reports, variable, reports.columns(*ELEMENTS[variable]), bad)
    for code, convert in ELEMENTS[variable].items():
        if convert and reports.has(code):
            own = reports.codes[found.columns] == code
            found.values[:, own] = convert(found.values[:, own])
    if not reports.has(_STATISTIC):
        return found
    statistic = reports.before(found.columns, _STATISTIC)
    return found.where(np.isnan(statistic) | (statistic == _MEAN))


def wind(
    reports: Reports, speed: Measured, bad: Mask | None = None, zero_is_variable: bool = False
) -> Measured:
    """These speeds, and the directions that go with them. A calm needs none, and gets 0."""
    columns = reports.columns(*_DIRECTIONS)
    if len(columns) != len(speed.columns):
        columns = reports.neighbours(speed.columns, *_DIRECTIONS)
    direction = at_columns(reports, "wind_from_direction", columns, bad).where(~np.isnan(speed.values))
    rows, turns = np.nonzero(~np.isnan(direction.values))
    reports.used[rows, columns[turns]] = True
    if zero_is_variable:
        direction = direction.where(direction.values != 0)
    # It takes the speed's column, so that both are given the same place.
    direction = direction._replace(
        columns=speed.columns, values=np.where(speed.values == 0, 0, direction.values)
    )
    return join([speed.flagging(direction.flagged), direction.flagging(speed.flagged)])


def components(reports: Reports, speed: Measured, bad: Mask | None = None) -> Measured:
    """Those of the reports that give no speed. In the others they would be the same wind again."""
    found = join(find(reports, variable, bad) for variable in WIND_COMPONENTS)
    reports.used[:, found.columns] = True
    return found.where(np.count_nonzero(~np.isnan(speed.values), axis=1)[:, None] == 0)


def join(parts: Iterable[Measured]) -> Measured:
    return Measured(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
