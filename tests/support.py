"""Small atmospheres, tables and runs that the tests share."""

import functools
import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.core.stages import Stages
from cycler_da.core.state.fields import on_pressure_levels
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.model import builder, through_window
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window

HOUR = timedelta(hours=1)
TIME = datetime(2000, 1, 1, 6)
WINDOW = Window(TIME, TIME - 3 * HOUR, TIME + 3 * HOUR, HOUR)
RAINY = (10, 12, "idealised", "full")  # A `resolution`.


@functools.cache
def weather(truncation=10, levels=5, surface="idealised", physics="simple"):
    """A model, and a moist state two days after its jets met the mountains; or, to have rain, twenty."""
    options = PrimitiveOptions(truncation=truncation, levels=levels, surface=surface, physics=physics)
    (model, state), days = builder(options).from_nothing(), 2 if physics == "simple" else 20
    return model, model.forecast(state, TIME, [TIME + 24 * days * HOUR]).states[0]


@functools.cache
def background(*resolution):
    model, state = weather(*resolution)
    return model, through_window(model, state, WINDOW.start, WINDOW.slots)


def table(**columns):
    usual = {
        "time": TIME,
        "type": "radiosonde",
        "latitude": 45.0,
        "longitude": 200.0,
        "variable": "air_temperature",
    }
    count = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
    return Observations.build(**usual | {"station": [f"S{row}" for row in range(count)]} | columns)


def scattered(count, variables, seed=0):
    """Upper-air values anywhere on the globe and at any time in the window."""
    random = np.random.default_rng(seed)
    return table(
        time=np.datetime64(WINDOW.start, "s") + random.integers(0, 6 * 3600, count),
        latitude=np.degrees(np.arcsin(random.uniform(-1, 1, count))),
        longitude=random.uniform(-180, 360, count),
        pressure=random.uniform(25000, 55000, count),
        variable=random.choice(variables, count),
    )


def radiances(count, channels=(6, 7, 8), kind="amsua", seed=0):
    """Every channel of each spot, over the Pacific."""
    spots, random = scattered(count, ["brightness_temperature"], seed), np.random.default_rng(seed)
    place = {"latitude": random.uniform(-45, 45, count), "longitude": random.uniform(185, 230, count)}
    spots = spots.replace(
        **place, type=kind, station="one", pressure=np.nan, scan_position=random.integers(4, 28, count)
    )
    return Observations.concatenate([spots.replace(channel=channel) for channel in channels])


def assimilation(resolution=(), **options):
    model, forecast = background(*resolution)
    return with_members(AssimilationOptions(**options), model.space, forecast, model)


def with_members(options, space, forecast, model):
    """If the options call for members, they are noise about the forecast."""
    ensemble = None
    if own := options.analysis.ensemble:
        coarse = space.at_truncation(getattr(own, "truncation", None) or space.truncation)
        centre = np.array(list(map(space.transfer(coarse).apply, forecast.states)))[:, None]
        noise = np.random.default_rng(6).standard_normal((len(centre), 3, coarse.size))
        ensemble = Ensemble(coarse, forecast.times, centre + coarse.error_scale * noise)
    return Assimilation(options, space, WINDOW, forecast, model, ensemble=ensemble)


def assimilate(observations, resolution=(), **options):
    return assimilation(resolution, **options).run(observations, {}, Stages())


def with_innovations(observations, innovations, resolution=(), method="none"):
    """The table with values that differ from the background by this much."""
    equivalents = assimilate(observations, resolution, analysis={"method": method}).feedback.background
    return observations.replace(value=equivalents + innovations)


def statuses(outcome):
    return list(outcome.feedback.flags.names())


def start_dataset(time=TIME - 6 * HOUR):
    """The small weather as a user's file would hold it."""
    model, state = weather(21, 8)
    geometry, hpa = (
        model.space.geometry,
        np.array([1000, 925, 850, 700, 600, 500, 400, 300, 200, 100, 50, 20.0]),
    )
    fields = on_pressure_levels(geometry, model.space.to_grid.apply(state), 100 * hpa)
    names = {
        "u": ("eastward_wind", "m s-1"),
        "v": ("northward_wind", "m s-1"),
        "t": ("air_temperature", "K"),
        "q": ("specific_humidity", "kg kg-1"),
        "gh": ("geopotential_height", "m"),
        "sp": ("surface_air_pressure", "Pa"),
        "msl": ("air_pressure_at_mean_sea_level", "Pa"),
        "orog": ("surface_altitude", "m"),
    }
    fields["surface_altitude"] = geometry.orography
    variables = {
        short: (("level", "lat", "lon")[-fields[name].ndim :], fields[name], {"units": units})
        for short, (name, units) in names.items()
    }
    axes = {
        "level": ("level", hpa, {"units": "hPa"}),
        "lat": geometry.grid.latitudes,
        "lon": geometry.grid.longitudes,
    }
    return xr.Dataset(variables, axes | {"time": np.datetime64(time, "ns")})


SMALL = {
    "output": "run",
    "cycles": {"start": "2000-01-01T06:00Z", "count": 2},
    "model": {"truncation": 10, "levels": 5},
    "analysis": {"method": "fgat", "outer_loops": [{"iterations": 8}]},
}
SMALL_OSSE = SMALL | {
    "nature": {"model": {"truncation": 13, "levels": 5}, "spin_up": "14d", "lag": "4d"},
    "observations": [
        {"network": name, "count": 60} for name in ("radiosonde", "synop", "ship", "aircraft", "amv")
    ],
}
HEADER = "time,type,station,latitude,longitude,elevation,pressure,variable,value,error\n"


def write_config(folder, config, name="config.yaml"):
    (folder / name).write_text(yaml.safe_dump(config))
    return folder / name


def file_case(folder, **changes):
    """A config of two cycles from a start file, with one observation in each window."""
    start_dataset().to_netcdf(folder / "start.nc")
    for hour in ("06", "12"):
        row = f"2000-01-01T{hour}:00Z,radiosonde,A1,45,200,,50000,air_temperature,255,1\n"
        (folder / f"obs{hour}.csv").write_text(HEADER + row)
    inputs = {"initial": {"file": "start.nc"}, "observations": [{"files": "obs{time:%H}.csv"}]}
    return write_config(folder, SMALL | inputs | changes)


def stored(run: Path):
    """Everything that a run's cycles hold, apart from timings."""
    files = {str(path.relative_to(run)): path.read_bytes() for path in run.glob("cycles/*/*.nc")}
    summaries = [
        json.loads(path.read_text()) | {"seconds": 0} for path in sorted(run.glob("cycles/*/summary.json"))
    ]
    assert files and summaries
    return files, summaries, (run / "scores.csv").read_text()


def feedback(run, cycle="20000101T0600Z"):
    with xr.open_dataset(run / "cycles" / cycle / "feedback.nc") as dataset:
        return dataset.to_dataframe()


def in_small_domain(table, grid):
    """Scattered values, moved into a small model's domain."""
    longitude = table.longitude % grid.width
    return table.replace(
        pressure=np.nan, latitude=table.latitude / 3 * (not grid.is_ring), longitude=longitude
    )
