"""The vertical profiles and the correlation functions that the parametric covariances share."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION

Profile = tuple[list[float], list[float]]  # Values of σ, and the relative standard deviation at each.

CORIOLIS_AT_45 = 2 * EARTH_ROTATION * np.sqrt(0.5)
# Standard deviations against σ, relative to 500 hPa. Wind errors peak at the jets, and temperature errors at
# the ground.
WIND_PROFILE = ([0.05, 0.15, 0.27, 0.5, 0.8, 1.0], [1.25, 1.2, 1.35, 1.0, 0.85, 0.9])
TEMPERATURE_PROFILE = ([0.1, 0.25, 0.5, 0.8, 1.0], [1.5, 1.3, 1.0, 1.5, 2.2])
HUMIDITY_PROFILE = ([0.1, 0.3, 0.7, 1.0], [0.0, 1.0, 1.2, 0.7])
# The vertical correlation is a sum of Gaussians in ln p: their shares, and their widths over the scale.
VERTICAL_GAUSSIANS = ((0.8, 1.0), (0.2, 1 / 3))
# Unbalanced temperature and humidity vary over shorter distances: fractions of the two scales in the options.
SHORTER, SHALLOWER = 0.6, 0.25
# A model drifts warm or cold over whole hemispheres, which no balance with the wind describes. The drift has
# DRIFT_SHARE of the unbalanced temperature's variance, and the length scale DRIFT_LENGTH in km.
DRIFT_SHARE, DRIFT_LENGTH = 0.3, 8000
# The mean square of one derivative of a field of unit variance, times its length scale squared.
SLOPE_VARIANCE = 5 / 3


def coriolis(latitude: Array) -> Array:
    """Return the Coriolis parameter f in 1/s, for latitudes in degrees."""
    return 2 * EARTH_ROTATION * np.sin(np.radians(latitude))


def spectrum(length_km: float, truncation: int) -> Array:
    """Return the standard deviation of each spherical harmonic, by degree, for a field of unit variance.

    On a plane the field's correlation is Matérn's of order 5/2: (1 + x + x²/3) exp(−x), with x = √5 r / L.
    """
    n = np.arange(truncation + 1)
    variance = (1 + (n * length_km * 1e3 / EARTH_RADIUS) ** 2 / 5) ** -3.5
    return np.sqrt(variance / ((2 * n + 1) @ variance))
