"""What conventional instruments measure of the air. Written on autograd, which derives their Jacobians."""

import autograd.numpy as np

from cycler_da.base import thermodynamics
from cycler_da.base.arrays import Array
from cycler_da.observations.operators.air import Air

_DRIEST = 0.005  # The dew point of drier air than this relative humidity runs off to absolute zero.
_LIGHTEST_WIND = 0.01  # Speed has no derivative in a calm.


def eastward_wind(air: Air) -> Array:
    return air["eastward_wind"]


def northward_wind(air: Air) -> Array:
    return air["northward_wind"]


def wind_speed(air: Air) -> Array:
    return np.sqrt(air["eastward_wind"] ** 2 + air["northward_wind"] ** 2 + _LIGHTEST_WIND**2)


def air_temperature(air: Air) -> Array:
    return air["air_temperature"]


def specific_humidity(air: Air) -> Array:
    return air["specific_humidity"]


def relative_humidity(air: Air) -> Array:
    return _vapour_pressure(air) / thermodynamics.saturation_vapour_pressure(air["air_temperature"])


def dew_point_temperature(air: Air) -> Array:
    least = _DRIEST * thermodynamics.saturation_vapour_pressure(air["air_temperature"])
    return thermodynamics.dew_point(np.maximum(_vapour_pressure(air), least))


def dew_point_depression(air: Air) -> Array:
    return air["air_temperature"] - dew_point_temperature(air)


def geopotential_height(air: Air) -> Array:
    return air.columns.height_at(air.log_pressure)


def surface_air_pressure(air: Air) -> Array:
    """At the station's own height, not the model's ground."""
    return air.pressure


def air_pressure_at_mean_sea_level(air: Air) -> Array:
    return np.exp(air.columns.log_pressure_at(np.zeros_like(air.place.ground)))


def _vapour_pressure(air: Air) -> Array:
    return thermodynamics.vapour_pressure(air["specific_humidity"], air.pressure)
