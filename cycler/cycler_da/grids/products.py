"""A state as CF datasets: on the model's own levels, and on pressure levels."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import xarray as xr

from cycler_da.base.arrays import Array
from cycler_da.base.variables import VARIABLES
from cycler_da.grids.latlon import LatLonGrid
from cycler_da.grids.netcdf import time_coordinate
from cycler_da.grids.space import Geometry
from cycler_da.grids.spectral_space import SpectralSpace

STANDARD_LEVELS = 100.0 * np.array([1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50])
_CARRIED = ("eastward_wind", "northward_wind", "air_temperature", "specific_humidity")
_PLANE = ("latitude", "longitude")


def on_pressure_levels(geometry: Geometry, gridded: Array, pressures: Array) -> dict[str, Array]:
    """Upper-air fields (pressure, latitude, longitude), and two surface pressures (latitude, longitude)."""
    columns, shape = geometry.columns(gridded), geometry.grid.shape
    levels = [np.full(geometry.grid.size, np.log(pressure)) for pressure in pressures]
    fields = {name: [columns.at(name, level) for level in levels] for name in _CARRIED}
    fields["geopotential_height"] = [columns.height_at(level) for level in levels]
    result = {name: np.reshape(values, (-1, *shape)) for name, values in fields.items()}
    result["specific_humidity"] = np.maximum(result["specific_humidity"], 0)
    sea_level = columns.log_pressure_at(np.zeros(geometry.grid.size))
    result["air_pressure_at_mean_sea_level"] = np.exp(sea_level).reshape(shape)
    result["surface_air_pressure"] = np.exp(columns.log_surface_pressure).reshape(shape)
    return result


def model_level_dataset(space: SpectralSpace, state: Array, time: datetime) -> xr.Dataset:
    geometry = space.geometry
    fields = geometry.split(space.to_grid.apply(state))
    # Truncation leaves ripples of negative humidity in very dry air.
    fields["specific_humidity"] = np.maximum(fields["specific_humidity"], 0)
    variables = {
        name: _variable(name, fields[name].reshape(-1, *geometry.grid.shape), "sigma") for name in _CARRIED
    }
    pressure = np.exp(fields["log_surface_pressure"]).reshape(geometry.grid.shape)
    variables["surface_air_pressure"] = _variable("surface_air_pressure", pressure, "sigma")
    for name, values, units in (
        ("surface_altitude", space.orography, "m"),
        ("land_area_fraction", space.surface.land, "1"),
    ):
        variables[name] = xr.Variable(
            _PLANE, values.astype(np.float32), {"standard_name": name, "units": units}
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
        variables, {**_coordinates(space.transform.grid, time), "sigma": ("sigma", space.levels.sigma, sigma)}
    )


def products_dataset(space: SpectralSpace, background: Array, analysis: Array, time: datetime) -> xr.Dataset:
    """Each field's background, analysis and increment, named as in `air_temperature_increment`."""
    before, after = (
        on_pressure_levels(space.geometry, space.to_grid.apply(state), STANDARD_LEVELS)
        for state in (background, analysis)
    )
    variables = {}
    for name in before:
        stages = {
            "background": before[name],
            "analysis": after[name],
            "increment": after[name] - before[name],
        }
        for stage, values in stages.items():
            variable = variables[f"{name}_{stage}"] = _variable(name, values, "pressure")
            variable.attrs["long_name"] = f"{name.replace('_', ' ')}, {stage}"
            if stage == "increment":
                del variable.attrs["standard_name"]
                if "units_metadata" in variable.attrs:
                    variable.attrs["units_metadata"] = "temperature: difference"
    attributes = {"standard_name": "air_pressure", "units": "Pa", "positive": "down", "axis": "Z"}
    pressure = ("pressure", STANDARD_LEVELS, attributes)
    return xr.Dataset(variables, {**_coordinates(space.transform.grid, time), "pressure": pressure})


def _variable(name: str, values: Array, vertical: str) -> xr.Variable:
    dimensions = ("time", vertical, *_PLANE) if values.ndim == 3 else ("time", *_PLANE)
    attributes = {"standard_name": name, "units": VARIABLES[name].units}
    if attributes["units"] == "K":
        attributes["units_metadata"] = "temperature: on_scale"
    return xr.Variable(dimensions, values[None].astype(np.float32), attributes)


def _coordinates(grid: LatLonGrid, time: datetime) -> Mapping[str, xr.Variable]:
    north = {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}
    east = {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}
    return {
        "time": time_coordinate(time),
        "latitude": xr.Variable("latitude", grid.latitudes, north),
        "longitude": xr.Variable("longitude", grid.longitudes, east),
    }
