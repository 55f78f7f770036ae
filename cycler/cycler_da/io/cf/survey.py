"""Surveying a dataset for the fields that can be analysed, with their grid, levels and times."""

import logging
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr

from cycler_da.core.errors import InputError, suggest
from cycler_da.core.geometry.levels import Levels
from cycler_da.core.state.field_names import ALOFT, FIELDS, FIXED, GRID_WINDS
from cycler_da.core.variables import OZONE, WIND_COMPONENTS, WIND_FIELDS, near_surface
from cycler_da.io.cf.attributes import attribute, require_variable
from cycler_da.io.cf.horizontal import plane, read_horizontal
from cycler_da.io.cf.quantities import FieldMatch, match_field
from cycler_da.io.cf.valid_times import Position, ValidTimes, read_times, with_expver
from cycler_da.io.cf.vertical import Vertical, read_vertical
from cycler_da.io.options import BackgroundOptions

log = logging.getLogger(__name__)

_PRESUMED_NEAR_SURFACE = 5  # The weakest kind of evidence in `FieldMatch.rank`.


@dataclass(frozen=True)
class FileField:
    """Where and how a file stores one physical field.

    `name` is the field's name in cycler, and `variable` its name in the file. `plane` holds the two
    horizontal dimensions. `levels` are in the file's order along `level_dim`. `fixed` gives the index taken
    along each further dimension, such as an ensemble's.
    """

    name: str
    variable: Hashable
    match: FieldMatch
    plane: frozenset[Hashable]
    level_dim: Hashable | None
    levels: Levels | None
    fixed: Position
    times: ValidTimes
    is_grid_relative: bool
    surface_pressure: str = ""

    def position(self, time: datetime | None) -> Position:
        """Return the index of `time` along every dimension but the vertical and the horizontal ones.

        If the field lacks `time` its first time is taken, so a field with one time is valid at all times.
        """
        positions = self.times.positions
        first = next(iter(positions.values()), dict.fromkeys(self.times.dims, 0))
        return (positions.get(time, first) if time else first) | self.fixed


class NoFieldError(InputError):
    """The dataset holds no known field. Another of the file's groups may still hold one."""


