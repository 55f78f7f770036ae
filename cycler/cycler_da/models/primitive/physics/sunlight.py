"""A day's mean sunlight, and where it is absorbed. There are no clouds, so it does not depend on the air."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.seasons import YEAR
from cycler_da.models.primitive.physics.options import RadiationOptions
from cycler_da.models.primitive.physics.scheme import SchemeContext

_OBLIQUITY, _ECCENTRICITY = np.radians(23.44), 0.0167
_EQUINOX, _PERIHELION = 79, 2  # Days of the year.
_POLAR_ALBEDO = 0.3  # What ice and a low sun add at a pole.
_BY_OZONE, _BY_TROPOSPHERE = 0.012, 0.27  # Of what arrives; of what is not reflected.


def insolation(latitude: Array, day: int, solar_constant: float) -> Array:
    """At the top of the atmosphere, in W/m²."""
    declination = np.arcsin(np.sin(_OBLIQUITY) * np.sin(2 * np.pi * (day - _EQUINOX) / YEAR))
    nearness = 1 + 2 * _ECCENTRICITY * np.cos(2 * np.pi * (day - _PERIHELION) / YEAR)
    north = np.radians(latitude)
    sunset = np.arccos(np.clip(-np.tan(north) * np.tan(declination), -1, 1))
    height = sunset * np.sin(north) * np.sin(declination) + np.sin(sunset) * np.cos(north) * np.cos(
        declination
    )
    return solar_constant * nearness * height / np.pi


def absorbed(options: RadiationOptions, setting: SchemeContext, day: int) -> tuple[Array, Array]:
    """By each layer and by the surface, in W/m². Ozone's bands saturate, so the first of it takes most."""
    arriving, interfaces = (
        insolation(setting.latitude, day, options.solar_constant),
        setting.interfaces[:, None],
    )
    passed = np.cumsum(np.diff(interfaces, axis=0) * np.maximum(setting.climate.ozone(day), 1e-12), axis=0)
    by_ozone = _BY_OZONE * arriving * np.diff((passed / passed[-1]) ** 0.25, axis=0, prepend=0)
    albedo = options.albedo + _POLAR_ALBEDO * np.sin(np.radians(setting.latitude)) ** 8
    rest = arriving * np.maximum(1 - _BY_OZONE - albedo, 0)
    return by_ozone + _BY_TROPOSPHERE * rest * np.diff(interfaces**2, axis=0), (1 - _BY_TROPOSPHERE) * rest
