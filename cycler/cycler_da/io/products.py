"""Turning states into the CF datasets that a run writes, on model levels and on pressure levels."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.state.fields import STANDARD_LEVELS, on_pressure_levels, reachable, units
from cycler_da.core.state.space import StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.variables import near_surface
from cycler_da.io.cf.coordinates import LATITUDE_ATTRIBUTES, LONGITUDE_ATTRIBUTES, latlon_axes
from cycler_da.io.netcdf import time_coordinate

_PREVIEW_LEVELS, _PREVIEW_POINTS = (85000, 50000, 25000), 400
_PLANE = ("latitude", "longitude")


def model_level_dataset(space: SpectralSpace, state: Array, time: datetime) -> xr.Dataset:
    """Return a spectral model's state on its grid and sigma levels, with its orography and land mask."""
    geometry = space.geometry
    fields = geometry.split(space.to_grid.apply(state))
    # Truncation leaves ripples of negative humidity in very dry air.
    fields["specific_humidity"] = np.maximum(fields["specific_humidity"], 0)
    variables = {
        name: _variable(name, fields[name].reshape(1, -1, *geometry.grid.shape), "sigma")
        for name in geometry.levels
    }
    pressure = np.exp(fields["log_surface_pressure"]).reshape(1, *geometry.grid.shape)
    variables["surface_air_pressure"] = _variable("surface_air_pressure", pressure, "sigma")
    for name, values, unit in (
        ("surface_altitude", space.orography, "m"),
        ("land_area_fraction", space.surface.land, "1"),
    ):
        variables[name] = xr.Variable(
            _PLANE, values.astype(np.float32), {"standard_name": name, "units": unit}
        )
    sigma = {
        "standard_name": "atmosphere_sigma_coordinate",
        "computed_standard_name": "air_pressure",
        "formula_terms": "sigma: sigma ps: surface_air_pressure ptop: top_pressure",
        "units": "1",
        "positive": "down",
        "axis": "Z",
    }
    variables["top_pressure"] = xr.Variable(
        (), 0.0, {"long_name": "pressure at the model's top", "units": "Pa"}
    )
    return xr.Dataset(
        variables,
        {**_coordinates(space.transform.grid, [time]), "sigma": ("sigma", space.levels.sigma, sigma)},
    )


def small_dataset(space: StateSpace, state: Array, time: datetime) -> xr.Dataset:
    """Return a small model's state in double precision. A model on a ring has no latitude dimension."""
    grid = space.geometry.grid
    fields = space.geometry.split(space.to_grid.apply(state))
    variables = {
        name: (
            ("time", *_PLANE),
            values.reshape(1, *grid.shape),
            {"long_name": name.replace("_", " "), "units": "1"},
        )
        for name, values in fields.items()
    }
    dataset = xr.Dataset(variables, _coordinates(grid, [time]), {"domain": "periodic"})
    return dataset.isel(latitude=0) if grid.shape[0] == 1 else dataset


def products_dataset(
    space: StateSpace, background: Array, analysis: Array, time: datetime, pressures: Array = STANDARD_LEVELS
) -> xr.Dataset:
    """Return each field's background, analysis and increment on the levels `pressures`, in Pa.

    The variables are named as in `air_temperature_increment`.
    """
    before, after = (
        on_pressure_levels(space.geometry, space.to_grid.apply(state), pressures)
        for state in (background, analysis)
    )
    increment = {name: after[name] - before[name] for name in before}
    stages = {"background": [before], "analysis": [after], "increment": [increment]}
    return fields_dataset(space.geometry.grid, [time], pressures, stages)


def preview_dataset(space: StateSpace, background: Array, analysis: Array, time: datetime) -> xr.Dataset:
    """Return the products on three levels, thinned to the points that a map can show.

    A user's grid may be too large to store the full products.
    """
    dataset = products_dataset(space, background, analysis, time, reachable(space.geometry, _PREVIEW_LEVELS))
    stride = -(-max(space.geometry.grid.shape) // _PREVIEW_POINTS)
    return dataset.isel(dict.fromkeys((*_PLANE, "y", "x"), slice(None, None, stride)), missing_dims="ignore")


def fields_dataset(
    grid: Grid,
    times: Sequence[datetime],
    pressures: Array,
    stages: Mapping[str, Sequence[Mapping[str, Array]]],
) -> xr.Dataset:
    """Assemble fields on pressure levels into a dataset, with variables named `<field>_<stage>`.

    `stages` maps a name, such as "analysis" or "increment", to one set of fields for each of `times`. A set
    of fields is what `on_pressure_levels` returns, or a difference or variance of such sets.
    """
    coordinates = _coordinates(grid, times)
    variables = {}
    plane = _PLANE if coordinates["latitude"].ndim == 1 else ("y", "x")
    for name in next(iter(stages.values()))[0]:
        for stage, series in stages.items():
            variable = _variable(name, np.array([fields[name] for fields in series]), "pressure", plane)
            variable.attrs["long_name"] = f"{name.replace('_', ' ')}, {stage.replace('_', ' ')}"
            if stage.removesuffix("_mean") not in ("background", "analysis"):
                variable.attrs.pop("standard_name", None)
                if "units_metadata" in variable.attrs:
                    variable.attrs["units_metadata"] = "temperature: difference"
            if stage.endswith("variance") and "units" in variable.attrs:
                variable.attrs["units"] = f"({variable.attrs['units']})^2"
            variables[f"{name.replace('/', '_')}_{stage}"] = variable
    attributes = {"standard_name": "air_pressure", "units": "Pa", "positive": "down", "axis": "Z"}
    if not grid.is_geographic:
        return xr.Dataset(variables, coordinates, {"domain": "periodic"})
    return xr.Dataset(variables, coordinates | {"pressure": xr.Variable("pressure", pressures, attributes)})


def _variable(name: str, series: Array, vertical: str, plane: tuple[str, str] = _PLANE) -> xr.Variable:
    """Wrap a field of (time, [level,] y, x) as a float32 variable with its CF attributes."""
    dimensions = ("time", vertical, *plane) if series.ndim == 4 else ("time", *plane)
    standard = name.removeprefix(near_surface(""))
    attributes = {"standard_name": standard, "units": units(name)} if units(name) else {}
    if attributes.get("units") == "K":
        attributes["units_metadata"] = "temperature: on_scale"
    return xr.Variable(dimensions, series.astype(np.float32), attributes)


def _coordinates(grid: Grid, times: Sequence[datetime]) -> dict[str, xr.Variable]:
    """Return the time and horizontal coordinates. A projected grid gets 2-D latitudes and longitudes."""
    coordinates = {"time": time_coordinate(*times)}
    if axes := latlon_axes(grid):
        coordinates["latitude"] = xr.Variable("latitude", axes[0], LATITUDE_ATTRIBUTES | {"axis": "Y"})
        coordinates["longitude"] = xr.Variable("longitude", axes[1], LONGITUDE_ATTRIBUTES | {"axis": "X"})
        return coordinates
    coordinates["latitude"] = xr.Variable(("y", "x"), grid.coordinates[0], LATITUDE_ATTRIBUTES)
    coordinates["longitude"] = xr.Variable(("y", "x"), grid.coordinates[1], LONGITUDE_ATTRIBUTES)
    for name, count in zip("yx", grid.shape, strict=True):
        attributes = {"standard_name": f"projection_{name}_coordinate", "axis": name.upper(), "units": "m"}
        attributes["long_name"] = f"nominal distance along the grid's {name} axis"
        coordinates[name] = xr.Variable(name, grid.spacing * np.arange(count), attributes)
    return coordinates
