"""The inputs of a synthetic network for one window, and the steps that the networks share."""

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

OptionsT = TypeVar("OptionsT", bound=NetworkOptions, covariant=True)
ReportColumns = dict[str, Any]  # Columns of `Observations`, with a row for each place and time.

_BATCH, _MOST_EMPTY_BATCHES = 10000, 50


@dataclass(frozen=True)
class Draw(Generic[OptionsT]):
    """What a network needs to draw one window's reports.

    `station_random` gives the same numbers in every window, and places fixed stations. `window_random` gives
    new numbers in each window, and places moving reports.
    """

    options: OptionsT
    window: Window
    station_random: np.random.Generator
    window_random: np.random.Generator
    real: Observations | None = None  # The observations that the network's `files` hold for the window.
    geometry: Geometry | None = None  # The nature run's.

    def times(self, seconds: float | timedelta) -> Array:
        """Return the times in the window that are whole multiples of a period since 1970, to the second."""
        step = seconds.total_seconds() if isinstance(seconds, timedelta) else seconds
        start, end = (np.datetime64(time, "s").astype(int) for time in (self.window.start, self.window.end))
        times = np.rint(step * np.arange(start // step, end // step + 2)).astype("datetime64[s]")
        return times[self.window.holds(times)]

    def moving_reports(self, kind: str, default_count: int, prefix: str = "") -> ReportColumns:
        """Spread reports evenly through the window, `count` of them in 6 hours, with no places yet.

        Their station names start with two letters of `prefix`, or else of the type `kind`.
        """
        length = self.window.end - self.window.start
        count = round((self.options.count or default_count) * (length / timedelta(hours=6)))
        seconds = (np.arange(count) + 0.5) / max(count, 1) * length.total_seconds()
        times = np.datetime64(self.window.start, "s") + np.ceil(seconds).astype("timedelta64[s]")
        return {"type": kind, "time": times, "station": station_names(prefix or kind, count)}


def scatter(
    random: np.random.Generator,
    count: int,
    density: Callable[[Array, Array], Array],
    latitudes: tuple[float, float] = (-90, 90),
    longitudes: tuple[float, float] = (0, 360),
) -> Array:
    """Draw latitudes and longitudes (2, count) over an area, accepting each with probability `density`."""
    places, batches = np.empty((2, 0)), 0
    lowest, highest = np.sin(np.radians(sorted(latitudes)))
    while places.shape[1] < count:
        north = np.degrees(np.arcsin(random.uniform(lowest, highest, _BATCH)))
        east = longitudes[0] + random.uniform(0, (longitudes[1] - longitudes[0]) % 360 or 360, _BATCH)
        places = np.hstack([places, np.array([north, east])[:, random.random(_BATCH) < density(north, east)]])
        batches += 1
        if batches > _MOST_EMPTY_BATCHES and not places.size:
            raise InputError("a network's area has no such surface as its `over` asks for; change either")
    return places[:, :count].round(2)


def is_over(surface: str, latitude: Array, longitude: Array) -> Mask:
    """Test which places are over the `surface`, which is `land`, `sea` or `anywhere`."""
    return (is_land(latitude, longitude) == (surface == "land")) | (surface == "anywhere")


def latitude_longitude(vectors: Array) -> Array:
    """Convert Cartesian vectors (n, 3) to latitudes and longitudes (2, n), in degrees."""
    x, y, z = vectors.T
    return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])


def station_names(kind: str, count: int) -> Array:
    """Make station names such as SY00012, from the first two letters of `kind` and a number."""
    return np.array([f"{kind[:2].upper()}{number:05d}" for number in range(count)], object)


def at_stations(kind: str, latitude: Array, longitude: Array, times: Array) -> ReportColumns:
    """Make a report from every station at every time."""
    each = np.tile(np.arange(latitude.size), times.size)
    return {
        "type": kind,
        "time": times.repeat(latitude.size),
        "station": _stations(kind, latitude.size)[each],
        "latitude": latitude[each],
        "longitude": longitude[each],
    }


@functools.lru_cache(maxsize=32)
def _stations(kind: str, count: int) -> pd.Categorical:
    return Observations.build(station=station_names(kind, count)).station


def on_levels(variables: Sequence[str], levels_hpa: Sequence[Any]) -> list[tuple[str, Any]]:
    """Pair each variable with each pressure, converted to Pa.

    A level is a number, or an array with one for each report. Surface and whole-column variables get NaN.
    """
    names = [component for name in variables for component in (WIND_COMPONENTS if name == "wind" else [name])]
    return [
        (name, 100 * level)
        for name in dict.fromkeys(names)
        for level in ([np.nan] if name in (*PRESSURES, *OF_COLUMN) or not len(levels_hpa) else levels_hpa)
    ]


def measure(reports: ReportColumns, values: Sequence[tuple[str, Any]]) -> Observations:
    """Make a table with a row for each report and each (variable, pressure). Its values are still missing."""
    table = Observations.build(**reports)
    return Observations.concatenate([table.replace(variable=name, pressure=level) for name, level in values])
