"""Any state's fields on pressure levels, as they are scored and drawn."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.columns import Columns, MissingFieldError
from cycler_da.core.geometry.grid import Grid, turn, unit_vectors
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import OZONE, VARIABLES, WIND_FIELDS, near_surface

STANDARD_LEVELS = 100.0 * np.array([1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50])
_SEA_LEVEL = "air_pressure_at_mean_sea_level"
# The fields and pressures that a forecaster looks at first.
HEADLINES = (
    ("geopotential_height", 50000),
    ("air_temperature", 85000),
    ("eastward_wind", 25000),
    (_SEA_LEVEL, None),
    ("vorticity", None),
)


def on_pressure_levels(geometry: Geometry, gridded: Array, pressures: Array) -> dict[str, Array]:
    """Interpolate a gridded state to `pressures` in Pa.

    Fields aloft are (pressure, y, x) and the others (y, x), with NaN where the state has no value. Height and
    sea-level pressure are derived if they can be, and winds point east and north.
    """
    if not geometry.grid.is_geographic:
        return {name: values.reshape(geometry.grid.shape) for name, values in geometry.split(gridded).items()}
    columns, shape = geometry.columns(gridded), geometry.grid.shape
    aloft: dict[str, Callable[[Array], Array]] = {name: partial(columns.at, name) for name in geometry.levels}
    fields = {}
    for name, at in (aloft | {"geopotential_height": columns.height_at}).items():
        with suppress(MissingFieldError):
            fields[name] = np.array([_level(geometry, columns, name, at, pressure) for pressure in pressures])
    if "specific_humidity" in fields:
        fields["specific_humidity"] = np.maximum(fields["specific_humidity"], 0)
    if columns.has_surface_pressure and geometry.orography is not None:
        with suppress(MissingFieldError):
            fields[_SEA_LEVEL] = np.exp(
                columns.log_pressure_near_ground(np.zeros(geometry.grid.size))
            ).reshape(shape)
    for name in (name for name in geometry.rows if name not in geometry.levels):
        values = np.where(geometry.masks.get(name, False), np.nan, columns.fields[name].reshape(1, *shape))[0]
        fields |= (
            {"surface_air_pressure": np.exp(values)} if name == "log_surface_pressure" else {name: values}
        )
    angle = geometry.grid.rotation(*(values.ravel() for values in geometry.grid.coordinates))
    for x, y in WIND_FIELDS:
        if angle is not None and x in fields:
            fields[x], fields[y] = turn(fields[x], fields[y], angle.reshape(shape))
    return fields


def _has_all_levels(geometry: Geometry) -> bool:
    return all(levels.complete for levels in geometry.levels.values())


def _level(
    geometry: Geometry, columns: Columns, name: str, at: Callable[[Array], Array], pressure: float
) -> Array:
    """Evaluate `at` on one pressure level, with NaN beyond the field's levels and where it is masked."""
    columns.above[:] = columns.below[:] = False
    values = at(np.full(geometry.grid.size, np.log(pressure)))
    if _has_all_levels(geometry):  # A model's top and bottom levels stand for everything beyond them.
        return values.reshape(geometry.grid.shape)
    absent = (columns.above | columns.below).reshape(geometry.grid.shape)
    if name in geometry.masks:
        absent = (
            absent | geometry.masks[name][np.abs(geometry.levels[name].nominal_pressure - pressure).argmin()]
        )
    return np.where(absent, np.nan, values.reshape(absent.shape))


def variances_on_pressure_levels(
    geometry: Geometry, gridded: Array, variances: Array, pressures: Array
) -> dict[str, Array]:
    """Interpolate the variances of a state's fields to `pressures`, linearly in ln p.

    Wind variances stay along the grid's axes.
    """
    columns, shape = geometry.columns(gridded), geometry.grid.shape
    fields = {}
    for name, values in geometry.split(variances).items():
        if name in geometry.levels:
            profile = Columns(
                {**columns.fields, "variance": values}, {"variance": geometry.levels[name]}, None
            )
            at = partial(profile.at, "variance")
            fields[name] = np.array([_level(geometry, profile, name, at, pressure) for pressure in pressures])
        elif name == "log_surface_pressure":
            fields["surface_air_pressure"] = (np.exp(2 * columns.log_surface_pressure) * values).reshape(
                shape
            )
        else:
            fields[name] = np.where(geometry.masks.get(name, False), np.nan, values.reshape(1, *shape))[0]
    return fields


def reachable(geometry: Geometry, pressures: Sequence[float] | Array) -> Array:
    """Return the `pressures` within the state's levels, or its middle level if none is within them."""
    nominal = np.unique(
        [pressure for levels in geometry.levels.values() for pressure in levels.nominal_pressure]
    )
    if not nominal.size or _has_all_levels(geometry):
        return np.array(pressures, float)
    within = [pressure for pressure in pressures if 0.99 * nominal[0] <= pressure <= 1.01 * nominal[-1]]
    return np.array(within or [nominal[nominal.size // 2]], float)


def planes(fields: Mapping[str, Array], pressures: Array) -> dict[tuple[str, float | None], Array]:
    """Split fields into 2-D arrays keyed by name and pressure, and leave out those with no values."""
    by_level: dict[tuple[str, float | None], Array] = {}
    for name, values in fields.items():
        levels = zip(pressures.tolist(), values, strict=True) if values.ndim == 3 else [(None, values)]
        by_level |= {(name, pressure): plane for pressure, plane in levels if np.isfinite(plane).any()}
    return by_level


def headlines(keys: Sequence[tuple[str, float | None]]) -> list[tuple[str, float | None]]:
    """Choose one (name, pressure) for each field: `HEADLINES` first, and then the levels nearest 500 hPa."""
    preferred: list[tuple[str, float | None]] = [key for key in HEADLINES if key in keys]
    others = sorted(keys, key=lambda key: abs((key[1] or 50000) - 50000))
    firsts: dict[str, tuple[str, float | None]] = {}
    for key in preferred + others:
        firsts.setdefault(key[0], key)
    return list(firsts.values())


def areas(grid: Grid) -> Array:
    """Return the relative area of each grid point's cell, as (y, x)."""
    if isinstance(grid, LatLonGrid):
        return np.broadcast_to(grid.row_areas[:, None], grid.shape)
    if not grid.is_geographic:
        return np.ones(grid.shape)
    place = unit_vectors(*grid.coordinates)
    return np.linalg.norm(np.cross(np.gradient(place, axis=0), np.gradient(place, axis=1)), axis=-1)


def units(name: str) -> str:
    """Return the SI units of a state's field, or an empty string if it has none."""
    variable = VARIABLES.get(name.removeprefix(near_surface("")))
    return variable.units if variable else "kg kg-1" if name == OZONE else ""
