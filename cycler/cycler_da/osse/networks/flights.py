"""Aircraft that fly to and fro, so that each one's track goes on from window to window."""

import numpy as np

from cycler_da.config.networks import FlightOptions
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.thermodynamics import standard_height, standard_pressure
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.conventional import ROUTES
from cycler_da.osse.networks.draw import Draw, latitude_longitude, measure, on_levels, station_names

_DEFAULT_COUNT = 40
_SPEED = 240.0  # In m/s.
_CLIMB = 0.05  # Metres gained for each metre flown.


def flights(draw: Draw[FlightOptions]) -> Observations:
    """Make reports from aircraft that climb, cruise and descend along great circles."""
    options, count = draw.options, draw.options.count or _DEFAULT_COUNT
    routes = np.array(options.routes) if options.routes else ROUTES.repeat(ROUTES[:, 4].astype(int), axis=0)
    route = routes[np.arange(count) * len(routes) // count]
    first, last = unit_vectors(route[:, 0], route[:, 1]), unit_vectors(route[:, 2], route[:, 3])
    length = np.arccos(np.sum(first * last, axis=1))  # In radians.
    phase = 2 * length * draw.station_random.random(count)
    cruise = draw.station_random.choice(options.levels_hpa, count)
    times = draw.times(options.every)
    flown = (phase + _SPEED / EARTH_RADIUS * times.astype(float)[:, None]) % (2 * length)
    along = np.minimum(flown, 2 * length - flown)  # (time, aircraft)
    place = np.sin(length - along)[..., None] * first + np.sin(along)[..., None] * last
    latitude, longitude = latitude_longitude(place.reshape(-1, 3))
    climbed = _CLIMB * EARTH_RADIUS * np.minimum(along, length - along)
    cruising = standard_height(100.0 * cruise)
    level = np.where(climbed < cruising, standard_pressure(np.minimum(climbed, cruising)) / 100, cruise)
    reports = {"type": "aircraft", "time": times.repeat(count), "latitude": latitude, "longitude": longitude}
    reports["station"] = np.tile(station_names("flight", count), times.size)
    return measure(reports, on_levels(options.variables, [level.ravel()]))
