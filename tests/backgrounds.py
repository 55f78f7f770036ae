"""Gridded files as users have them, holding a weather that is known by formula at every place."""

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

import cycler_da
from cycler_da.core.constants import EARTH_RADIUS, GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, R_DRY
from cycler_da.core.geometry.grid import east_and_north, unit_vectors
from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import BackgroundOptions
from support import TIME

HPA = np.array([1000, 850, 700, 500, 300.0])
UNITS = {"u": "m s-1", "v": "m s-1", "t": "K", "gh": "m", "r": "1", "msl": "Pa"}
STANDARD = {
    "u": "eastward_wind",
    "v": "northward_wind",
    "t": "air_temperature",
    "gh": "geopotential_height",
    "r": "relative_humidity",
    "msl": "air_pressure_at_mean_sea_level",
}
# The CF attributes of each, the grid's centre as longitude and latitude, and its spacing.
PROJECTIONS = {
    "lambert": (
        {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [30, 60]}
        | {"longitude_of_central_meridian": 150, "latitude_of_projection_origin": 45},
        (180, 50),
        1e5,
    ),
    "over the north pole": (
        {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": 90}
        | {"straight_vertical_longitude_from_pole": -105, "standard_parallel": 60},
        (30, 88),
        1e5,
    ),
    "southern polar": (
        {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": -90}
        | {"straight_vertical_longitude_from_pole": 0, "standard_parallel": -71},
        (100, -60),
        1e5,
    ),
    "mercator": (
        {"grid_mapping_name": "mercator", "longitude_of_projection_origin": 10, "standard_parallel": 20},
        (0, 25),
        1e5,
    ),
    "rotated pole": (
        {"grid_mapping_name": "rotated_latitude_longitude"}
        | {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162},
        (-15, 55),
        1.0,
    ),
}


def weather(latitude, longitude, hpa):
    """Smooth over the poles, and hydrostatic for dry air with the standard lapse rate."""
    place = unit_vectors(latitude, longitude)
    ground, sea_level = 280 + place @ [10, 6, -8], 101000 + place @ [-900, 1500, 400]
    temperature = ground * (100 * hpa / sea_level) ** LAPSE_EXPONENT
    flow = np.cross([20, -12, 25], place)
    east, north = (
        (flow * axis).sum(axis=-1) * (1 + np.log(1000 / hpa)) for axis in east_and_north(latitude, longitude)
    )
    fields = {"u": east, "v": north, "t": temperature, "gh": (ground - temperature) / LAPSE_RATE}
    return fields | {"r": 0.5 + place @ [0.1, 0.2, 0.1] + 0 * hpa, "msl": sea_level}


def _dataset(latitude, longitude, dims, axes):
    fields = weather(latitude, longitude, HPA[:, None, None])
    variables = {
        name: (("level", *dims)[-values.ndim :], values, {"units": UNITS[name]})
        for name, values in fields.items()
    }
    axes = axes | {"level": ("level", HPA, {"units": "hPa"})}
    return xr.Dataset(variables, axes).expand_dims(time=[np.datetime64(TIME, "ns")]).copy(deep=True)


def lat_lon(latitude=None, longitude=None):
    latitude = np.arange(35.0, 60) if latitude is None else latitude
    longitude = np.arange(-20.0, 21, 1.25) if longitude is None else longitude
    points = np.meshgrid(latitude, longitude, indexing="ij")
    return _dataset(*points, ("lat", "lon"), {"lat": latitude, "lon": longitude})


def globe(step=6.0):
    return lat_lon(np.arange(90, -90.1, -step), np.arange(-180, 180, step))


def projected(name, positions=False, grid_winds=True):
    """With its winds turned by pyproj's own account of the projection."""
    attributes, centre, step = PROJECTIONS[name]
    crs = pyproj.CRS.from_cf(attributes | {"earth_radius": EARTH_RADIUS})
    earth = crs.source_crs if crs.is_geographic else crs.geodetic_crs
    project = pyproj.Transformer.from_crs(earth, crs, always_xy=True).transform
    x, y = (
        middle + step * (np.arange(count) - count // 2 + 0.3)
        for middle, count in zip(project(*centre), (27, 23), strict=True)
    )
    longitude, latitude = project(*np.meshgrid(x, y), direction="INVERSE")
    if crs.is_geographic:
        labels = [{"standard_name": f"grid_{axis}", "units": "degrees"} for axis in ("latitude", "longitude")]
    else:
        labels, y, x = (
            [{"standard_name": f"projection_{axis}_coordinate", "units": "km"} for axis in "yx"],
            y / 1e3,
            x / 1e3,
        )
    dataset = _dataset(latitude, longitude, ("y", "x"), {"y": ("y", y, labels[0]), "x": ("x", x, labels[1])})
    if grid_winds:
        (x0, y0), (x1, y1) = project(longitude, latitude), project(longitude + 1e-5, latitude)
        east = (x1 - x0) * (np.cos(np.radians(y0)) if crs.is_geographic else 1) + 1j * (y1 - y0)
        wind = (dataset.u.values + 1j * dataset.v.values) * east / np.abs(east)
        for short, part, axis in (("u", wind.real, "x"), ("v", wind.imag, "y")):
            dataset[short] = dataset[short].copy(data=part).assign_attrs(standard_name=f"{axis}_wind")
    if positions:
        return dataset.assign_coords(lat=(("y", "x"), latitude), lon=(("y", "x"), longitude))
    return dataset.assign(crs=((), 0, attributes))


def on_model_levels(a, b):
    """Dry, over hills, with nothing yet to say what its levels are."""
    flat = lat_lon()
    latitude, longitude = np.meshgrid(flat.lat, flat.lon, indexing="ij")
    at_sea = weather(latitude, longitude, flat.msl.values[0] / 100)
    hills = 400 + 400 * np.sin(np.radians(4 * longitude))
    ps = at_sea["msl"] * (1 - LAPSE_RATE * hills / at_sea["t"]) ** (GRAVITY / R_DRY / LAPSE_RATE)
    fields = weather(latitude, longitude, (a[:, None, None] + b[:, None, None] * ps) / 100)
    variables = {name: (("lev", "lat", "lon"), fields[name], {"units": UNITS[name]}) for name in "uvt"}
    variables |= {
        "ps": (("lat", "lon"), ps, {"units": "Pa"}),
        "orog": (("lat", "lon"), hills, {"units": "m"}),
    }
    return xr.Dataset(variables, {"lat": flat.lat, "lon": flat.lon, "time": np.datetime64(TIME, "ns")})


def snapshot(dataset, **options):
    file = GriddedFile(InMemory(dataset, "the file"), BackgroundOptions(**options))
    return file.snapshot(file.starting_time(None))


def reports(latitude, longitude, names="t", hpa=500.0, offset=0.0, **columns):
    """Of the true weather plus `offset`, at each place, for each of the short `names`."""
    latitude, longitude = np.atleast_1d(latitude).astype(float), np.atleast_1d(longitude).astype(float)
    true, stations = weather(latitude, longitude, hpa), [f"S{number}" for number in range(latitude.size)]
    place = {
        "time": f"{TIME:%Y-%m-%dT%H:%M}Z",
        "station": stations,
        "latitude": latitude,
        "longitude": longitude,
    }
    frames = [
        pd.DataFrame(
            place
            | {"pressure": np.nan if name == "msl" else 100 * hpa, "variable": STANDARD[name]}
            | {"value": true[name] + offset}
            | columns
        )
        for name in names.split()
    ]
    return pd.concat(frames, ignore_index=True)


def analysed(background, observations, **options):
    result = cycler_da.analyse(background, observations, workers=1, **options)
    return result, result.feedback.to_dataframe()
