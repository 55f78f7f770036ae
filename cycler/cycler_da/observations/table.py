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
from cycler_da.core.variables import PRESSURES, WIND_COMPONENTS, WINDS

TEXT_COLUMNS = ("type", "station", "variable")
MARINE_TYPES = ("ship", "buoy", "scatterometer")
BOGUS = "bogus"
LAND_TYPES = ("synop", "metar", "mesonet")
# The dtype and the missing value of each column that is neither text nor float.
_NOT_NUMBERS: dict[str, tuple[Any, Any]] = {"time": ("datetime64[s]", "NaT"), "passive": (bool, False)}
# The units and meaning of each column that only some instruments and formats have.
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
    """A table of observations, stored by column, with one row for each observed value.

    Numbers are SI, positions are in degrees, and NaN means "not given". `elevation` is the height of the
    station's ground and `height` is the height of the value itself, both above sea level. A value is placed
    by its `pressure` if it has one, else by its `height`, else at the surface.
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
    metadata: Mapping[str, Array] = field(default_factory=dict)  # The METADATA columns that some row has.
    origins: tuple[Origin, ...] = (Origin(),)
    origin_codes: Indices | None = None  # Each row's index in `origins`, if there are several.
    # The `site` and `report` numbers of the parent table. Renumbering them is faster than grouping again.
    _grouped: dict[str, Indices] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def build(cls, **values: Any) -> "Observations":
        """Make a table from columns, or from scalars that apply to every row. Omitted columns are missing."""
        count = next((len(column) for column in values.values() if np.ndim(column)), 1)
        columns: dict[str, Any] = {}
        for name in COLUMNS:
            if name in TEXT_COLUMNS:
                columns[name] = _text(values.pop(name, ""), count)
            else:
                dtype, missing = _NOT_NUMBERS.get(name, (float, np.nan))
                columns[name] = _filled(values.pop(name, missing), dtype, count)
        optional = {name: _filled(values.pop(name), float, count) for name in METADATA if name in values}
        metadata = {name: column for name, column in optional.items() if not np.isnan(column).all()}
        return cls(**columns, metadata=metadata, **values)

    @classmethod
    def concatenate(cls, tables: Sequence["Observations"]) -> "Observations":
        """Join tables end to end, keeping each row's origin."""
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
        present = [name for name in METADATA if any(name in table.metadata for table in tables)]
        metadata = {name: np.concatenate([table.column(name) for table in tables]) for name in present}
        origins = tuple(dict.fromkeys(origin for table in tables for origin in table.origins))
        code = {origin: index for index, origin in enumerate(origins)}
        codes = [
            np.array([code[origin] for origin in table.origins], np.int32)[table.origin] for table in tables
        ]
        return cls(**columns, metadata=metadata, origins=origins, origin_codes=np.concatenate(codes))

    def with_origin(self, origin: Origin) -> "Observations":
        """Return a copy in which every row has this origin."""
        table = copy.copy(self)
        table.__dict__.update(origins=(origin,), origin_codes=None)
        return table

    @property
    def origin(self) -> Indices:
        """Each row's index in `origins`."""
        return np.zeros(len(self), np.int32) if self.origin_codes is None else self.origin_codes

    def replace(self, **values: Any) -> "Observations":
        """Return a copy with some columns replaced, given as for `build`."""
        kept = {name: getattr(self, name) for name in (*COLUMNS, "origins", "origin_codes")}
        table = self.build(**kept | dict(self.metadata) | values)
        if values.keys() <= {"value", "error", "passive"}:
            table._grouped.update(self._grouped)
        return table

    def __len__(self) -> int:
        return self.value.size

    def __getitem__(self, rows: Mask | Indices | slice) -> "Observations":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.size == len(self) and rows.all():
            return self
        metadata = {name: column[rows] for name, column in self.metadata.items()}
        columns = {name: _take(getattr(self, name), rows) for name in COLUMNS}
        codes = None if self.origin_codes is None else self.origin_codes[rows]
        table = Observations(**columns, metadata=metadata, origins=self.origins, origin_codes=codes)
        table._grouped.update((name, numbers[rows]) for name, numbers in self._grouped.items())
        return table

    def column(self, name: str) -> Array:
        """Return a METADATA column, which is all NaN if no row has it."""
        return self.metadata[name] if name in self.metadata else np.full(len(self), np.nan)

    def of_variable(self, *names: str) -> Mask:
        return among(self.variable, names)

    def of_configured_variables(self, names: Sequence[str]) -> Mask:
        """Select by a config's list of variables, in which `wind` means any wind and no name means all."""
        if not names:
            return np.ones(len(self), bool)
        return self.of_variable(*names, *(WINDS if "wind" in names else ()))

    def of_type(self, *names: str) -> Mask:
        return among(self.type, names)

    @property
    def is_unnamed(self) -> Mask:
        """The rows that have no station name."""
        return among(self.station, [""])

    @functools.cached_property
    def at_surface(self) -> Mask:
        """The rows that have no level, and the surface and sea-level pressures."""
        return np.isnan(self.pressure) & np.isnan(self.height) | self.of_variable(*PRESSURES)

    @property
    def is_bogus(self) -> Mask:
        """The rows of a bogus cyclone made by this run, which are meant to contradict the background.

        Bogus reports that come from a file are flagged, and do not count.
        """
        return self.of_type(BOGUS) & (self.column("flagged") != 1)

    @functools.cached_property
    def site(self) -> Indices:
        """A group number for each place, to about 100 m, however its longitude is written."""
        if "site" in self._grouped:
            return self._groups("site", self._grouped["site"])
        longitude = np.where(np.abs(self.latitude) == 90, 0, self.longitude)
        with np.errstate(all="ignore"):
            return self._groups("site", np.round(1000 * self.latitude), np.round(1000 * longitude) % 360_000)

    @functools.cached_property
    def report(self) -> Indices:
        """A group number for each level of each report, shared by the values that were measured together."""
        if "report" in self._grouped:
            return self._groups("report", self._grouped["report"])
        pressure = np.where(self.at_surface, np.nan, self.pressure)
        height = np.where(self.at_surface | ~np.isnan(pressure), np.nan, self.height)
        level = pressure.astype(np.float32).round(), height.astype(np.float32).round()
        distinguishing = (self.metadata[name] for name in _KEEP_APART if name in self.metadata)
        return self._groups(
            "report", self.time, self.type.codes, self.station.codes, self.site, *level, *distinguishing
        )

    def _groups(self, name: str, *keys: Array) -> Indices:
        self._grouped[name] = group_numbers(*keys)
        return self._grouped[name]

    def pairs(self, first: str, second: str) -> tuple[Indices, Indices]:
        """Return the matching rows of two variables that were measured together. Repeats pair in order."""
        sides = []
        for name in (first, second):
            rows = np.flatnonzero(self.of_variable(name))
            sides.append((rows, self.report[rows] * len(self) + ranks_in_group(self.report[rows])))
        _, left, right = np.intersect1d(sides[0][1], sides[1][1], assume_unique=True, return_indices=True)
        return sides[0][0][left], sides[1][0][right]

    @functools.cached_property
    def partner(self) -> Indices:
        """The row of the other component for each wind component, and the row itself for any other value."""
        partner = np.arange(len(self))
        if self.of_variable(*WIND_COMPONENTS).any():
            east, north = self.pairs(*WIND_COMPONENTS)
            partner[east], partner[north] = north, east
        return partner


