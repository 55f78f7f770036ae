"""Fixed stations, at given places or scattered over an area."""

import functools

import numpy as np

from cycler_da.config.networks import GridOptions, StationOptions
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, at_stations, is_over, measure, on_levels, scatter

_DEFAULT_COUNT = 500


def stations(draw: Draw[StationOptions]) -> Observations:
    """Make reports from fixed stations. An accumulation covers the time between two reports."""
    options = draw.options
    if options.places:
        latitude, longitude = np.array(options.places, float).T
    else:
        surface, area = functools.partial(is_over, options.over), (options.latitudes, options.longitudes)
        latitude, longitude = scatter(draw.station_random, options.count or _DEFAULT_COUNT, surface, *area)
    reports = at_stations("station", latitude, longitude, draw.times(options.every))
    table = measure(reports, on_levels(options.variables, options.levels_hpa))
    is_sum = table.of_variable("precipitation_amount")
    return table.replace(period=np.where(is_sum, options.every.total_seconds(), np.nan))


def grid(draw: Draw[GridOptions]) -> Observations:
    """Make reports at every `stride`-th point of the nature run's grid."""
    options, window, geometry = draw.options, draw.window, draw.geometry
    assert geometry
    latitude, longitude = (
        angle[:: options.stride, :: options.stride].ravel() for angle in geometry.grid.coordinates
    )
    # A window that ends at the analysis time may hold only its start.
    times = np.array([window.time, window.start, window.end], "datetime64[s]")
    times = draw.times(options.every) if options.every else times[window.holds(times)][:1]
    variables = options.variables or list(geometry.rows)[:1]
    levels = options.levels_hpa if geometry.levels else ()
    return measure(at_stations("grid", latitude, longitude, times), on_levels(variables, levels))
