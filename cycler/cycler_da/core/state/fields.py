"""Any state's fields on pressure levels, as they are scored and drawn."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.columns import Columns, LacksError
from cycler_da.core.geometry.grid import Grid, turn, unit_vectors
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import OZONE, VARIABLES, WIND_FIELDS, near_surface

STANDARD_LEVELS = 100.0 * np.array([1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50])
_SEA_LEVEL = "air_pressure_at_mean_sea_level"
# What a forecaster looks at first.
HEADLINES = (
    ("geopotential_height", 50000),
    ("air_temperature", 85000),
    ("eastward_wind", 25000),
    (_SEA_LEVEL, None),
    ("vorticity", None),
)


def on_pressure_levels(geometry: Geometry, gridded: Array, pressures: Array) -> dict[str, Array]:
    """Fields aloft as (pressure, y, x) and others as (y, x), NaN where the state has no value.

    Height and sea-level pressure are derived if they can be, and winds point east and north.
    """
    if not geometry.grid.is_geographic:
        return {name: values.reshape(geometry.grid.shape) for name, values in geometry.split(gridded).items()}
    columns, shape = geometry.columns(gridded), geometry.grid.shape
    aloft: dict[str, Callable[[Array], Array]] = {name: partial(columns.at, name) for name in geometry.levels}
    fields = {}
    for name, at in (aloft | {"geopotential_height": columns.height_at}).items():
        with suppress(LacksError):
            fields[name] = np.array([_level(geometry, columns, name, at, pressure) for pressure in pressures])
    if "specific_humidity" in fields:
        fields["specific_humidity"] = np.maximum(fields["specific_humidity"], 0)
    if columns.has_surface_pressure and geometry.orography is not None:
        with suppress(LacksError):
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


def _level(
    geometry: Geometry, columns: Columns, name: str, at: Callable[[Array], Array], pressure: float
) -> Array:
    columns.above[:] = columns.below[:] = False
    values = at(np.full(geometry.grid.size, np.log(pressure)))
    if all(
        levels.complete for levels in geometry.levels.values()
    ):  # A model's end levels stand for all beyond.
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
    """Those of a state's own fields, linear in ln p between its levels. Winds stay along the grid's axes."""
    columns, shape, found = geometry.columns(gridded), geometry.grid.shape, {}
    for name, values in geometry.split(variances).items():
        if name in geometry.levels:
            own = Columns({**columns.fields, "variance": values}, {"variance": geometry.levels[name]}, None)
            at = partial(own.at, "variance")
            found[name] = np.array([_level(geometry, own, name, at, pressure) for pressure in pressures])
        elif name == "log_surface_pressure":
            found["surface_air_pressure"] = (np.exp(2 * columns.log_surface_pressure) * values).reshape(shape)
        else:
            found[name] = np.where(geometry.masks.get(name, False), np.nan, values.reshape(1, *shape))[0]
    return found


def reachable(geometry: Geometry, pressures: Sequence[float] | Array) -> Array:
    """Those of these that the state has, or else its own middle level."""
    own = np.unique([pressure for levels in geometry.levels.values() for pressure in levels.nominal_pressure])
    if not own.size or all(levels.complete for levels in geometry.levels.values()):
        return np.array(pressures, float)
    within = [pressure for pressure in pressures if 0.99 * own[0] <= pressure <= 1.01 * own[-1]]
    return np.array(within or [own[own.size // 2]], float)


def planes(fields: Mapping[str, Array], pressures: Array) -> dict[tuple[str, float | None], Array]:
    """Each level of each field that has values, by name and pressure."""
    found: dict[tuple[str, float | None], Array] = {}
    for name, values in fields.items():
        levels = zip(pressures.tolist(), values, strict=True) if values.ndim == 3 else [(None, values)]
        found |= {(name, pressure): plane for pressure, plane in levels if np.isfinite(plane).any()}
    return found


def headlines(keys: Sequence[tuple[str, float | None]]) -> list[tuple[str, float | None]]:
    """One level of each field, the most telling first."""
    usual: list[tuple[str, float | None]] = [key for key in HEADLINES if key in keys]
    others = sorted(keys, key=lambda key: abs((key[1] or 50000) - 50000))
    firsts: dict[str, tuple[str, float | None]] = {}
    for key in usual + others:
        firsts.setdefault(key[0], key)
    return list(firsts.values())


def areas(grid: Grid) -> Array:
    """Of each point's cell, in proportion."""
    if isinstance(grid, LatLonGrid):
        return np.broadcast_to(grid.row_areas[:, None], grid.shape)
    if not grid.is_geographic:
        return np.ones(grid.shape)
    place = unit_vectors(*grid.coordinates)
    return np.linalg.norm(np.cross(np.gradient(place, axis=0), np.gradient(place, axis=1)), axis=-1)


def units(name: str) -> str:
    known = VARIABLES.get(name.removeprefix(near_surface("")))
    return known.units if known else "kg kg-1" if name == OZONE else ""
