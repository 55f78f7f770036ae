"""Synthetic observing networks, as uneven as the real one of 1989. Their values are left to be filled."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from cycler_da.base.arrays import Array
from cycler_da.base.variables import WIND_COMPONENTS
from cycler_da.grids.grid import unit_vectors
from cycler_da.grids.surface import is_land
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window

_SONDE_LEVELS = 100.0 * np.array([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50])
_FLIGHT_LEVELS = 100.0 * np.array([300, 262, 250, 238, 217, 197])
_CLOUD_LEVELS = 100.0 * np.array([900, 850, 850, 850, 500, 300, 250, 200])
_GEOSTATIONARY_LONGITUDES = np.array([0.0, 140, 225, 285])
# Long-haul routes, as the latitude and longitude of both ends and a share of the traffic.
_ROUTES = np.array(
    [
        (41, -74, 51, 0, 8),  # the North Atlantic
        (26, -80, 40, -4, 2),
        (41, -74, 34, -118, 4),  # across North America
        (34, -118, 21, -158, 3),  # the North Pacific
        (47, -122, 36, 140, 4),
        (21, -158, 36, 140, 1),
        (21, -158, -34, 151, 1),  # to Australia
        (36, 140, -34, 151, 1),
        (1, 104, -34, 151, 1),
        (49, 2, -23, -43, 1),  # the South Atlantic
        (50, 9, 1, 104, 1),  # southern Asia
    ]
)


class Draw(NamedTuple):
    """Stations come from `fixed`, which is the same in every window, and moving reports from `fresh`."""

    window: Window
    size: int | None
    fixed: np.random.Generator
    fresh: np.random.Generator


def radiosonde(draw: Draw) -> Observations:
    """At 00 and 12 UTC, mostly on northern land, with a few islands."""
    stations = _stations(
        draw, "radiosonde", 700, 12, lambda north, land: np.where(land, _settled(north), 0.025)
    )
    carried = (*WIND_COMPONENTS, "air_temperature")
    values = [(name, level) for level in _SONDE_LEVELS for name in carried]
    values += [("specific_humidity", level) for level in _SONDE_LEVELS if level >= 30000]
    return _measure(stations, [*values, ("surface_air_pressure", np.nan)])


def synop(draw: Draw) -> Observations:
    stations = _stations(draw, "synop", 4000, 3, lambda north, land: land * _settled(north))
    return _measure(stations, [("surface_air_pressure", np.nan)])


def ship(draw: Draw) -> Observations:
    """Ships and buoys, which keep their places."""
    stations = _stations(draw, "ship", 1000, 3, lambda north, land: ~land * _settled(north))
    return _measure(stations, [(name, np.nan) for name in ("surface_air_pressure", *WIND_COMPONENTS)])


def aircraft(draw: Draw) -> Observations:
    reports, random = _moving(draw, "aircraft", 1500), draw.fresh
    count = len(reports["time"])
    route = random.choice(_ROUTES, count, p=_ROUTES[:, 4] / _ROUTES[:, 4].sum())
    along = random.random((count, 1))
    place = (1 - along) * unit_vectors(route[:, 0], route[:, 1]) + along * unit_vectors(
        route[:, 2], route[:, 3]
    )
    x, y, z = (place / np.linalg.norm(place, axis=1, keepdims=True) + random.normal(0, 0.05, (count, 3))).T
    reports["latitude"], reports["longitude"] = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    level = random.choice(_FLIGHT_LEVELS, count)
    return _measure(reports, [(name, level) for name in (*WIND_COMPONENTS, "air_temperature")])


def amv(draw: Draw) -> Observations:
    """Cloud-track winds, within 55° of four geostationary satellites."""
    reports = _moving(draw, "amv", 2500)
    count, satellites = len(reports["time"]), unit_vectors(np.zeros(4), _GEOSTATIONARY_LONGITUDES)

    def in_view(north: Array, east: Array) -> Array:
        return (unit_vectors(north, east) @ satellites.T).max(axis=1) > np.cos(np.radians(55))

    reports["latitude"], reports["longitude"] = _scatter(draw.fresh, count, in_view)
    level = draw.fresh.choice(_CLOUD_LEVELS, count)
    return _measure(reports, [(name, level) for name in WIND_COMPONENTS])


def _settled(latitude: Array) -> Array:
    """The density of stations, relative to the northern mid-latitudes'."""
    return np.interp(latitude, [-65, -45, 15, 30, 60, 85], [0.06, 0.22, 0.25, 1, 1, 0.3])


def _scatter(random: np.random.Generator, count: int, density: Callable[[Array, Array], Array]) -> Array:
    """Latitudes and longitudes (2, count), each place accepted with the probability `density`."""
    places = np.empty((2, 0))
    while places.shape[1] < count:
        north, east = np.degrees(np.arcsin(random.uniform(-1, 1, 10000))), random.uniform(0, 360, 10000)
        places = np.hstack([places, np.array([north, east])[:, random.random(10000) < density(north, east)]])
    return places[:, :count].round(2)


def _stations(
    draw: Draw, kind: str, usual_count: int, hours: int, density: Callable[[Array, Array], Array]
) -> dict[str, Any]:
    """A report from each station every so many hours from 00 UTC. `density` takes latitude and land."""
    count = draw.size or usual_count
    latitude, longitude = _scatter(
        draw.fixed, count, lambda north, east: density(north, is_land(north, east))
    )
    midnight, end = np.datetime64(draw.window.start, "D"), np.datetime64(draw.window.end, "s")
    times = np.arange(midnight, end + 1, np.timedelta64(hours, "h"), dtype="datetime64[s]")
    times = times[draw.window.holds(times)]
    stations = {"station": _names(kind, count), "latitude": latitude, "longitude": longitude}
    return {"type": kind, "time": times.repeat(count)} | {
        name: np.tile(column, times.size) for name, column in stations.items()
    }


def _moving(draw: Draw, kind: str, usual_count: int) -> dict[str, Any]:
    length = draw.window.end - draw.window.start
    count = round((draw.size or usual_count) * (length / timedelta(hours=6)))
    seconds = (np.arange(count) + 0.5) / max(count, 1) * length.total_seconds()
    times = np.datetime64(draw.window.start, "s") + np.ceil(seconds).astype("timedelta64[s]")
    return {"type": kind, "time": times, "station": _names(kind, count)}


def _names(kind: str, count: int) -> Array:
    return np.array([f"{kind[:2].upper()}{number:05d}" for number in range(count)], object)


def _measure(reports: dict[str, Any], values: Sequence[tuple[str, Any]]) -> Observations:
    """Each report with each of these variables, at its pressure."""
    table = Observations.build(**reports)
    return Observations.concatenate([table.replace(variable=name, pressure=level) for name, level in values])
