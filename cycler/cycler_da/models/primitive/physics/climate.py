"""Zonal-mean climatologies by formula, used when no file is given. A `day` counts from 1 January."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.seasons import YEAR

SEA_ICE = 271.35  # In K. Sea water gets no colder.
_WARMEST = 301.5  # The warmest sea, in K.
_OZONE_WIDTH = 0.75  # The stratospheric ozone layer's width in ln p.
_TROPOSPHERIC_OZONE = 6e-8
_KG_PER_DOBSON = 2.1415e-5  # In kg/m².


def _northern_summer(day: int, peak_day: float) -> float:
    """Return an annual cosine from −1 to 1, which is 1 on `peak_day`."""
    return float(np.cos(2 * np.pi * (day - peak_day) / YEAR))


def sea_temperature(latitude: Array, day: int) -> Array:
    """Return the sea-surface temperature in K.

    This is Neale and Hoskins's (2000) Qobs profile, widened to freeze at 70°, and moved 5° with the seasons.
    """
    shifted = np.minimum(np.abs(latitude - 5 * _northern_summer(day, 230)) / 70, 1)
    fall = np.sin(np.pi / 2 * shifted) ** 2
    return _WARMEST - (_WARMEST - SEA_ICE) * (0.7 * fall + 0.3 * fall**2)


def ozone(latitude: Array, pressure: Array, day: int) -> Array:
    """Return ozone's mass fraction.

    Its partial pressure peaks at 22 hPa in the tropics, and at 55 hPa at the poles. A column has 260 DU at
    the equator, and near a pole 400 in spring and 320 in autumn.
    """
    sine = np.sin(np.radians(latitude))
    dobsons = 232 + sine**2 * (100 + 40 * np.sign(sine) * _northern_summer(day, 85))
    width = _OZONE_WIDTH * (1 + 0.3 * sine**2)
    distance = (np.log(pressure / 2200) - 0.9 * sine**2) / width
    per_log_pressure = _KG_PER_DOBSON * dobsons * np.exp(-0.5 * distance**2) / (np.sqrt(2 * np.pi) * width)
    return GRAVITY * per_log_pressure / pressure + _TROPOSPHERIC_OZONE
