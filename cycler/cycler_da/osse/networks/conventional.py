"""Synthetic conventional networks, as uneven as the real observing system of 1989."""

from collections.abc import Callable
from datetime import timedelta

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import (
    Draw,
    ReportColumns,
    at_stations,
    latitude_longitude,
    measure,
    scatter,
)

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
    """Make soundings at 00 and 12 UTC, mostly on northern land, with a few on islands."""
    stations = _stations(
        draw, "radiosonde", 700, 12, lambda north, land: np.where(land, _station_density(north), 0.025)
    )
    on_every_level = (*WIND_COMPONENTS, "air_temperature")
    values = [(name, level) for level in _SONDE_LEVELS for name in on_every_level]
    values += [("specific_humidity", level) for level in _SONDE_LEVELS if level >= 30000]
    return measure(stations, [*values, ("surface_air_pressure", np.nan)])


def synop(draw: Draw) -> Observations:
    """Make 3-hourly surface pressure reports from land stations."""
    stations = _stations(draw, "synop", 4000, 3, lambda north, land: land * _station_density(north))
    return measure(stations, [("surface_air_pressure", np.nan)])


def ship(draw: Draw) -> Observations:
    """Make 3-hourly pressure and wind reports from ships and buoys, which keep their places."""
    stations = _stations(draw, "ship", 1000, 3, lambda north, land: ~land * _station_density(north))
    return measure(stations, [(name, np.nan) for name in ("surface_air_pressure", *WIND_COMPONENTS)])


def aircraft(draw: Draw) -> Observations:
    """Make wind and temperature reports at cruising levels, scattered along the long-haul routes."""
    reports, random = draw.moving_reports("aircraft", 1500), draw.window_random
    count = len(reports["time"])
    route = random.choice(ROUTES, count, p=ROUTES[:, 4] / ROUTES[:, 4].sum())
    along = random.random((count, 1))
    origin, destination = unit_vectors(route[:, 0], route[:, 1]), unit_vectors(route[:, 2], route[:, 3])
    place = (1 - along) * origin + along * destination
    place = place / np.linalg.norm(place, axis=1, keepdims=True) + random.normal(0, 0.05, (count, 3))
    reports["latitude"], reports["longitude"] = latitude_longitude(place)
    level = random.choice(_FLIGHT_LEVELS, count)
    return measure(reports, [(name, level) for name in (*WIND_COMPONENTS, "air_temperature")])


def amv(draw: Draw) -> Observations:
    """Make atmospheric motion vectors (AMVs), within 55° of four geostationary satellites."""
    reports = draw.moving_reports("amv", 2500)
    count = len(reports["time"])
    satellites = unit_vectors(np.zeros(4), _GEOSTATIONARY_LONGITUDES)

    def in_view(north: Array, east: Array) -> Array:
        return (unit_vectors(north, east) @ satellites.T).max(axis=1) > np.cos(np.radians(55))

    reports["latitude"], reports["longitude"] = scatter(draw.window_random, count, in_view)
    level = draw.window_random.choice(_CLOUD_LEVELS, count)
    return measure(reports, [(name, level) for name in WIND_COMPONENTS])


def _station_density(latitude: Array) -> Array:
    """Return the density of stations, relative to the northern mid-latitudes'."""
    return np.interp(latitude, [-65, -45, 15, 30, 60, 85], [0.06, 0.22, 0.25, 1, 1, 0.3])


def _stations(
    draw: Draw, kind: str, default_count: int, hours: int, density: Callable[[Array, Array], Array]
) -> ReportColumns:
    """Scatter fixed stations, each reporting every so many `hours` from 00 UTC.

    `density` gives the chance of a station from the latitude and from whether the place is land.
    """
    count = draw.options.count or default_count
    latitude, longitude = scatter(
        draw.station_random, count, lambda north, east: density(north, is_land(north, east))
    )
    return at_stations(kind, latitude, longitude, draw.times(timedelta(hours=hours)))
