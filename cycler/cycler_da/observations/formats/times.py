"""Calendar arithmetic on whole arrays, shared by the readers."""

import numpy as np

from cycler_da.core.arrays import Array

DAY = 86400


def midnight(year: Array, month: Array, day: Array, years: tuple[int, int] = (0, 9999)) -> Array:
    """Return 00 UTC of each date in seconds since 1970.

    The result is NaN for a date that does not exist, or whose year is outside the inclusive range `years`.
    Casting it to datetime64[s] turns NaN into NaT.
    """
    valid = (year >= years[0]) & (year <= years[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    start, end = (edge.astype("datetime64[D]").astype(int) for edge in (months, months + 1))
    return np.where(valid & (day <= end - start), DAY * (start + day - 1), np.nan)
