"""What satellites see: the swath of a polar orbit, and the disk under a geostationary one."""

from typing import NamedTuple

import numpy as np

from cycler_da.config.networks import DiskOptions, GeostationaryOptions, OrbitOptions, SwathOptions
from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS, GRAVITY
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, at_stations, is_over, latitude_longitude, measure, on_levels

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Spots(NamedTuple):
    """Places that a satellite sees, and each one's `arc` in radians from the sub-satellite point."""

    latitude: Array
    longitude: Array
    arc: Array


def polar_orbit(draw: Draw[OrbitOptions]) -> Observations:
    """Make retrieved values, such as temperatures on levels, across the swath of a polar orbiter."""
    options = draw.options
    time, spots = swath(draw)
    visible = is_over(options.over, spots.latitude, spots.longitude)
    reports = {
        "type": "sounder",
        "time": time[visible],
        "latitude": spots.latitude[visible],
        "longitude": spots.longitude[visible],
    }
    return measure(reports, on_levels(options.variables, options.levels_hpa))


def geostationary(draw: Draw[GeostationaryOptions]) -> Observations:
    """Make retrieved values, such as winds, over the disks of geostationary satellites."""
    options, spots = draw.options, disks(draw.options)
    reports = at_stations("amv", spots.latitude, spots.longitude, draw.times(options.every))
    if options.one_level and options.levels_hpa:
        level = draw.window_random.choice(options.levels_hpa, len(reports["time"]))
        return measure(reports, on_levels(options.variables, [level]))
    return measure(reports, on_levels(options.variables, options.levels_hpa))


def swath(draw: Draw[SwathOptions]) -> tuple[Array, Spots]:
    """Return the times and spots of a circular sun-synchronous orbit.

    Each scan is at right angles to the orbit's plane, and its arcs are positive to the left of the track.
    """
    options = draw.options
    rate = np.sqrt(GRAVITY * EARTH_RADIUS**2 / (EARTH_RADIUS + 1e3 * options.altitude_km) ** 3)  # Kepler's.
    spacing, tilt = 1e3 * options.spacing_km / EARTH_RADIUS, np.radians(options.inclination)
    times = draw.times(spacing / rate)
    travelled = (rate * times.astype(float) + 2 * np.pi * draw.station_random.random())[:, None, None]
    spots = int(options.swath_km // options.spacing_km) + 1
    aside = spacing * (np.arange(spots) - (spots - 1) / 2)[:, None]
    # The first axis points at the ascending node.
    node, apex, normal = np.array(
        [[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)], [0, -np.sin(tilt), np.cos(tilt)]]
    )
    place = np.cos(aside) * (np.cos(travelled) * node + np.sin(travelled) * apex) + np.sin(aside) * normal
    latitude, from_node = latitude_longitude(place.reshape(-1, 3))
    time = times.repeat(spots)
    longitude = (from_node + 15 * (options.crossing_hour - time.astype(float) / 3600 % 24)) % 360
    return time, Spots(latitude, longitude, np.tile(aside.ravel(), times.size))


def disks(options: DiskOptions) -> Spots:
    """Return the spots under each geostationary satellite in turn, spaced evenly on a sunflower spiral."""
    depth = 1 - np.cos(np.radians(options.radius))
    count = max(1, round(2 * np.pi * depth * (EARTH_RADIUS / (1e3 * options.spacing_km)) ** 2))
    up, bearing = 1 - depth * (np.arange(count) + 0.5) / count, _GOLDEN_ANGLE * np.arange(count)
    out = np.sqrt(1 - up**2)
    latitude, from_centre = latitude_longitude(np.array([up, out * np.sin(bearing), out * np.cos(bearing)]).T)
    longitude = (np.array(options.longitudes)[:, None] + from_centre).ravel() % 360
    return Spots(np.resize(latitude, longitude.size), longitude, np.resize(np.arccos(up), longitude.size))
