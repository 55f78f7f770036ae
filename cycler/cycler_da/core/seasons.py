"""The time of year, for what follows the seasons."""

from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array

YEAR = 365.25  # Days.


def day_of_year(times: Array | datetime) -> Array:
    """Whole days since 1 January."""
    days = np.asarray(times, "datetime64[s]").astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(int)


def month_weights(day: Array | int, months: int) -> Array:
    """(…, month): linear in time between the middles of twelve months. A single field holds all year."""
    apart = (np.asarray(day)[..., None] + 0.5) / YEAR * months - 0.5 - np.arange(months)
    return np.maximum(1 - np.abs((apart + months / 2) % months - months / 2), months == 1)
