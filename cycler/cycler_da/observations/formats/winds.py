"""Winds given as speed and direction."""

import numpy as np

from cycler_da.base.variables import WIND_COMPONENTS
from cycler_da.observations.table import Observations


def as_components(observations: Observations) -> Observations:
    """Each speed that has a direction becomes u, and its direction v. Both take the speed's error."""
    east, north = observations.pairs("wind_speed", "wind_from_direction")
    if not east.size:
        return observations
    value, error = observations.value.copy(), observations.error.copy()
    speed, direction = value[east], value[north]
    direction = np.where(speed == 0, 0, direction)  # A calm has no direction, whatever stands for it.
    valid = (speed >= 0) & np.isfinite(speed) & (direction >= 0) & (direction <= 360)
    speed, angle = np.where(valid, speed, np.nan), np.radians(np.where(valid, direction, 0))
    value[east], value[north], error[north] = -speed * np.sin(angle), -speed * np.cos(angle), error[east]
    known = observations.variable.categories
    variable = observations.variable.add_categories([name for name in WIND_COMPONENTS if name not in known])
    variable[east], variable[north] = WIND_COMPONENTS
    return observations.replace(variable=variable, value=value, error=error)
