"""Converting between a gridded file at one time and a state vector, in both directions."""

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
from cycler_da.io.cf.survey import FileField, Survey, pass_over_ozone
from cycler_da.io.cf.valid_times import encode_time

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StateField:
    """How one of a file's fields enters the state.

    `levels` are the file's indices of the levels in the state, from the top down. The value in SI units is
    `factor` times the file's value, plus `offset`.
    """

    field: FileField
    levels: Indices
    factor: float
    offset: float


def read_field(
    dataset: xr.Dataset, survey: Survey, field: FileField, time: datetime | None
) -> tuple[StateField, Array] | None:
    """Read a field at `time`: how it enters the state, and its SI values (level, y, x), NaN where masked.

    Levels with no values are left out. Returns None if no level is left, or if the field is ozone in unusable
    units.
    """
    top_down = np.argsort(field.levels.nominal_pressure) if field.levels else np.zeros(1, int)
    values = _read_values(dataset[field.variable].variable, survey, StateField(field, top_down, 1, 0), time)
    has_values = np.isfinite(values).any(axis=(1, 2))
    if not has_values.any():
        return None
    values, levels = values[has_values], top_down[has_values]
    typical_height = None
    if (
        field.name == "geopotential_height"
        and field.levels
        and field.levels.nominal_pressure[levels[0]] < 9e4
    ):
        typical_height = float(standard_height(field.levels.nominal_pressure[levels[0]]))
    if field.name == "surface_altitude" and field.match.field != field.name and np.nanmin(values) > 1000:
        raise InputError(
            f"{survey.origin}: nothing says at what pressure '{field.variable}' stands; add it to the "
            "config, as in `background: {pressure_hpa: 500}`"
        )
    sample = values[:1] if typical_height else values
    try:
        factor, offset = to_si(
            sample, field.name, field.match.unit, str(field.variable), survey.origin, typical_height
        )
    except InputError as error:
        if field.name != OZONE or field is survey.lead:
            raise
        pass_over_ozone(error)
        return None
    return StateField(field, levels, factor, offset), values * factor + offset


def _read_values(variable: xr.Variable, survey: Survey, part: StateField, time: datetime | None) -> Array:
    """Read a field's levels at `time` as (level, y, x), converted by the factor and offset of `part`."""
    values = survey.horizontal.read(variable, part.field.position(time), part.levels)
    return without_fill(values, part.field.name) * part.factor + part.offset


