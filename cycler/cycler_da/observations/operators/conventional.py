"""Observation operators for conventional (in situ) instruments. Autograd derives their Jacobians.

Each function is named after the variable that it returns, in SI units, for each observation.
"""

from contextlib import suppress

import autograd.numpy as np

from cycler_da.core import thermodynamics
from cycler_da.core.arrays import Array
from cycler_da.core.constants import LAPSE_EXPONENT, LAPSE_RATE, STANDARD_PRESSURE, STANDARD_TEMPERATURE
from cycler_da.core.geometry.columns import MissingFieldError
from cycler_da.observations.operators.air import ModelAtObservations

_DRIEST = 0.005  # A floor on relative humidity, below which the dew point runs off to absolute zero.
_LIGHTEST_WIND = 0.01  # In m/s. It is added in quadrature, because speed has no derivative in a calm.


def wind_speed(air: ModelAtObservations) -> Array:
    return np.sqrt(air["eastward_wind"] ** 2 + air["northward_wind"] ** 2 + _LIGHTEST_WIND**2)


def virtual_temperature(air: ModelAtObservations) -> Array:
    return thermodynamics.virtual_temperature(air["air_temperature"], specific_humidity(air))


def specific_humidity(air: ModelAtObservations) -> Array:
    if air.humidity == "specific_humidity":
        return air["specific_humidity"]
    return thermodynamics.specific_humidity(_vapour_pressure(air), air.rough_pressure)


def relative_humidity(air: ModelAtObservations) -> Array:
    if air.humidity == "relative_humidity":
        return air["relative_humidity"]
    return _vapour_pressure(air) / _saturation(air)


def dew_point_temperature(air: ModelAtObservations) -> Array:
    if air.humidity == "dew_point_temperature":
        return air["dew_point_temperature"]
    return thermodynamics.dew_point(np.maximum(_vapour_pressure(air), _DRIEST * _saturation(air)))


def dew_point_depression(air: ModelAtObservations) -> Array:
    return air["air_temperature"] - dew_point_temperature(air)


def geopotential_height(air: ModelAtObservations) -> Array:
    return air.columns.height_at(air.log_pressure)


def surface_air_pressure(air: ModelAtObservations) -> Array:
    """Return the pressure at the station's height, or the surface pressure if heights are not known."""
    if air.columns.has_surface_pressure and air.columns.orography is None:
        with suppress(MissingFieldError):
            return air.pressure
        return np.exp(air.columns.log_surface_pressure)
    return air.pressure


def air_pressure_at_mean_sea_level(air: ModelAtObservations) -> Array:
    """Return the model's sea-level pressure field, or else reduce its pressure to sea level."""
    if "air_pressure_at_mean_sea_level" in air.columns.fields:
        return air.columns.single("air_pressure_at_mean_sea_level")
    return np.exp(air.columns.log_pressure_near_ground(np.zeros_like(air.place.ground)))


def altimeter_setting(air: ModelAtObservations) -> Array:
    """Reduce station pressure to sea level through the standard atmosphere."""
    ratio = (surface_air_pressure(air) / STANDARD_PRESSURE) ** LAPSE_EXPONENT
    ratio = ratio + LAPSE_RATE * air.place.ground / STANDARD_TEMPERATURE
    return STANDARD_PRESSURE * ratio ** (1 / LAPSE_EXPONENT)


def _saturation(air: ModelAtObservations) -> Array:
    return thermodynamics.saturation_vapour_pressure(air["air_temperature"])


def _vapour_pressure(air: ModelAtObservations) -> Array:
    """Return the vapour pressure in Pa, from whichever humidity variable the model holds."""
    if air.humidity == "relative_humidity":
        return air["relative_humidity"] * _saturation(air)
    if air.humidity == "dew_point_temperature":
        return thermodynamics.saturation_vapour_pressure(air["dew_point_temperature"])
    return thermodynamics.vapour_pressure(air["specific_humidity"], air.rough_pressure)
