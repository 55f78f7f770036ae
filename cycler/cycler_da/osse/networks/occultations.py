"""Radio occultations, which a constellation spreads almost evenly over the globe and the day."""

from datetime import timedelta

import numpy as np

from cycler_da.config.networks import OccultationOptions
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, names, scatter

_USUAL_COUNT, _PERIOD = 200, timedelta(hours=6)


def gnssro(draw: Draw[OccultationOptions]) -> Observations:
    """Each profile stands upright at one place and time, which are new in every window."""
    options, length = draw.options, draw.window.end - draw.window.start
    count = round((options.count or _USUAL_COUNT) * (length / _PERIOD))
    seconds = (np.arange(count) + 0.5) / max(count, 1) * length.total_seconds()
    latitude, longitude = scatter(draw.fresh, count, lambda north, east: np.ones_like(north))
    profiles = Observations.build(
        type="gnssro",
        station=names("ro", count),
        time=np.datetime64(draw.window.start, "s") + np.ceil(seconds).astype("timedelta64[s]"),
        latitude=latitude,
        longitude=longitude,
    )
    heights = 1e3 * np.unique(options.heights_km)
    levels = profiles[np.arange(count).repeat(heights.size)].replace(height=np.tile(heights, count))
    return Observations.concatenate(
        [levels.replace(variable=name) for name in dict.fromkeys(options.variables)]
    )
