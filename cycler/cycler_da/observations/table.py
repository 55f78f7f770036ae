"""Observations as a table, with one row for each observed value."""

import copy
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers, ranks_in_group
from cycler_da.core.variables import PRESSURES, WIND_COMPONENTS

TEXT_COLUMNS = ("type", "station", "variable")
MARINE_TYPES = ("ship", "buoy", "scatterometer")
BOGUS = "bogus"
LAND_TYPES = ("synop", "metar", "mesonet")
# The kind of each other column that is not a float, and what it holds where nothing is given.
_NOT_NUMBERS: dict[str, tuple[Any, Any]] = {"time": ("datetime64[s]", "NaT"), "passive": (bool, False)}
# Columns that only some instruments and formats have: their units and meanings.
METADATA = {
    "flagged": ("1", "1 where the provider marked the value as not to be used"),
    "channel": ("1", "the instrument's own channel number, from 1"),
    "scan_position": ("1", "field of view along the scan, from 1"),
    "sensor_zenith_angle": ("degree", "of the line of sight, at the ground"),
    "sensor_azimuth_angle": ("degree", "of the line of sight, clockwise from north"),
    "impact_parameter": ("m", "of an occultation's ray"),
    "radius_of_curvature": ("m", "of the Earth, in an occultation's plane"),
    "geoid_undulation": ("m", "height of the geoid above the ellipsoid"),
    "period": ("s", "of an accumulation, which ends at the value's time"),
}
_KEEP_APART = ("channel", "impact_parameter", "period")  # Values that differ in these are not one report.


class Origin(NamedTuple):
    """Where a value came from: its `source` in the config, and its `file` unless it is synthetic."""

    source: str = ""
    file: str = ""

    @property
    def name(self) -> str:
        return PurePath(self.file).name or self.source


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
    metadata: Mapping[str, Array] = field(default_factory=dict)  # Those of METADATA that some row has.
    origins: tuple[Origin, ...] = (Origin(),)
    origin_codes: Indices | None = None  # Each row's place in `origins`, if there are several.
    # `site` and `report` of the table that these rows came from, which need only be numbered afresh.
    _grouped: dict[str, Indices] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def build(cls, **given: Any) -> "Observations":
        """From columns, or single values that hold for every row. Those left out are not given."""
        count = next((len(column) for column in given.values() if np.ndim(column)), 1)
        columns: dict[str, Any] = {}
        for name in COLUMNS:
            if name in TEXT_COLUMNS:
                columns[name] = _text(given.pop(name, ""), count)
            else:
                kind, absent = _NOT_NUMBERS.get(name, (float, np.nan))
                columns[name] = _filled(given.pop(name, absent), kind, count)
        offered = {name: _filled(given.pop(name), float, count) for name in METADATA if name in given}
        metadata = {name: column for name, column in offered.items() if not np.isnan(column).all()}
        return cls(**columns, metadata=metadata, **given)

    @classmethod
    def concatenate(cls, tables: Sequence["Observations"]) -> "Observations":
        tables = [table for table in tables if len(table)]
        if len(tables) < 2:
            return tables[0] if tables else cls.build(value=[])
        columns = {}
        for name in COLUMNS:
            parts = [getattr(table, name) for table in tables]
            # pandas would store the joined names in another way, and then refuse to join them again.
            columns[name] = (
                _text(union_categoricals(parts), 0) if name in TEXT_COLUMNS else np.concatenate(parts)
            )
        held = [name for name in METADATA if any(name in table.metadata for table in tables)]
        metadata = {name: np.concatenate([table.column(name) for table in tables]) for name in held}
        origins = {origin: code for code, origin in enumerate({own: 0 for t in tables for own in t.origins})}
        codes = [np.array([origins[own] for own in t.origins], np.int32)[t.origin] for t in tables]
        return cls(**columns, metadata=metadata, origins=tuple(origins), origin_codes=np.concatenate(codes))

    def with_origin(self, origin: Origin) -> "Observations":
        """The same rows, all from this origin."""
        table = copy.copy(self)
        table.__dict__.update(origins=(origin,), origin_codes=None)
        return table

    @property
    def origin(self) -> Indices:
        """Each row's place in `origins`."""
        return np.zeros(len(self), np.int32) if self.origin_codes is None else self.origin_codes

    def replace(self, **given: Any) -> "Observations":
        kept = {name: getattr(self, name) for name in (*COLUMNS, "origins", "origin_codes")}
        table = self.build(**kept | dict(self.metadata) | given)
        if given.keys() <= {"value", "error", "passive"}:
            table._grouped.update(self._grouped)
        return table

    def __len__(self) -> int:
        return self.value.size

    def __getitem__(self, rows: Mask | Indices | slice) -> "Observations":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.size == len(self) and rows.all():
            return self
        metadata = {name: column[rows] for name, column in self.metadata.items()}
        columns = {name: _taken(getattr(self, name), rows) for name in COLUMNS}
        codes = None if self.origin_codes is None else self.origin_codes[rows]
        table = Observations(**columns, metadata=metadata, origins=self.origins, origin_codes=codes)
        table._grouped.update((name, numbers[rows]) for name, numbers in self._grouped.items())
        return table

    def column(self, name: str) -> Array:
        """One of METADATA, which is NaN throughout if no row has it."""
        return self.metadata[name] if name in self.metadata else np.full(len(self), np.nan)

    def of_variable(self, *names: str) -> Mask:
        return among(self.variable, names)

    def of_type(self, *names: str) -> Mask:
        return among(self.type, names)

    @functools.cached_property
    def at_surface(self) -> Mask:
        return np.isnan(self.pressure) & np.isnan(self.height) | self.of_variable(*PRESSURES)

    @property
    def is_bogus(self) -> Mask:
        """Of a synthetic cyclone, which is meant to contradict the background. A file's own are flagged."""
        return self.of_type(BOGUS) & (self.column("flagged") != 1)

    @functools.cached_property
    def site(self) -> Indices:
        """A number for each place, to about 100 m, however its longitude is written."""
        if "site" in self._grouped:
            return self._groups("site", self._grouped["site"])
        longitude = np.where(np.abs(self.latitude) == 90, 0, self.longitude)
        with np.errstate(all="ignore"):
            return self._groups("site", np.round(1000 * self.latitude), np.round(1000 * longitude) % 360_000)

    @functools.cached_property
    def report(self) -> Indices:
        """A number for each level of each report: values that were measured together."""
        if "report" in self._grouped:
            return self._groups("report", self._grouped["report"])
        pressure = np.where(self.at_surface, np.nan, self.pressure)
        height = np.where(self.at_surface | ~np.isnan(pressure), np.nan, self.height)
        level = pressure.astype(np.float32).round(), height.astype(np.float32).round()
        rays = (self.metadata[name] for name in _KEEP_APART if name in self.metadata)
        return self._groups(
            "report", self.time, self.type.codes, self.station.codes, self.site, *level, *rays
        )

    def _groups(self, name: str, *keys: Array) -> Indices:
        self._grouped[name] = group_numbers(*keys)
        return self._grouped[name]

    def pairs(self, first: str, second: str) -> tuple[Indices, Indices]:
        """The rows of two variables that were measured together, in step. Repeated reports pair in order."""
        sides = []
        for name in (first, second):
            rows = np.flatnonzero(self.of_variable(name))
            sides.append((rows, self.report[rows] * len(self) + ranks_in_group(self.report[rows])))
        _, left, right = np.intersect1d(sides[0][1], sides[1][1], assume_unique=True, return_indices=True)
        return sides[0][0][left], sides[1][0][right]

    @functools.cached_property
    def partner(self) -> Indices:
        """For a wind component, the row of the other one. For anything else, its own row."""
        partner = np.arange(len(self))
        if self.of_variable(*WIND_COMPONENTS).any():
            east, north = self.pairs(*WIND_COMPONENTS)
            partner[east], partner[north] = north, east
        return partner


