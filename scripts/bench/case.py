"""A global forecast on pressure levels, and observations of a truth that differs from it by smooth waves."""

from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.thermodynamics import saturation_humidity, standard_temperature
from cycler_da.observations.table import Observations
from cycler_da.observations.writers import csv
from cycler_da.observations.writers.output_table import OutputTable

TIME = datetime(2000, 1, 1)
HPA = np.array(
    [1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 251, 25), *range(300, 751, 50), *range(775, 1001, 25)]
)
FIELDS = {
    "eastward_wind": ("u", "m s-1", 3.0),
    "northward_wind": ("v", "m s-1", 3.0),
    "air_temperature": ("t", "K", 1.0),
    "specific_humidity": ("q", "kg kg-1", 0.1),
}
# Each type's share of the values, its variables, and how many levels a report has.
TYPES = {"radiosonde": (0.3, 4, 25), "aircraft": (0.4, 3, 1), "amv": (0.3, 2, 1)}


def forecast(name, latitude, longitude, pressure):
    north, east = np.radians(latitude), np.radians(longitude)
    temperature = standard_temperature(pressure) + 20 * (np.cos(north) ** 2 - 0.6)
    wave, aloft = np.sin(2 * north) ** 2, 1 - pressure / 1.2e5
    if name == "specific_humidity":
        return (
            0.6
            * saturation_humidity(temperature, np.maximum(pressure, 1e4))
            * (1 + 0.2 * wave * np.cos(5 * east))
        )
    if name == "air_temperature":
        return temperature + 3 * wave * np.sin(5 * east)
    return wave * aloft * (30 + 8 * np.sin(5 * east) if name == "eastward_wind" else 12 * np.cos(5 * east))


def write_background(path: Path, degrees: float) -> Path:
    latitude, longitude = np.arange(-90, 90 + degrees / 2, degrees), np.arange(0, 360, degrees)
    variables = {
        short: (
            ("level", "lat", "lon"),
            np.array(
                [forecast(name, latitude[:, None], longitude, 100.0 * level) for level in HPA], np.float32
            ),
            {"units": units, "standard_name": name},
        )
        for name, (short, units, _) in FIELDS.items()
    }
    axes = {"level": ("level", HPA, {"units": "hPa"}), "lat": latitude, "lon": longitude, "time": TIME}
    xr.Dataset(variables, axes).to_netcdf(path)
    return path


def write_observations(path: Path, count: int) -> Path:
    random, tables = np.random.default_rng(0), []
    for kind, (share, variables, levels) in TYPES.items():
        sites = round(share * count / variables / levels)
        north, east = np.degrees(np.arcsin(random.uniform(-1, 1, sites))), random.uniform(0, 360, sites)
        seconds = np.zeros(sites, int) if levels > 1 else random.integers(-10800, 10800, sites)
        place = {
            "time": (np.datetime64(TIME, "s") + seconds).repeat(levels),
            "station": np.char.add(kind[:2], np.arange(sites).astype(str)).repeat(levels),
            "latitude": north.round(2).repeat(levels),
            "longitude": east.round(2).repeat(levels),
            "pressure": np.tile(100.0 * HPA[-levels:], sites)
            if levels > 1
            else 100.0 * random.integers(150, 950, sites),
        }
        reports = Observations.build(type=kind, **place)
        points = np.column_stack(
            [8 * unit_vectors(reports.latitude, reports.longitude), np.log(reports.pressure)]
        )
        for number, (name, (_, _, size)) in enumerate(list(FIELDS.items())[:variables]):
            waves = np.random.default_rng(number).standard_normal((4, 8))
            error = size * (
                np.cos(points @ waves).sum(axis=1) / 2 + 0.7 * random.standard_normal(len(points))
            )
            value = forecast(name, reports.latitude, reports.longitude, reports.pressure)
            value = value * (1 + error) if name == "specific_humidity" else value + error
            tables.append(reports.replace(variable=name, value=value.astype(np.float32)))
    csv.write(OutputTable(Observations.concatenate(tables)), path)
    return path