class Snapshot:
    """A file's fields at one time, as the vector `state` in `space`.

    `time` is one of the survey's times, or None if the file has none. In the state, winds follow the grid's
    axes and masked points are filled. `parts` says how each field came from the file, and `selection` cuts
    the file's time dimensions down to `time`.
    """

    def __init__(self, dataset: xr.Dataset, survey: Survey, time: datetime | None) -> None:
        self.survey, self.time = survey, time
        self.parts: dict[str, StateField] = {}
        fields, fixed = {}, {}
        # In a fixed order, so that two files with the same fields give the same state.
        for name, field in sorted(survey.fields.items()):
            is_absent = (
                len(field.times.positions) > 1 and time not in field.times.positions and name not in FIXED
            )
            if is_absent:
                log.warning("%s: '%s' lacks this time, and is not analysed", survey.origin, field.variable)
            if is_absent or not (loaded := read_field(dataset, survey, field, time)):
                continue
            if name in FIXED:
                fixed[name] = _filled(loaded[1])[0]
            else:
                self.parts[name], fields[name] = loaded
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
            {name: slice(*bounds[index : index + 2]) for index, name in enumerate(fields)},
            fixed.get("surface_altitude"),
            fixed.get("land_area_fraction"),
            {name: mask for name, values in fields.items() if (mask := np.isnan(values)).any()},
        )
        self.space = GridSpace(geometry)
        self.state = self.join({name: _filled(values) for name, values in fields.items()})
        self.selection: dict[Hashable, slice] = {
            dim: slice(index, index + 1)
            for field in reversed(survey.fields.values())
            for dim, index in field.position(time).items()
            if dim in field.times.dims
        }

    def state_of(self, variables: Mapping[Hashable, xr.Variable], time: datetime | None) -> Array | None:
        """Read the state at another time of the dataset. Returns None if a whole level is missing then."""
        fields = {
            name: _read_values(variables[part.field.variable], self.survey, part, time)
            for name, part in self.parts.items()
        }
        if not all(np.isfinite(values).any(axis=(1, 2)).all() for values in fields.values()):
            return None
        return self.join({name: _filled(values) for name, values in fields.items()})

    def changes(self, dataset: xr.Dataset, state: Array, time: datetime) -> dict[Hashable, xr.Variable]:
        """Return the variables to replace in `dataset[selection]`, so that it holds `state` at `time`.

        The increment is added to the file's values, so a point with no increment keeps its value exactly.
        """
        changed: dict[Hashable, xr.Variable] = {}
        for name, increment in self.split(state - self.state).items():
            part = self.parts[name]
            if increment.any():
                variable = dataset[part.field.variable].variable
                variable = variable.isel(self.selection, missing_dims="ignore").load()
                dtype = np.result_type(variable.dtype, np.float32)
                changed[part.field.variable] = variable = variable.copy(data=variable.values.astype(dtype))
                self.add(variable, name, self._bounded(name, increment) / part.factor)
        axis = self.survey.lead.times.axis
        if time != self.time and axis is not None:
            old = dataset[axis].isel(self.selection, missing_dims="ignore")
            if (value := encode_time(old, self.survey.lead.times.units, time)) is not None:
                changed[axis] = old.variable.to_base_variable().copy(data=value)
        return changed

    def add(self, variable: xr.Variable, name: str, values: Array) -> None:
        """Add a field's (level, y, x) values in place to its variable, which is cut to `selection`."""
        horizontal = self.survey.horizontal
        values = np.where(self.space.geometry.masks.get(name, False), 0, values)
        rows = np.argsort(horizontal.rows)
        self._view(variable, name)[self.parts[name].levels] += values[:, rows][..., horizontal.sources]

    def take(self, variable: xr.Variable, name: str) -> Array:
        """Apply the adjoint of `add`: gather a field's (level, y, x) values from its variable."""
        horizontal = self.survey.horizontal
        in_file = self._view(variable, name)[self.parts[name].levels][:, horizontal.rows]
        values = np.zeros((len(in_file), *horizontal.grid.shape))
        np.add.at(values.T, horizontal.sources, in_file.T)
        return np.where(self.space.geometry.masks.get(name, False), 0, values)

    def _view(self, variable: xr.Variable, name: str) -> Array:
        """Return a writable (level, y, x) view of the part of a variable that holds a field."""
        field = self.parts[name].field
        index = field.fixed | dict.fromkeys(self.selection, 0)
        view = variable.isel(index, missing_dims="ignore").transpose(..., *self.survey.horizontal.dims).values
        return view if view.ndim == 3 else view[None]

    def split(self, state: Array) -> dict[str, Array]:
        """Split a state into its fields (level, y, x), with winds rotated to the file's convention."""
        geometry = self.space.geometry
        fields = {
            name: rows.reshape(-1, *geometry.grid.shape) for name, rows in geometry.split(state).items()
        }
        return self._rotate_winds(fields, 1)

    def join(self, fields: dict[str, Array]) -> Array:
        """Join fields into a state. This is both the inverse and the adjoint of `split`."""
        return np.concatenate([values.ravel() for values in self._rotate_winds(fields, -1).values()])

    def _rotate_winds(self, fields: dict[str, Array], sign: int) -> dict[str, Array]:
        """Rotate earth-relative winds from the grid's axes to east and north (`sign` 1), or back (-1)."""
        grid = self.survey.horizontal.grid
        for x, y in WIND_FIELDS:
            if x in fields and not self.parts[x].field.is_grid_relative:
                angle = grid.rotation(*(values.ravel() for values in grid.coordinates))
                if angle is not None:
                    fields[x], fields[y] = turn(fields[x], fields[y], sign * angle.reshape(grid.shape))
        return fields

    def _bounded(self, name: str, increment: Array) -> Array:
        """Clip an increment so that humidity and ozone stay positive, and relative humidity at most 1.

        A background that is already out of bounds is not moved further out.
        """
        if not (name.endswith("_humidity") or name == OZONE) or name not in FIELDS:
            return increment
        background = self.state.reshape(-1, *increment.shape[1:])[self.space.geometry.rows[name]]
        largest = np.maximum(1 - background, 0) if name.endswith("relative_humidity") else np.inf
        # A hair short of zero, so that rounding to the file's precision cannot cross it.
        return np.clip(increment, -(1 - 1e-6) * np.maximum(background, 0), largest)


def _filled(values: Array) -> Array:
    """Fill masked points in place from the nearest point, so that interpolation beside them works."""
    for level in values:
        if (mask := np.isnan(level)).any():
            level[:] = level[tuple(scipy.ndimage.distance_transform_edt(mask, None, False, True))]
    return values
