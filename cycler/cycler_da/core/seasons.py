"""The day of the year, and interpolation between monthly climatologies."""

from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array

YEAR = 365.25  # Days.


def day_of_year(times: Array | datetime) -> Array:
    """Count the whole days since 1 January."""
    days = np.asarray(times, "datetime64[s]").astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(int)


def month_weights(day: Array | int, months: int) -> Array:
    """Return the weights (..., month) that interpolate linearly between the middles of the months.

    `day` counts from 1 January. `months` is 12, or 1 for a single field that holds all year.
    """
    months_apart = (np.asarray(day)[..., None] + 0.5) / YEAR * months - 0.5 - np.arange(months)
    return np.maximum(1 - np.abs((months_apart + months / 2) % months - months / 2), months == 1)