COLUMNS = tuple(
    column.name for column in fields(Observations) if column.default is column.default_factory is MISSING
)


def among(column: pd.Categorical, names: Iterable[str]) -> Mask:
    wanted, held = set(names), column.categories.values
    if wanted.isdisjoint(held):
        return np.zeros(len(column), bool)
    return np.array([name in wanted for name in held])[column.codes]


def rows_by_name(column: pd.Categorical, selected: Mask | bool = True) -> Iterator[tuple[str, Indices]]:
    """Each name in a text column, in alphabetical order, with the selected rows that have it."""
    names, codes = column.categories.values, column.codes
    held = np.bincount(codes + 1, minlength=1)[1:].nonzero()[0].tolist()
    for name, code in sorted((names[code], code) for code in held):
        if (rows := ((codes == code) & selected).nonzero()[0]).size:
            yield name, rows


def _taken(column: Any, rows: Mask | Indices | slice) -> Any:
    if isinstance(column, np.ndarray):
        return column[rows]
    return pd.Categorical.from_codes(column.codes[rows], dtype=column.dtype, validate=False)


def _filled(given: Any, kind: Any, count: int) -> Array:
    (column := np.empty(count, kind))[:] = np.asarray(given, kind)
    return column


@functools.lru_cache(maxsize=256)
def _only(name: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index([name], dtype=object))


def _text(given: Any, count: int) -> pd.Categorical:
    if isinstance(given, str):
        return pd.Categorical.from_codes(np.zeros(count, np.int8), dtype=_only(given), validate=False)
    if isinstance(given, pd.Categorical) and given.categories.dtype == object:
        return given
    column = pd.Categorical(given)
    return pd.Categorical.from_codes(column.codes, pd.Index(column.categories, dtype=object))
