"""What a network is given to make one window's reports, and the steps that networks share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from cycler_da.config.networks import NetworkOptions
from cycler_da.core.arrays import Array, Mask
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import OF_COLUMN, PRESSURES, WIND_COMPONENTS
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window

Own = TypeVar("Own", bound=NetworkOptions, covariant=True)
Reports = dict[str, Any]  # Columns of `Observations`, with a row for each place and time.

_BATCH, _MOST_EMPTY_BATCHES = 10000, 50


@dataclass(frozen=True)
class Draw(Generic[Own]):
    """Stations come from `fixed`, which is the same in every window, and moving reports from `fresh`."""

    options: Own
    window: Window
    fixed: np.random.Generator
    fresh: np.random.Generator
    real: Observations | None = None  # What its `files` hold for the window.
    geometry: Geometry | None = None  # Nature's.

    def times(self, seconds: float | timedelta) -> Array:
        """Those in the window that are whole multiples of this since 1970, to the second."""
        step = seconds.total_seconds() if isinstance(seconds, timedelta) else seconds
        start, end = (np.datetime64(time, "s").astype(int) for time in (self.window.start, self.window.end))
        times = np.rint(step * np.arange(start // step, end // step + 2)).astype("datetime64[s]")
        return times[self.window.holds(times)]


def scatter(
    random: np.random.Generator,
    count: int,
    density: Callable[[Array, Array], Array],
    latitudes: tuple[float, float] = (-90, 90),
    longitudes: tuple[float, float] = (0, 360),
) -> Array:
    """Latitudes and longitudes (2, count), each place accepted with the probability `density`."""
    places, batches = np.empty((2, 0)), 0
    lowest, highest = np.sin(np.radians(sorted(latitudes)))
    while places.shape[1] < count:
        north = np.degrees(np.arcsin(random.uniform(lowest, highest, _BATCH)))
        east = longitudes[0] + random.uniform(0, (longitudes[1] - longitudes[0]) % 360 or 360, _BATCH)
        places = np.hstack([places, np.array([north, east])[:, random.random(_BATCH) < density(north, east)]])
        if (batches := batches + 1) > _MOST_EMPTY_BATCHES and not places.size:
            raise InputError("a network's area has no such surface as its `over` asks for; change either")
    return places[:, :count].round(2)


def is_over(surface: str, latitude: Array, longitude: Array) -> Mask:
    return (is_land(latitude, longitude) == (surface == "land")) | (surface == "anywhere")


def angles(vectors: Array) -> Array:
    """The latitudes and longitudes (2, n) of vectors (n, 3)."""
    x, y, z = vectors.T
    return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])


def names(kind: str, count: int) -> Array:
    return np.array([f"{kind[:2].upper()}{number:05d}" for number in range(count)], object)


def at_stations(kind: str, latitude: Array, longitude: Array, times: Array) -> Reports:
    each = np.tile(np.arange(latitude.size), times.size)
    columns = {
        "station": _stations(kind, latitude.size)[each],
        "latitude": latitude[each],
        "longitude": longitude[each],
    }
    return {"type": kind, "time": times.repeat(latitude.size)} | columns


@functools.lru_cache(maxsize=32)
def _stations(kind: str, count: int) -> pd.Categorical:
    return Observations.build(station=names(kind, count)).station


def on_levels(variables: Sequence[str], levels_hpa: Sequence[Any]) -> list[tuple[str, Any]]:
    """Each variable with each pressure. A level is a number, or one for each report."""
    names = [own for name in variables for own in (WIND_COMPONENTS if name == "wind" else [name])]
    return [
        (name, 100 * level)
        for name in dict.fromkeys(names)
        for level in ([np.nan] if name in (*PRESSURES, *OF_COLUMN) or not len(levels_hpa) else levels_hpa)
    ]


def measure(reports: Reports, values: Sequence[tuple[str, Any]]) -> Observations:
    """Each report with each of these variables, at its pressure. The values are left to be filled."""
    table = Observations.build(**reports)
    return Observations.concatenate([table.replace(variable=name, pressure=level) for name, level in values])
