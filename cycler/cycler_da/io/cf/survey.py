"""What a dataset holds that can be analysed: its fields, with their grid, levels and times."""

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
from cycler_da.io.cf.quantities import Claim, claim
from cycler_da.io.cf.valid_times import Position, ValidTimes, read_times, with_versions
from cycler_da.io.cf.vertical import Vertical, read_vertical
from cycler_da.io.options import BackgroundOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Field:
    """One variable. `levels` are in the file's order; `fixed` is its place along further dimensions."""

    name: str
    variable: Hashable
    claim: Claim
    plane: frozenset[Hashable]
    level_dim: Hashable | None
    levels: Levels | None
    fixed: Position
    times: ValidTimes
    is_grid_relative: bool
    surface_pressure: str = ""

    def position(self, time: datetime | None) -> Position:
        """Along every dimension but its level's and its plane's. A field with one time holds for all."""
        known = self.times.positions
        at = known[time] if time in known else next(iter(known.values()), dict.fromkeys(self.times.dims, 0))
        return at | self.fixed


class NoFieldError(InputError):
    """Nothing in the dataset is known, so another of the file's groups may be tried."""


class Survey:
    """`origin` names the dataset in messages. `others` are names to look for besides the known fields."""

    def __init__(
        self, dataset: xr.Dataset, options: BackgroundOptions, origin: str, others: Collection[str] = ()
    ) -> None:
        self._dataset, self._options, self.origin = dataset, options, origin
        for name, meaning in options.variables.items():
            if meaning.strip().lower() != "ignore":
                require_variable(dataset, name, origin, "variables")
        # xarray may have made a coordinate of the surface pressure.
        self._labels = [
            name for name, own in dataset.variables.items() if name in dataset.data_vars or own.ndim > 1
        ]
        claims = {name: claim(dataset[name], options, others) for name in self._labels}
        self._is_ozone_observed = OZONE in others
        found = [self._candidate(name, claimed) for name, claimed in claims.items() if claimed]
        candidates = sorted(filter(None, found), key=_preference)
        candidates += self._formula_pressure(candidates)
        if not candidates:
            raise self._nothing_found([name for name, claimed in claims.items() if claimed])
        self.fields: dict[str, Field] = {}
        for field in candidates:
            if field.plane == candidates[0].plane and not self._is_second_best(field, candidates):
                self._take(field)
        self._check_ozone()
        self._check_partners()
        self.lead = next(iter(self.fields.values()), candidates[0])
        self.horizontal = read_horizontal(dataset, dataset[self.lead.variable], options, origin)
        self.times = sorted(self.lead.times.positions)
        self._warn_of_unstated_winds()

    def _take(self, field: Field) -> None:
        taken = self.fields.setdefault(field.name, field)
        if taken is not field and taken.levels and field.levels and len(taken.levels) == 1:
            log.warning(
                "%s: '%s' is left as it is, since '%s' is taken for %s; join them along one axis of pressure",
                self.origin, field.variable, taken.variable, field.name,
            )  # fmt: skip

    def _warn_of_unstated_winds(self) -> None:
        winds = [self.fields[pair[0]] for pair in WIND_FIELDS if pair[0] in self.fields]
        if (
            winds
            and self._stated_winds(self._dataset[winds[0].variable]) is None
            and not self._is_plain_grid()
        ):
            log.warning(
                "%s: does not say which way '%s' points, so it is taken to %s; set background.winds to "
                "`grid` or `earth`",
                self.origin, winds[0].variable,
                "follow the grid" if winds[0].is_grid_relative else "point east",
            )  # fmt: skip

    def _candidate(self, label: Hashable, claimed: Claim) -> Field | None:
        try:
            return self._describe(label, claimed)
        except InputError as error:
            if claimed.field != OZONE:
                raise
            pass_over_ozone(error)
            return None

    def _check_ozone(self) -> None:
        ozone, lead = self.fields.get(OZONE), next(iter(self.fields.values()), None)
        if not ozone or not lead or ozone is lead:
            return
        if self._lacks_surface_pressure(ozone):
            cause = "has levels that follow the terrain, and there is no surface pressure"
        elif not set(ozone.times.dims) <= set(lead.times.dims):
            cause = f"has other times than '{lead.variable}'"
        else:
            return
        pass_over_ozone(f"{self.origin}: '{self.fields.pop(OZONE).variable}' {cause}")

    def _describe(self, label: Hashable, claimed: Claim) -> Field | None:
        dataset, options, name = self._dataset, self._options, claimed.field
        variable = dataset[label]
        if variable.dtype.kind not in "fiu" or not (own_plane := plane(dataset, variable, options)):
            return None
        dims = set(variable.dims) - own_plane
        times = read_times(dataset, variable, dims, options, self.origin)
        if "expver" in dims and times.positions and "expver" not in options.select:
            times = with_versions(times, variable, own_plane)
        dims -= set(times.dims)
        vertical = read_vertical(dataset, variable, dims, options, self.origin)
        if vertical is None and options.pressure_hpa and name in ALOFT:
            vertical = Vertical(None, Levels(np.array([100 * options.pressure_hpa]), np.zeros(1)))
        dim, levels, position, surface_pressure, is_ground = vertical or Vertical(None, None, 0)
        if name == "geopotential_height" and (not levels or self._is_one_model_level(variable, dim, levels)):
            name = "surface_altitude"
        if name not in ALOFT and name in FIELDS and levels:  # As ECMWF stores ln ps on its first level.
            levels, position = None, 0
        is_skin = is_ground and name.removeprefix(near_surface("")) in ALOFT and not claimed.is_mapped
        if not levels and (position is None or is_skin):
            return None
        if not levels and name == OZONE:  # A total goes by the same short names.
            if not (claimed.is_mapped or (self._is_ozone_observed and claimed.rank[0] == 1)):
                return None
        elif not levels and name in ALOFT:
            name, claimed = (
                near_surface(name),
                claimed._replace(rank=(5, 0) if not (vertical or claimed.is_mapped) else claimed.rank),
            )
        fixed = {dim: position or 0} if dim is not None and not levels else {}
        fixed |= {other: self._choice(variable, other) for other in dims - {dim}}
        chosen = {other: self._choice(variable, other) for other in times.dims if other in options.select}
        kept = {time: at for time, at in times.positions.items() if chosen.items() <= at.items()}
        fixed, times = fixed | chosen, times._replace(positions=kept)
        return Field(
            name, label, claimed, frozenset(own_plane), dim if levels else None, levels, fixed, times,
            self._is_grid_relative(variable), surface_pressure,
        )  # fmt: skip

    @staticmethod
    def _is_one_model_level(variable: xr.DataArray, dim: Hashable | None, levels: Levels) -> bool:
        """ECMWF stores its orography as the geopotential of model level 1, and of no other."""
        if levels.nominal_pressure[0] > 100 or not (levels.follow_terrain or "ybrid" in str(variable.attrs)):
            return False
        return dim is None or len(levels) == 1 or bool(variable.isel({dim: 1}).isnull().all())

    def _choice(self, variable: xr.DataArray, dim: Hashable) -> int:
        position, size = self._options.select.get(str(dim), 0), variable.sizes[dim]
        if size > 1 and not 0 <= position < size:
            raise InputError(f"{self.origin}: background.select.{dim} is {position}; give 0 to {size - 1}")
        return position if size > 1 else 0

    def _is_grid_relative(self, variable: xr.DataArray) -> bool:
        """THREDDS serves GRIB's winds as they are but drops their flag, and NCEP's follow the grid."""
        if stated := self._stated_winds(variable):
            return stated == "grid"
        return "-component_of_wind" in str(variable.name)

    def _stated_winds(self, variable: xr.DataArray) -> str | None:
        if self._options.winds != "auto":
            return self._options.winds
        mapped = self._options.variables.get(str(variable.name), "").partition("[")[0].strip()
        names, flag = (
            {attribute(variable, "standard_name"), mapped},
            attribute(variable, "GRIB_uvRelativeToGrid"),
        )
        if (
            names & GRID_WINDS.keys() or flag == "1" or "MAP_PROJ" in self._dataset.attrs
        ):  # The last is WRF's.
            return "grid"
        return "earth" if flag or names & set(WIND_COMPONENTS) else None

    def _formula_pressure(self, candidates: list[Field]) -> list[Field]:
        """The surface pressure that the levels name, whatever it is called."""
        taken = {field.variable for field in candidates}
        labels = {field.surface_pressure for field in candidates} & set(self._labels) - taken
        fields = (
            self._describe(
                label, Claim("surface_air_pressure", (1, 0), attribute(self._dataset[label], "units"))
            )
            for label in sorted(labels)
        )
        return list(filter(None, fields))

    @staticmethod
    def _is_second_best(field: Field, candidates: list[Field]) -> bool:
        """A field with no level, and nothing to say that it is near the surface, beside one with levels."""
        names = {other.name for other in candidates}
        if field.name == "log_surface_pressure":
            return "surface_air_pressure" in names
        return field.claim.rank[0] == 5 and field.name.removeprefix(near_surface("")) in names

    def _check_partners(self) -> None:
        for pair in WIND_FIELDS:
            if len(held := [name for name in pair if name in self.fields]) == 1 and not self._is_plain_grid():
                log.warning(
                    "%s: '%s' is left as it is, for want of the other wind component",
                    self.origin,
                    self.fields.pop(held[0]).variable,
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

    def _lacks_surface_pressure(self, field: Field) -> bool:
        """Whether a field's levels follow the terrain although the file has no surface pressure."""
        has_pressure = self.fields.keys() & {"surface_air_pressure", "log_surface_pressure"}
        return bool(field.levels and field.levels.follow_terrain and not has_pressure)

    def _is_plain_grid(self) -> bool:
        """Whether its axes point east and north, so that one wind component means something alone."""
        variable = self._dataset[next(iter(self.fields.values())).variable]
        grid = read_horizontal(self._dataset, variable, self._options, self.origin).grid
        return grid.rotation(np.zeros(1), np.zeros(1)) is None

    def _nothing_found(self, claimed: list[Hashable]) -> NoFieldError:
        if claimed:
            dims = ", ".join(map(str, self._dataset[claimed[0]].dims))
            return NoFieldError(
                f"{self.origin}: '{claimed[0]}' ({dims}) is on no grid or levels that can be found; name its "
                "coordinates in the config, as in `background: {axes: {latitude: LAT, longitude: LON}}`"
            )
        labels = [str(name) for name, variable in self._dataset.data_vars.items() if variable.ndim > 1]
        return NoFieldError(
            f"{self.origin}: holds no known field (it has {', '.join(labels[:12]) or 'none at all'}); say in "
            "the config what one is, as in `background: "
            f"{{variables: {{{(labels or ['T'])[0]}: air_temperature}}}}`"
        )


def pass_over_ozone(reason: object) -> None:
    """Ozone is an extra, for which a file is never refused."""
    log.warning("%s (so its ozone is passed over)", reason)


def _preference(field: Field) -> tuple[int, ...]:
    """The first sets the grid and the times. Of two for one field, the first is taken."""
    level_count = len(field.levels) if field.levels else 0
    evidence, name_order = field.claim.rank
    return field.name in FIXED, field.name == OZONE, not level_count, evidence, -level_count, name_order
