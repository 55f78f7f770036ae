"""A gridded file at one time, as a state; and a state, back in that file's names, units and order."""

import logging
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import scipy.ndimage
import xarray as xr

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.grid import turn
from cycler_da.core.state.field_names import FIELDS, FIXED
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.core.state.space import Geometry
from cycler_da.core.thermodynamics import standard_height
from cycler_da.core.times import format_time
from cycler_da.core.variables import OZONE, WIND_FIELDS
from cycler_da.io.cf.quantities import to_si, without_fill
from cycler_da.io.cf.survey import Field, Survey, pass_over_ozone
from cycler_da.io.cf.valid_times import encode_time

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    """A field as the state holds it: these `levels` of the file, from the top down, in SI units."""

    field: Field
    levels: Indices
    factor: float
    offset: float


def read_part(
    dataset: xr.Dataset, survey: Survey, field: Field, time: datetime | None
) -> tuple[Part, Array] | None:
    """With its values (level, y, x), NaN where masked. Levels with no value are left out; None if all are."""
    every = np.argsort(field.levels.nominal_pressure) if field.levels else np.zeros(1, int)
    values = _gather(dataset[field.variable].variable, survey, Part(field, every, 1, 0), time)
    if not (held := np.isfinite(values).any(axis=(1, 2))).any():
        return None
    values, levels, typical = values[held], every[held], None
    if (
        field.name == "geopotential_height"
        and field.levels
        and field.levels.nominal_pressure[levels[0]] < 9e4
    ):
        typical = float(standard_height(field.levels.nominal_pressure[levels[0]]))
    if field.name == "surface_altitude" and field.claim.field != field.name and np.nanmin(values) > 1000:
        raise InputError(
            f"{survey.origin}: nothing says at what pressure '{field.variable}' stands; add it to the "
            "config, as in `background: {pressure_hpa: 500}`"
        )
    sample = values[:1] if typical else values
    try:
        factor, offset = to_si(
            sample, field.name, field.claim.unit, str(field.variable), survey.origin, typical
        )
    except InputError as error:
        if field.name != OZONE or field is survey.lead:
            raise
        pass_over_ozone(error)
        return None
    return Part(field, levels, factor, offset), values * factor + offset


def _gather(variable: xr.Variable, survey: Survey, part: Part, time: datetime | None) -> Array:
    values = survey.horizontal.read(variable, part.field.position(time), part.levels)
    return without_fill(values, part.field.name) * part.factor + part.offset


