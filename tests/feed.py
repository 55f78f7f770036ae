"""A cheap global suite on a feed of files, with a known truth, and the faults that a feed may have."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.ndimage
import xarray as xr

from cycler_da.core.geometry.grid import east_and_north, unit_vectors
from suites import at
from support import HOUR, TIME, write_config

LATITUDE, LONGITUDE = np.arange(-85, 86, 10.0), np.arange(0, 360, 10.0)
COLUMNS = {"t": "air_temperature", "u": "eastward_wind", "v": "northward_wind"}
WINDS = ["eastward_wind", "northward_wind"]
CLIMATE = {
    "t": 235 + 30 * np.cos(np.radians(LATITUDE))[:, None] ** 2,
    "u": 20 * np.sin(np.radians(2 * LATITUDE))[:, None] ** 2,
    "v": np.zeros((LATITUDE.size, 1)),
}
SIZES = {"t": 5.0, "u": 10.0, "v": 10.0}  # Of the weather, as standard deviations.
ERRORS = {"air_temperature": 1, "wind": 2}
MEMORY = 0.98  # The share of the weather that outlasts six hours. The rest is the model's error.


def forecast(fields, seconds):
    """The weather drifts east by a point in six hours, and fades. A wild state blows up."""
    steps = seconds / (6 * 3600)
    if np.abs(fields["u"]).max() > 500:
        return {"u": fields["u"] * np.nan}
    shift = np.exp(-2j * np.pi * np.fft.rfftfreq(LONGITUDE.size) * steps) * MEMORY**steps
    return {
        name: mean + np.fft.irfft(np.fft.rfft(fields[name] - mean) * shift) for name, mean in CLIMATE.items()
    }


def _weather(random):
    """Smooth on the sphere, with winds from a stream function."""
    latitude, longitude = np.meshgrid(LATITUDE, LONGITUDE, indexing="ij")
    place, (east, north) = unit_vectors(latitude, longitude), east_and_north(latitude, longitude)
    waves, phases = 3 * random.standard_normal((2, 60, 3)), random.uniform(0, 7, (2, 60))
    angles = np.einsum("yxk,fwk->fyxw", place, waves) + phases[:, None, None]
    flow = np.cross(place, np.cos(angles[0]) @ waves[0])
    fields = {
        "t": np.sin(angles[1]).sum(axis=-1),
        "u": (flow * east).sum(axis=-1),
        "v": (flow * north).sum(axis=-1),
    }
    return {name: SIZES[name] * own / own.std() for name, own in fields.items()}


class Feed:
    """Writes a start file with no weather, and `count` files from radiosondes and aircraft, in `folder`."""

    def __init__(self, folder, count, seed=0, **changes):
        self.folder, self.run, self.truths = folder, folder / "run", []
        random = np.random.default_rng(seed)
        (folder / "obs").mkdir(parents=True)
        self._write_start()
        stations = self._places(random, 150)
        truth = {name: CLIMATE[name] + own for name, own in _weather(random).items()}
        for index in range(count):
            moved, new = forecast(truth, 6 * 3600), _weather(random)
            truth = {name: moved[name] + np.sqrt(1 - MEMORY**2) * new[name] for name in moved}
            self.truths.append(truth)
            reports = [
                self._observe(truth, "radiosonde", "S", stations, random),
                self._observe(truth, "aircraft", f"F{index}_", self._places(random, 80), random),
            ]
            pd.concat(reports).assign(time=at(6 * index)).round(3).to_csv(self.file(index), index=False)
        config = {
            "output": "run",
            "cycles": {"start": at(0), "end": "now"},
            "model": {"kind": "python", "object": f"{Path(__file__)}:forecast"},
            "initial": {"file": "start.nc"},
            "observations": [{"files": "obs/{time:%Y%m%d%H}.csv", "settle": "0s", "neighbours": False}],
            "observation_errors": {"radiosonde": ERRORS, "aircraft": ERRORS},
            "analysis": {"outer_loops": [{"iterations": 12}]},
            "workers": 1,
        }
        self.config = write_config(folder, config | changes)

    def _write_start(self):
        units = {"t": "K", "u": "m s-1", "v": "m s-1"}
        shape, dims = (1, LATITUDE.size, LONGITUDE.size), ("level", "lat", "lon")
        variables = {
            name: (dims, np.broadcast_to(mean, shape), {"units": units[name], "standard_name": COLUMNS[name]})
            for name, mean in CLIMATE.items()
        }
        axes = {"level": ("level", [500.0], {"units": "hPa"}), "lat": LATITUDE, "lon": LONGITUDE}
        xr.Dataset(variables, axes | {"time": TIME - 6 * HOUR}).to_netcdf(self.folder / "start.nc")

    @staticmethod
    def _places(random, count):
        return np.degrees(np.arcsin(random.uniform(-0.95, 0.95, count))), random.uniform(0, 360, count)

    @staticmethod
    def _observe(truth, kind, prefix, places, random):
        latitude, longitude = places
        table = {"type": kind, "station": [f"{prefix}{number}" for number in range(latitude.size)]}
        table |= {"latitude": latitude, "longitude": longitude, "pressure": 50000}
        for name, column in COLUMNS.items():
            at_places = scipy.ndimage.map_coordinates(
                truth[name], [(latitude + 85) / 10, longitude / 10], order=1, mode="grid-wrap"
            )
            table[column] = at_places + SIZES[name] / 5 * random.standard_normal(latitude.size)
        return pd.DataFrame(table)

    def file(self, index):
        return self.folder / f"obs/{TIME + 6 * index * HOUR:%Y%m%d%H}.csv"

    def cycle(self, index):
        return self.run / f"cycles/{TIME + 6 * index * HOUR:%Y%m%dT%H%MZ}"

    def spoil(self, index, fault):
        FAULTS[fault](pd.read_csv(self.file(index))).to_csv(self.file(index), index=False)

    def make_wild(self, index):
        """So that a forecast from this cycle blows up."""
        analysis = xr.load_dataset(path := self.cycle(index) / "analysis.nc")
        analysis.assign(u=analysis.u + 1000).to_netcdf(path)

    def call(self, cycler, index, *options):
        """As cron does, when the cycle at `index` has just fallen due."""
        return cycler("run", self.config, "--now", at(6 * index + 3), "--quiet", *options)

    def summary(self, index):
        return json.loads((self.cycle(index) / "summary.json").read_text())

    def alarms(self, index):
        return {(alarm["kind"], alarm["type"]) for alarm in self.summary(index)["alarms"]}

    def error(self, index, stage="analysis"):
        """The RMS error of all fields, each over the size of its weather."""
        state, truth = xr.load_dataset(self.cycle(index) / f"{stage}.nc"), self.truths[index]
        return np.sqrt(np.mean([((state[name].values - truth[name]) / SIZES[name]) ** 2 for name in SIZES]))


def _changed(columns, change, kind=None):
    def fault(table):
        rows = table["type"] == (kind or table["type"])
        table.loc[rows, columns] = change(table.loc[rows, columns].to_numpy())
        return table

    return fault


FAULTS = {
    "reversed": _changed(WINDS, lambda winds: -winds),
    "knots": _changed(WINDS, lambda winds: 1.944 * winds),
    "exchanged": _changed(WINDS, lambda winds: winds[:, ::-1]),
    "celsius": _changed("air_temperature", lambda kelvin: kelvin - 273.15),
    "shuffled": _changed("air_temperature", lambda kelvin: np.random.default_rng(0).permutation(kelvin)),
    "biased": _changed("air_temperature", lambda kelvin: kelvin + 5),
    "biased aircraft": _changed("air_temperature", lambda kelvin: kelvin + 5, "aircraft"),
    "mirrored": _changed("longitude", lambda longitude: -longitude),
    "header only": lambda table: table[:0],
    "few": lambda table: table[::12],
    "no winds": _changed(WINDS, lambda winds: np.nan * winds),
    "no temperatures": _changed("air_temperature", lambda kelvin: np.nan * kelvin),
}
