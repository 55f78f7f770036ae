"""Networks as uneven as the real one of 1989."""

from collections.abc import Callable
from datetime import timedelta

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, Reports, angles, at_stations, measure, names, scatter

_SONDE_LEVELS = 100.0 * np.array([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50])
_FLIGHT_LEVELS = 100.0 * np.array([300, 262, 250, 238, 217, 197])
_CLOUD_LEVELS = 100.0 * np.array([900, 850, 850, 850, 500, 300, 250, 200])
_GEOSTATIONARY_LONGITUDES = np.array([0.0, 140, 225, 285])
# Long-haul routes, as the latitude and longitude of both ends and a share of the traffic.
ROUTES = np.array(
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


def radiosonde(draw: Draw) -> Observations:
    """At 00 and 12 UTC, mostly on northern land, with a few islands."""
    stations = _stations(
        draw, "radiosonde", 700, 12, lambda north, land: np.where(land, _settled(north), 0.025)
    )
    carried = (*WIND_COMPONENTS, "air_temperature")
    values = [(name, level) for level in _SONDE_LEVELS for name in carried]
    values += [("specific_humidity", level) for level in _SONDE_LEVELS if level >= 30000]
    return measure(stations, [*values, ("surface_air_pressure", np.nan)])


def synop(draw: Draw) -> Observations:
    stations = _stations(draw, "synop", 4000, 3, lambda north, land: land * _settled(north))
    return measure(stations, [("surface_air_pressure", np.nan)])


def ship(draw: Draw) -> Observations:
    """Ships and buoys, which keep their places."""
    stations = _stations(draw, "ship", 1000, 3, lambda north, land: ~land * _settled(north))
    return measure(stations, [(name, np.nan) for name in ("surface_air_pressure", *WIND_COMPONENTS)])


def aircraft(draw: Draw) -> Observations:
    reports, random = _moving(draw, "aircraft", 1500), draw.fresh
    count = len(reports["time"])
    route = random.choice(ROUTES, count, p=ROUTES[:, 4] / ROUTES[:, 4].sum())
    along = random.random((count, 1))
    place = (1 - along) * unit_vectors(route[:, 0], route[:, 1]) + along * unit_vectors(
        route[:, 2], route[:, 3]
    )
    place = place / np.linalg.norm(place, axis=1, keepdims=True) + random.normal(0, 0.05, (count, 3))
    reports["latitude"], reports["longitude"] = angles(place)
    level = random.choice(_FLIGHT_LEVELS, count)
    return measure(reports, [(name, level) for name in (*WIND_COMPONENTS, "air_temperature")])


def amv(draw: Draw) -> Observations:
    """Cloud-track winds, within 55° of four geostationary satellites."""
    reports = _moving(draw, "amv", 2500)
    count, satellites = len(reports["time"]), unit_vectors(np.zeros(4), _GEOSTATIONARY_LONGITUDES)

    def in_view(north: Array, east: Array) -> Array:
        return (unit_vectors(north, east) @ satellites.T).max(axis=1) > np.cos(np.radians(55))

    reports["latitude"], reports["longitude"] = scatter(draw.fresh, count, in_view)
    level = draw.fresh.choice(_CLOUD_LEVELS, count)
    return measure(reports, [(name, level) for name in WIND_COMPONENTS])


def _settled(latitude: Array) -> Array:
    """The density of stations, relative to the northern mid-latitudes'."""
    return np.interp(latitude, [-65, -45, 15, 30, 60, 85], [0.06, 0.22, 0.25, 1, 1, 0.3])


def _stations(
    draw: Draw, kind: str, usual_count: int, hours: int, density: Callable[[Array, Array], Array]
) -> Reports:
    """A report from each station every so many hours from 00 UTC. `density` takes latitude and land."""
    count = draw.options.count or usual_count
    latitude, longitude = scatter(draw.fixed, count, lambda north, east: density(north, is_land(north, east)))
    return at_stations(kind, latitude, longitude, draw.times(timedelta(hours=hours)))


def _moving(draw: Draw, kind: str, usual_count: int) -> Reports:
    length = draw.window.end - draw.window.start
    count = round((draw.options.count or usual_count) * (length / timedelta(hours=6)))
    seconds = (np.arange(count) + 0.5) / max(count, 1) * length.total_seconds()
    times = np.datetime64(draw.window.start, "s") + np.ceil(seconds).astype("timedelta64[s]")
    return {"type": kind, "time": times, "station": names(kind, count)}
