"""Moist air and the standard atmosphere, in SI units. Saturation is over water, as the WMO reports it."""

import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import (
    EPSILON,
    FREEZING,
    GRAVITY,
    LAPSE_EXPONENT,
    LAPSE_RATE,
    R_DRY,
    STANDARD_PRESSURE,
    STANDARD_TEMPERATURE,
    TROPOPAUSE_HEIGHT,
    VIRTUAL,
)

# Bolton's (1980) fit: e = E0 exp(A t / (t + B)), with t in °C.
_E0, _A, _B = 611.2, 17.67, 243.5

_TROPOPAUSE_TEMPERATURE = STANDARD_TEMPERATURE - LAPSE_RATE * TROPOPAUSE_HEIGHT
_STRATOSPHERE_SCALE_HEIGHT = R_DRY * _TROPOPAUSE_TEMPERATURE / GRAVITY


def virtual_temperature(temperature: Array, humidity: Array) -> Array:
    """Return Tv = T (1 + 0.608 q) in K, from temperature and specific humidity."""
    return temperature * (1 + VIRTUAL * humidity)


def saturation_vapour_pressure(temperature: Array) -> Array:
    """Return the saturation vapour pressure over water in Pa, by Bolton (1980)."""
    celsius = temperature - FREEZING
    return _E0 * np.exp(_A * celsius / (celsius + _B))


def saturation_slope(temperature: Array) -> Array:
    """Return d ln e / dT in 1/K, where e is the saturation vapour pressure."""
    return _A * _B / (temperature - FREEZING + _B) ** 2


def dew_point(vapour_pressure: Array) -> Array:
    """Return the temperature in K at which `vapour_pressure` saturates the air."""
    exponent = np.log(vapour_pressure / _E0)
    return FREEZING + _B * exponent / (_A - exponent)


def vapour_pressure(humidity: Array, pressure: Array) -> Array:
    """Convert specific humidity in kg/kg to vapour pressure in Pa."""
    return humidity * pressure / (EPSILON + (1 - EPSILON) * humidity)


def specific_humidity(vapour_pressure: Array, pressure: Array) -> Array:
    """Convert vapour pressure in Pa to specific humidity in kg/kg."""
    return EPSILON * vapour_pressure / (pressure - (1 - EPSILON) * vapour_pressure)


def saturation_humidity(temperature: Array, pressure: Array) -> Array:
    """Return the saturation specific humidity in kg/kg."""
    # High in the stratosphere the fit can exceed the air's whole pressure.
    return specific_humidity(np.minimum(saturation_vapour_pressure(temperature), 0.5 * pressure), pressure)


def standard_temperature(pressure: Array) -> Array:
    """Return the standard atmosphere's temperature, taken as constant above its tropopause."""
    tropospheric = STANDARD_TEMPERATURE * (pressure / STANDARD_PRESSURE) ** LAPSE_EXPONENT
    return np.maximum(tropospheric, _TROPOPAUSE_TEMPERATURE)


def standard_pressure(height: Array) -> Array:
    """Return the standard atmosphere's pressure, taken as isothermal above its tropopause."""
    low = np.minimum(height, TROPOPAUSE_HEIGHT)
    ratio = (1 - LAPSE_RATE * low / STANDARD_TEMPERATURE) ** (1 / LAPSE_EXPONENT)
    return STANDARD_PRESSURE * ratio * np.exp((low - height) / _STRATOSPHERE_SCALE_HEIGHT)


def standard_height(pressure: Array) -> Array:
    """Return the standard atmosphere's height at a pressure: the inverse of `standard_pressure`."""
    low = np.maximum(pressure, standard_pressure(np.array(TROPOPAUSE_HEIGHT)))
    height = STANDARD_TEMPERATURE / LAPSE_RATE * (1 - (low / STANDARD_PRESSURE) ** LAPSE_EXPONENT)
    return height + _STRATOSPHERE_SCALE_HEIGHT * np.log(low / pressure)
