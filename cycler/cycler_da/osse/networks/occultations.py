"""Radio occultations, which a constellation spreads almost evenly over the globe and the day."""

import numpy as np

from cycler_da.config.networks import OccultationOptions
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, scatter

_DEFAULT_COUNT = 200


def gnssro(draw: Draw[OccultationOptions]) -> Observations:
    """Make GNSS-RO profiles. Each is vertical, at one place and time that are new in every window."""
    options = draw.options
    reports = draw.moving_reports("gnssro", _DEFAULT_COUNT, prefix="ro")
    count = len(reports["time"])
    latitude, longitude = scatter(draw.window_random, count, lambda north, east: np.ones_like(north))
    profiles = Observations.build(**reports, latitude=latitude, longitude=longitude)
    heights = 1e3 * np.unique(options.heights_km)
    levels = profiles[np.arange(count).repeat(heights.size)].replace(height=np.tile(heights, count))
    return Observations.concatenate(
        [levels.replace(variable=name) for name in dict.fromkeys(options.variables)]
    )
