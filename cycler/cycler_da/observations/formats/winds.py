"""Converting wind speed and direction to eastward and northward components."""

import dataclasses

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.table import Observations

POLAR = ("wind_speed", "wind_from_direction")


def components(speed: Array, direction: Array) -> tuple[Array, Array]:
    """Return u = −speed sin(direction) and v = −speed cos(direction), or NaN for an impossible wind.

    The direction is the one that the wind blows from, in degrees clockwise from north.
    """
    direction = np.where(speed == 0, 0, direction)  # A calm has no direction, whatever stands for it.
    valid = (speed >= 0) & np.isfinite(speed) & (direction >= 0) & (direction <= 360)
    speed, angle = np.where(valid, speed, np.nan), np.radians(np.where(valid, direction, 0))
    return -speed * np.sin(angle), -speed * np.cos(angle)


def _candidates(observations: Observations) -> Indices:
    """Return the rows of speeds and directions whose station reported both at one time.

    Only these rows can form pairs, so the costlier pairing is spared all the others.
    """
    codes = observations.variable.codes
    speed, direction = observations.variable.categories.get_indexer(POLAR)
    rows = np.flatnonzero((codes == int(speed)) | (codes == int(direction)))
    is_speed = codes[rows] == speed
    group = group_numbers(observations.time[rows], observations.station.codes[rows])
    speeds, directions = (np.bincount(group[side], minlength=rows.size) for side in (is_speed, ~is_speed))
    return rows[(speeds * directions)[group] > 0]


def as_components(observations: Observations) -> Observations:
    """Replace each pair of speed and direction by u and v. Both components take the speed's error."""
    rows = _candidates(observations)
    east, north = (rows[side] for side in observations[rows].pairs(*POLAR))
    if not east.size:
        return observations
    value, error = observations.value.copy(), observations.error.copy()
    value[east], value[north] = components(value[east], value[north])
    error[north] = error[east]
    categories = observations.variable.categories
    variable = observations.variable.add_categories(
        [name for name in WIND_COMPONENTS if name not in categories]
    )
    variable[east], variable[north] = WIND_COMPONENTS
    return dataclasses.replace(observations, variable=variable, value=value, error=error)
