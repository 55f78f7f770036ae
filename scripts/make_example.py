"""Write data/example: a forecast with its low too shallow and too far west, and reports of the true one."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, R_DRY
from cycler_da.core.thermodynamics import standard_height

TIME = "2024-01-15T12:00"
LEVELS = np.array([1000, 850, 700, 500, 300.0])
TRUTH, FORECAST = (53, 4, 190), (52, 1, 150)  # The low's latitude, longitude and depth in m.
STEP = 1e-3


def weather(low, latitude, longitude, hpa):
    """Geostrophic and hydrostatic: a westerly jet, and a low that leans west with height."""

    def height(north, east, pressure):
        rise = np.log(1000 / pressure)
        distance = np.hypot(north - low[0], (east - low[1] + 2 * rise) * np.cos(np.radians(low[0])))
        slope = -(60 + 220 * rise) * np.tanh((north - 50) / 14)
        return standard_height(100 * pressure) + slope - low[2] * np.exp(-0.5 * (distance / 5) ** 2)

    def change(north=0, east=0, down=0):
        ahead, behind = (
            height(latitude + step * north, longitude + step * east, hpa * np.exp(step * down))
            for step in (STEP, -STEP)
        )
        return (ahead - behind) / (2 * STEP)

    per_degree = GRAVITY / (2 * EARTH_ROTATION * np.sin(np.radians(latitude)) * np.radians(EARTH_RADIUS))
    return {
        "gh": height(latitude, longitude, hpa),
        "t": -GRAVITY / R_DRY * change(down=1),
        "u": -per_degree * change(north=1),
        "v": per_degree * change(east=1) / np.cos(np.radians(latitude)),
        "msl": 1000 * np.exp(height(latitude, longitude, 1000 + 0 * hpa) / 8400),
    }


def background():
    latitude, longitude = np.arange(38.0, 66), np.arange(-18.0, 27, 1.5)
    fields = weather(FORECAST, latitude[:, None], longitude, LEVELS[:, None, None])
    units = {"gh": "m", "t": "K", "u": "m s-1", "v": "m s-1", "msl": "hPa"}
    fields["msl"] = fields["msl"][0]
    variables = {
        name: (
            ("level", "lat", "lon")[-values.ndim :],
            values.round(2).astype(np.float32),
            {"units": units[name]},
        )
        for name, values in fields.items()
    }
    axes = {"level": ("level", LEVELS, {"units": "hPa"}), "lat": latitude, "lon": longitude}
    return xr.Dataset(variables, axes).expand_dims(time=[np.datetime64(TIME, "ns")])


def reports(random, kind, count, hpa, errors):
    latitude, longitude = (
        np.repeat(random.uniform(*span, count).round(2), hpa.size) for span in ((40, 63), (-15, 23))
    )
    pressure = np.tile(hpa, count)
    true = weather(TRUTH, latitude, longitude, pressure)
    true["t"] -= 273.15
    labels = {"gh": "geopotential_height [m]", "t": "air_temperature [degC]", "u": "eastward_wind [m/s]"}
    labels |= {"v": "northward_wind [m/s]", "msl": "air_pressure_at_mean_sea_level [hPa]"}
    stations = np.repeat([f"{kind[0].upper()}{number:03d}" for number in range(count)], hpa.size)
    columns = {
        "time": f"{TIME}Z",
        "type": kind,
        "station": stations,
        "latitude": latitude,
        "longitude": longitude,
    }
    columns |= {"pressure [hPa]": pressure} if hpa.size > 1 else {}
    return pd.DataFrame(
        columns | {labels[name]: random.normal(true[name], error).round(1) for name, error in errors.items()}
    )


def write(folder):
    random = np.random.default_rng(0)
    (folder / "observations").mkdir(parents=True, exist_ok=True)
    background().to_netcdf(folder / "forecast.nc", format="NETCDF3_CLASSIC")
    sondes = reports(random, "radiosonde", 30, LEVELS[1:], {"gh": 8, "t": 0.8, "u": 2, "v": 2})
    surface = reports(random, "synop", 100, LEVELS[:1], {"msl": 0.8})
    surface.iloc[7, -1] -= 40  # A slip of the pen, for quality control to find.
    for name, table in (("sondes", sondes), ("surface", surface)):
        table.to_csv(folder / "observations" / f"{name}.csv", index=False)


if __name__ == "__main__":
    write(Path(__file__).parents[1] / "data" / "example")