class Snapshot:
    """`time` is one of the survey's, or None if it has none."""

    def __init__(self, dataset: xr.Dataset, survey: Survey, time: datetime | None) -> None:
        self.survey, self.time = survey, time
        self.parts: dict[str, Part] = {}
        fields, fixed = {}, {}
        # In a fixed order, so that two files with the same fields give the same state.
        for name, field in sorted(survey.fields.items()):
            is_absent = (
                len(field.times.positions) > 1 and time not in field.times.positions and name not in FIXED
            )
            if is_absent:
                log.warning("%s: '%s' lacks this time, and is not analysed", survey.origin, field.variable)
            if is_absent or not (found := read_part(dataset, survey, field, time)):
                continue
            if name in FIXED:
                fixed[name] = _filled(found[1])[0]
            else:
                self.parts[name], fields[name] = found
        for x, y in WIND_FIELDS:
            if x in fields and y in fields and fields[x].shape != fields[y].shape:
                raise InputError(
                    f"{survey.origin}: its two wind components are on different levels; cut them alike"
                )
        if not fields:
            when = f" at {format_time(time)}" if time else ""
            raise InputError(f"{survey.origin}: '{survey.lead.variable}' holds no values to analyse{when}")
        bounds = np.cumsum([0, *map(len, fields.values())]).tolist()
        geometry = Geometry(
            survey.horizontal.grid,
            {name: part.field.levels[part.levels] for name, part in self.parts.items() if part.field.levels},
            {name: slice(*bounds[at : at + 2]) for at, name in enumerate(fields)},
            fixed.get("surface_altitude"),
            fixed.get("land_area_fraction"),
            {name: mask for name, values in fields.items() if (mask := np.isnan(values)).any()},
        )
        self.space = GridSpace(geometry)
        self.state = self.join({name: _filled(values) for name, values in fields.items()})
        # Each dimension of time is cut down to this one.
        self.selection: dict[Hashable, slice] = {
            dim: slice(at, at + 1)
            for field in reversed(survey.fields.values())
            for dim, at in field.position(time).items()
            if dim in field.times.dims
        }

    def state_of(self, variables: Mapping[Hashable, xr.Variable], time: datetime | None) -> Array | None:
        """The state at another time of the same dataset, or None if a whole level is missing there."""
        fields = {
            name: _gather(variables[part.field.variable], self.survey, part, time)
            for name, part in self.parts.items()
        }
        if not all(np.isfinite(values).any(axis=(1, 2)).all() for values in fields.values()):
            return None
        return self.join({name: _filled(values) for name, values in fields.items()})

    def changes(self, dataset: xr.Dataset, state: Array, time: datetime) -> dict[Hashable, xr.Variable]:
        """What must change in `dataset[selection]`, for it to hold `state` and stand for `time`."""
        changed: dict[Hashable, xr.Variable] = {}
        for name, increment in self.split(state - self.state).items():
            part = self.parts[name]
            if increment.any():
                variable = dataset[part.field.variable].variable
                variable = variable.isel(self.selection, missing_dims="ignore").load()
                kind = np.result_type(variable.dtype, np.float32)
                changed[part.field.variable] = variable = variable.copy(data=variable.values.astype(kind))
                self.add(variable, name, self._bounded(name, increment) / part.factor)
        axis = self.survey.lead.times.axis
        if time != self.time and axis is not None:
            old = dataset[axis].isel(self.selection, missing_dims="ignore")
            if (value := encode_time(old, self.survey.lead.times.units, time)) is not None:
                changed[axis] = old.variable.to_base_variable().copy(data=value)
        return changed

    def add(self, variable: xr.Variable, name: str, values: Array) -> None:
        """Add a field's (level, y, x) values to the variable that holds it, which is cut to `selection`."""
        horizontal, values = (
            self.survey.horizontal,
            np.where(self.space.geometry.masks.get(name, False), 0, values),
        )
        rows = np.argsort(horizontal.rows)
        self._view(variable, name)[self.parts[name].levels] += values[:, rows][..., horizontal.sources]

    def take(self, variable: xr.Variable, name: str) -> Array:
        """The transpose of `add`."""
        horizontal = self.survey.horizontal
        own = self._view(variable, name)[self.parts[name].levels][:, horizontal.rows]
        values = np.zeros((len(own), *horizontal.grid.shape))
        np.add.at(values.T, horizontal.sources, own.T)
        return np.where(self.space.geometry.masks.get(name, False), 0, values)

    def _view(self, variable: xr.Variable, name: str) -> Array:
        field = self.parts[name].field
        at = field.fixed | dict.fromkeys(self.selection, 0)
        view = variable.isel(at, missing_dims="ignore").transpose(..., *self.survey.horizontal.dims).values
        return view if view.ndim == 3 else view[None]

    def split(self, state: Array) -> dict[str, Array]:
        """A state's fields (level, y, x), with winds as the file has them."""
        geometry = self.space.geometry
        fields = {
            name: rows.reshape(-1, *geometry.grid.shape) for name, rows in geometry.split(state).items()
        }
        return self._turned(fields, 1)

    def join(self, fields: dict[str, Array]) -> Array:
        """The inverse of `split`, and its transpose."""
        return np.concatenate([values.ravel() for values in self._turned(fields, -1).values()])

    def _turned(self, fields: dict[str, Array], sign: int) -> dict[str, Array]:
        grid = self.survey.horizontal.grid
        for x, y in WIND_FIELDS:
            if x in fields and not self.parts[x].field.is_grid_relative:
                angle = grid.rotation(*(values.ravel() for values in grid.coordinates))
                if angle is not None:
                    fields[x], fields[y] = turn(fields[x], fields[y], sign * angle.reshape(grid.shape))
        return fields

    def _bounded(self, name: str, increment: Array) -> Array:
        """An increment takes nothing below zero, nor beyond saturation, that was not there already."""
        if not (name.endswith("_humidity") or name == OZONE) or name not in FIELDS:
            return increment
        before = self.state.reshape(-1, *increment.shape[1:])[self.space.geometry.rows[name]]
        most = np.maximum(1 - before, 0) if name.endswith("relative_humidity") else np.inf
        # A hair short of zero, so that rounding to the file's precision cannot cross it.
        return np.clip(increment, -(1 - 1e-6) * np.maximum(before, 0), most)


def _filled(values: Array) -> Array:
    """Masked points take the nearest value, so that interpolation beside them has numbers to work on."""
    for level in values:
        if (mask := np.isnan(level)).any():
            level[:] = level[tuple(scipy.ndimage.distance_transform_edt(mask, None, False, True))]
    return values
