"""Observations as a table, with one row for each observed value."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from cycler_da.base.arrays import Array, Indices, Mask, group_numbers
from cycler_da.base.variables import PRESSURES, WIND_COMPONENTS

TEXT_COLUMNS = ("type", "station", "variable")
MARINE_TYPES = ("ship", "buoy", "scatterometer")
LAND_TYPES = ("synop", "metar")
# The kind of each other column that is not a float, and what it holds where nothing is given.
_NOT_NUMBERS: dict[str, tuple[Any, Any]] = {"time": ("datetime64[s]", "NaT"), "passive": (bool, False)}


@dataclass(frozen=True, eq=False)
class Observations:
    """Numbers are SI, positions are degrees, and NaN is "not given".

    `elevation` is the station's ground and `height` the value's own place, both above sea level. A value is
    placed by its `pressure` if it has one, else by its `height`, else at the surface.
    """

    time: Array  # datetime64[s]
    type: pd.Categorical
    station: pd.Categorical
    latitude: Array
    longitude: Array
    elevation: Array
    pressure: Array
    height: Array
    variable: pd.Categorical
    value: Array
    error: Array
    passive: Mask

    @classmethod
    def build(cls, **given: Any) -> "Observations":
        """From columns, or single values that hold for every row. Those left out are not given."""
        count = next((len(column) for column in given.values() if np.ndim(column)), 1)
        columns: dict[str, Any] = {}
        for name in (field.name for field in fields(cls)):
            if name in TEXT_COLUMNS:
                columns[name] = _text(given.pop(name, ""), count)
            else:
                kind, absent = _NOT_NUMBERS.get(name, (float, np.nan))
                columns[name] = np.broadcast_to(np.asarray(given.pop(name, absent), kind), count).copy()
        return cls(**columns, **given)

    @classmethod
    def concatenate(cls, tables: Sequence["Observations"]) -> "Observations":
        tables = [table for table in tables if len(table)]
        if len(tables) < 2:
            return tables[0] if tables else cls.build(value=[])
        columns = {}
        for name in (field.name for field in fields(cls)):
            join = union_categoricals if name in TEXT_COLUMNS else np.concatenate
            columns[name] = join([getattr(table, name) for table in tables])
        return cls(**columns)

    def replace(self, **given: Any) -> "Observations":
        return self.build(**{field.name: getattr(self, field.name) for field in fields(self)} | given)

    def __len__(self) -> int:
        return self.value.size

    def __getitem__(self, rows: Mask | Indices | slice) -> "Observations":
        return Observations(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def of_variable(self, *names: str) -> Mask:
        return among(self.variable, names)

    def of_type(self, *names: str) -> Mask:
        return among(self.type, names)

    @functools.cached_property
    def at_surface(self) -> Mask:
        return np.isnan(self.pressure) & np.isnan(self.height) | self.of_variable(*PRESSURES)

    @functools.cached_property
    def site(self) -> Indices:
        """A number for each place, to about 100 m, however its longitude is written."""
        longitude = np.where(np.abs(self.latitude) == 90, 0, self.longitude)
        with np.errstate(all="ignore"):
            return group_numbers(np.round(1000 * self.latitude), np.round(1000 * longitude) % 360_000)

    @functools.cached_property
    def report(self) -> Indices:
        """A number for each level of each report: values that were measured together."""
        pressure = np.where(self.at_surface, np.nan, self.pressure)
        height = np.where(self.at_surface | ~np.isnan(pressure), np.nan, self.height)
        level = pressure.astype(np.float32).round(), height.astype(np.float32).round()
        return group_numbers(self.time, self.type.codes, self.station.codes, self.site, *level)

    def pairs(self, first: str, second: str) -> tuple[Indices, Indices]:
        """The rows of two variables that were measured together, in step. Repeated reports pair in order."""
        sides = []
        for name in (first, second):
            rows = np.flatnonzero(self.of_variable(name))
            reports = pd.Series(self.report[rows])
            sides.append(
                (rows, reports.to_numpy() * len(self) + reports.groupby(reports).cumcount().to_numpy())
            )
        _, left, right = np.intersect1d(sides[0][1], sides[1][1], assume_unique=True, return_indices=True)
        return sides[0][0][left], sides[1][0][right]

    @functools.cached_property
    def partner(self) -> Indices:
        """For a wind component, the row of the other one. For anything else, its own row."""
        partner = np.arange(len(self))
        east, north = self.pairs(*WIND_COMPONENTS)
        partner[east], partner[north] = north, east
        return partner


def among(column: pd.Categorical, names: Iterable[str]) -> Mask:
    return column.categories.isin(list(names))[column.codes]


def rows_by_name(column: pd.Categorical, selected: Mask | bool = True) -> Iterator[tuple[str, Indices]]:
    """Each name in a text column, in alphabetical order, with the selected rows that have it."""
    for code in np.argsort(column.categories.to_numpy()):
        if (rows := np.flatnonzero((column.codes == code) & selected)).size:
            yield column.categories[code], rows


def _text(given: Any, count: int) -> pd.Categorical:
    if isinstance(given, str):
        return pd.Categorical.from_codes(np.zeros(count, np.int8), pd.Index([given], dtype=object))
    column = pd.Categorical(given)
    return pd.Categorical.from_codes(column.codes, pd.Index(column.categories, dtype=object))