COLUMNS = tuple(
    column.name for column in fields(Observations) if column.default is column.default_factory is MISSING
)


def among(column: pd.Categorical, names: Iterable[str]) -> Mask:
    """Test which rows of a text column hold one of `names`."""
    wanted, categories = set(names), column.categories.values
    if wanted.isdisjoint(categories):
        return np.zeros(len(column), bool)
    return np.array([name in wanted for name in categories])[column.codes]


def rows_by_name(column: pd.Categorical, selected: Mask | bool = True) -> Iterator[tuple[str, Indices]]:
    """Yield each name in a text column, in alphabetical order, with the selected rows that have it."""
    names, codes = column.categories.values, column.codes
    present = np.bincount(codes + 1, minlength=1)[1:].nonzero()[0].tolist()
    for name, code in sorted((names[code], code) for code in present):
        if (rows := ((codes == code) & selected).nonzero()[0]).size:
            yield name, rows


def _take(column: Any, rows: Mask | Indices | slice) -> Any:
    """Index a column. A text column skips pandas' validation, which is slow."""
    if isinstance(column, np.ndarray):
        return column[rows]
    return pd.Categorical.from_codes(column.codes[rows], dtype=column.dtype, validate=False)


def _filled(values: Any, dtype: Any, count: int) -> Array:
    column = np.empty(count, dtype)
    column[:] = np.asarray(values, dtype)
    return column


@functools.lru_cache(maxsize=256)
def _single_category(name: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index([name], dtype=object))


def _text(values: Any, count: int) -> pd.Categorical:
    """Make a text column with categories of dtype object. A single string is repeated `count` times."""
    if isinstance(values, str):
        return pd.Categorical.from_codes(
            np.zeros(count, np.int8), dtype=_single_category(values), validate=False
        )
    if isinstance(values, pd.Categorical) and values.categories.dtype == object:
        return values
    column = pd.Categorical(values)
    return pd.Categorical.from_codes(column.codes, pd.Index(column.categories, dtype=object))
