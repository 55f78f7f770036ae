"""Daily-mean solar radiation and its absorption.

There are no clouds, so neither depends on the model's state.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.seasons import YEAR
from cycler_da.models.primitive.physics.options import RadiationOptions
from cycler_da.models.primitive.physics.scheme import SchemeContext

_OBLIQUITY, _ECCENTRICITY = np.radians(23.44), 0.0167
_EQUINOX, _PERIHELION = 79, 2  # Days of the year.
_POLAR_ALBEDO = 0.3  # What ice and a low sun add at a pole.
_BY_OZONE = 0.012  # The share of the incoming sunlight that ozone absorbs.
_BY_TROPOSPHERE = 0.27  # The share of the unreflected sunlight that the troposphere absorbs.


def insolation(latitude: Array, day: int, solar_constant: float) -> Array:
    """Return the daily-mean insolation at the top of the atmosphere, in W/m²."""
    declination = np.arcsin(np.sin(_OBLIQUITY) * np.sin(2 * np.pi * (day - _EQUINOX) / YEAR))
    nearness = 1 + 2 * _ECCENTRICITY * np.cos(2 * np.pi * (day - _PERIHELION) / YEAR)
    north = np.radians(latitude)
    sunset = np.arccos(np.clip(-np.tan(north) * np.tan(declination), -1, 1))
    height = sunset * np.sin(north) * np.sin(declination) + np.sin(sunset) * np.cos(north) * np.cos(
        declination
    )
    return solar_constant * nearness * height / np.pi


def absorbed(options: RadiationOptions, context: SchemeContext, day: int) -> tuple[Array, Array]:
    """Return the sunlight absorbed by each layer and by the surface, in W/m².

    Ozone's bands saturate, so the highest ozone absorbs the most.
    """
    arriving = insolation(context.latitude, day, options.solar_constant)
    interfaces = context.interfaces[:, None]
    passed = np.cumsum(np.diff(interfaces, axis=0) * np.maximum(context.climate.ozone(day), 1e-12), axis=0)
    by_ozone = _BY_OZONE * arriving * np.diff((passed / passed[-1]) ** 0.25, axis=0, prepend=0)
    albedo = options.albedo + _POLAR_ALBEDO * np.sin(np.radians(context.latitude)) ** 8
    rest = arriving * np.maximum(1 - _BY_OZONE - albedo, 0)
    return by_ozone + _BY_TROPOSPHERE * rest * np.diff(interfaces**2, axis=0), (1 - _BY_TROPOSPHERE) * rest