class Survey:
    """The fields that a dataset holds, with their common grid and valid times.

    `fields` maps each field's name to the variable that best matches it. `lead` is the field that sets
    `horizontal` and `times`. `origin` names the dataset in messages, and `extra_names` are fields to look for
    besides the known ones.
    """

    def __init__(
        self, dataset: xr.Dataset, options: BackgroundOptions, origin: str, extra_names: Collection[str] = ()
    ) -> None:
        self._dataset = dataset
        self._options = options
        self.origin = origin
        for name, meaning in options.variables.items():
            if meaning.strip().lower() != "ignore":
                require_variable(dataset, name, origin, "variables")
        # xarray may have made a coordinate of the surface pressure.
        self._labels = [
            name
            for name, variable in dataset.variables.items()
            if name in dataset.data_vars or variable.ndim > 1
        ]
        matches = {name: match_field(dataset[name], options, extra_names) for name in self._labels}
        self._is_ozone_observed = OZONE in extra_names
        described = [self._candidate(name, match) for name, match in matches.items() if match]
        candidates = sorted(filter(None, described), key=_preference)
        candidates += self._surface_pressure_from_formula(candidates)
        if not candidates:
            raise self._nothing_found([name for name, match in matches.items() if match])
        self.fields: dict[str, FileField] = {}
        for field in candidates:
            if field.plane == candidates[0].plane and not self._is_redundant(field, candidates):
                self._add(field)
        self._check_ozone()
        self._check_consistency()
        self.lead = next(iter(self.fields.values()), candidates[0])
        self.horizontal = read_horizontal(dataset, dataset[self.lead.variable], options, origin)
        self.times = sorted(self.lead.times.positions)
        self._warn_of_unstated_winds()

    def _add(self, field: FileField) -> None:
        """Add a field, unless a preferred variable holds it already. Warn if a level is lost by that."""
        taken = self.fields.setdefault(field.name, field)
        if taken is not field and taken.levels and field.levels and len(taken.levels) == 1:
            log.warning(
                "%s: '%s' is left as it is, since '%s' is taken for %s; join them along one axis of pressure",
                self.origin, field.variable, taken.variable, field.name,
            )  # fmt: skip

    def _warn_of_unstated_winds(self) -> None:
        """Warn if the grid is rotated and nothing says whether the winds are relative to it."""
        winds = [self.fields[pair[0]] for pair in WIND_FIELDS if pair[0] in self.fields]
        if (
            winds
            and self._stated_winds(self._dataset[winds[0].variable]) is None
            and not self._is_aligned_with_north()
        ):
            log.warning(
                "%s: does not say which way '%s' points, so it is taken to %s; set background.winds to "
                "`grid` or `earth`",
                self.origin, winds[0].variable,
                "follow the grid" if winds[0].is_grid_relative else "point east",
            )  # fmt: skip

    def _candidate(self, label: Hashable, match: FieldMatch) -> FileField | None:
        """Describe a variable. An error in ozone is only a warning, and leaves the ozone out."""
        try:
            return self._describe(label, match)
        except InputError as error:
            if match.field != OZONE:
                raise
            pass_over_ozone(error)
            return None

    def _check_ozone(self) -> None:
        """Drop the ozone, with a warning, if its levels or times do not suit the other fields."""
        ozone = self.fields.get(OZONE)
        lead = next(iter(self.fields.values()), None)
        if not ozone or not lead or ozone is lead:
            return
        if self._lacks_surface_pressure(ozone):
            cause = "has levels that follow the terrain, and there is no surface pressure"
        elif not set(ozone.times.dims) <= set(lead.times.dims):
            cause = f"has other times than '{lead.variable}'"
        else:
            return
        pass_over_ozone(f"{self.origin}: '{self.fields.pop(OZONE).variable}' {cause}")

    def _describe(self, label: Hashable, match: FieldMatch) -> FileField | None:
        """Read a matched variable's dimensions, times and levels, or return None if it is of no use.

        The levels can change which field it is: a geopotential with no level is the orography, and a
        temperature with no level is the near-surface temperature.
        """
        dataset, options = self._dataset, self._options
        name = match.field
        variable = dataset[label]
        if variable.dtype.kind not in "fiu" or not (horizontal_dims := plane(dataset, variable, options)):
            return None
        dims = set(variable.dims) - horizontal_dims
        times = read_times(dataset, variable, dims, options, self.origin)
        if "expver" in dims and times.positions and "expver" not in options.select:
            times = with_expver(times, variable, horizontal_dims)
        dims -= set(times.dims)
        vertical = read_vertical(dataset, variable, dims, options, self.origin)
        if vertical is None and options.pressure_hpa and name in ALOFT:
            vertical = Vertical(None, Levels(np.array([100 * options.pressure_hpa]), np.zeros(1)))
        dim, levels, position, surface_pressure, is_ground = vertical or Vertical(None, None, 0)
        if name == "geopotential_height" and (not levels or self._is_one_model_level(variable, dim, levels)):
            name = "surface_altitude"
        if name not in ALOFT and name in FIELDS and levels:  # ECMWF stores ln ps on its first level.
            levels, position = None, 0
        is_skin = is_ground and name.removeprefix(near_surface("")) in ALOFT and not match.is_mapped
        if not levels and (position is None or is_skin):
            return None
        if not levels and name == OZONE:  # Total-column ozone has the short names of the mixing ratio.
            if not (match.is_mapped or (self._is_ozone_observed and match.rank[0] == 1)):
                return None
        elif not levels and name in ALOFT:
            name = near_surface(name)
            if not (vertical or match.is_mapped):
                match = match._replace(rank=(_PRESUMED_NEAR_SURFACE, 0))
        fixed = {dim: position or 0} if dim is not None and not levels else {}
        fixed |= {other: self._selected_index(variable, other) for other in dims - {dim}}
        selected: Position = {
            other: self._selected_index(variable, other) for other in times.dims if other in options.select
        }
        kept = {time: index for time, index in times.positions.items() if selected.items() <= index.items()}
        fixed |= selected
        times = times._replace(positions=kept)
        return FileField(
            name, label, match, frozenset(horizontal_dims), dim if levels else None, levels, fixed, times,
            self._is_grid_relative(variable), surface_pressure,
        )  # fmt: skip

    @staticmethod
    def _is_one_model_level(variable: xr.DataArray, dim: Hashable | None, levels: Levels) -> bool:
        """Whether a geopotential has values on model level 1 alone, which is how ECMWF stores orography."""
        if levels.nominal_pressure[0] > 100 or not (levels.follow_terrain or "ybrid" in str(variable.attrs)):
            return False
        return dim is None or len(levels) == 1 or bool(variable.isel({dim: 1}).isnull().all())

    def _selected_index(self, variable: xr.DataArray, dim: Hashable) -> int:
        """Return the index along `dim` that `background.select` asks for, by default 0."""
        position, size = self._options.select.get(str(dim), 0), variable.sizes[dim]
        if size > 1 and not 0 <= position < size:
            raise InputError(f"{self.origin}: background.select.{dim} is {position}; give 0 to {size - 1}")
        return position if size > 1 else 0

    def _is_grid_relative(self, variable: xr.DataArray) -> bool:
        """Whether a wind component follows the grid's axes, rather than east and north.

        THREDDS serves GRIB winds unrotated but drops their flag, and NCEP's winds follow the grid. So a
        variable with a THREDDS name is taken to be grid-relative unless something says otherwise.
        """
        if stated := self._stated_winds(variable):
            return stated == "grid"
        return "-component_of_wind" in str(variable.name)

    def _stated_winds(self, variable: xr.DataArray) -> str | None:
        """Return "grid" or "earth" as the config or the file states it, or None if neither does."""
        if self._options.winds != "auto":
            return self._options.winds
        mapped = self._options.variables.get(str(variable.name), "").partition("[")[0].strip()
        names = {attribute(variable, "standard_name"), mapped}
        flag = attribute(variable, "GRIB_uvRelativeToGrid")
        is_wrf = "MAP_PROJ" in self._dataset.attrs
        if names & GRID_WINDS.keys() or flag == "1" or is_wrf:
            return "grid"
        return "earth" if flag or names & set(WIND_COMPONENTS) else None

    def _surface_pressure_from_formula(self, candidates: list[FileField]) -> list[FileField]:
        """Describe the surface pressure that the levels' `formula_terms` name, whatever it is called."""
        taken = {field.variable for field in candidates}
        labels = {field.surface_pressure for field in candidates} & set(self._labels) - taken
        fields = (
            self._describe(
                label, FieldMatch("surface_air_pressure", (1, 0), attribute(self._dataset[label], "units"))
            )
            for label in sorted(labels)
        )
        return list(filter(None, fields))

    @staticmethod
    def _is_redundant(field: FileField, candidates: list[FileField]) -> bool:
        """Whether a better candidate makes a field unnecessary.

        Surface pressure replaces its logarithm. A field on levels replaces one that has no level and is only
        presumed to be near the surface.
        """
        names = {other.name for other in candidates}
        if field.name == "log_surface_pressure":
            return "surface_air_pressure" in names
        return (
            field.match.rank[0] == _PRESUMED_NEAR_SURFACE
            and field.name.removeprefix(near_surface("")) in names
        )

    def _check_consistency(self) -> None:
        """Check that winds come in pairs, that levels have their surface pressure, and `background.select`.

        A lone wind component on a rotated grid is dropped with a warning. The other faults raise InputError.
        """
        for pair in WIND_FIELDS:
            components = [name for name in pair if name in self.fields]
            if len(components) == 1 and not self._is_aligned_with_north():
                log.warning(
                    "%s: '%s' is left as it is, for want of the other wind component",
                    self.origin,
                    self.fields.pop(components[0]).variable,
                )
        for field in filter(self._lacks_surface_pressure, self.fields.values()):
            raise InputError(
                f"{self.origin}: the levels of '{field.variable}' follow the terrain, but there is no "
                "surface pressure; name it under background.variables, as in `PS: surface_air_pressure`"
            )
        dims = {dim for field in self.fields.values() for dim in self._dataset[field.variable].dims}
        for dim in self._options.select:
            if dim not in dims:
                raise InputError(
                    f"{self.origin}: has no dimension '{dim}' for background.select; "
                    f"{suggest(dim, map(str, dims))}"
                )

    def _lacks_surface_pressure(self, field: FileField) -> bool:
        """Whether a field's levels follow the terrain although the file has no surface pressure."""
        has_pressure = self.fields.keys() & {"surface_air_pressure", "log_surface_pressure"}
        return bool(field.levels and field.levels.follow_terrain and not has_pressure)

    def _is_aligned_with_north(self) -> bool:
        """Whether the grid's axes point east and north, so that one wind component has a meaning alone."""
        variable = self._dataset[next(iter(self.fields.values())).variable]
        grid = read_horizontal(self._dataset, variable, self._options, self.origin).grid
        return grid.rotation(np.zeros(1), np.zeros(1)) is None

    def _nothing_found(self, matched: list[Hashable]) -> NoFieldError:
        """Make the error for a dataset with no usable field. `matched` are variables known by name only."""
        if matched:
            dims = ", ".join(map(str, self._dataset[matched[0]].dims))
            return NoFieldError(
                f"{self.origin}: '{matched[0]}' ({dims}) is on no grid or levels that can be found; name its "
                "coordinates in the config, as in `background: {axes: {latitude: LAT, longitude: LON}}`"
            )
        labels = [str(name) for name, variable in self._dataset.data_vars.items() if variable.ndim > 1]
        return NoFieldError(
            f"{self.origin}: holds no known field (it has {', '.join(labels[:12]) or 'none at all'}); say in "
            "the config what one is, as in `background: "
            f"{{variables: {{{(labels or ['T'])[0]}: air_temperature}}}}`"
        )


def pass_over_ozone(reason: object) -> None:
    """Warn that a file's ozone is left out. Ozone is optional, so a file is never refused for it."""
    log.warning("%s (so its ozone is passed over)", reason)


def _preference(field: FileField) -> tuple[int, ...]:
    """Return the key by which candidates are sorted.

    The first candidate sets the grid and the times. Of two candidates for one field, the earlier is taken.
    """
    level_count = len(field.levels) if field.levels else 0
    evidence, name_order = field.match.rank
    return field.name in FIXED, field.name == OZONE, not level_count, evidence, -level_count, name_order
