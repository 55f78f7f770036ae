"""Total column water vapour and ozone. If the state holds such a total, it is simply interpolated."""

from contextlib import suppress

import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.geometry.columns import MissingFieldError
from cycler_da.core.variables import OZONE
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observable import Observable, Rejections
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

_WATER_TOTAL, _OZONE_TOTAL = "atmosphere_mass_content_of_water_vapor", "atmosphere_mole_content_of_ozone"

_WATER_ERROR = 2.0  # σo in kg/m².
_WATER_SHARE = 0.05  # The error of summing over a few layers, as a fraction of the sum.
_STATION_HEIGHTS = (-500, 9000)  # In m.
_FARTHEST_STATION = 500.0  # In m from the model's ground. So much air holds a fifth of the column's water.
_WATER_TOP = 40500.0  # In Pa. About 2 % of the water is above it.

_OZONE_MOLAR_MASS = 0.047998  # In kg/mol.
_OZONE_SHARE = 0.03  # σo as a fraction of the total.
# In Pa. A file's levels must span the ozone layer, which lies between these.
_OZONE_TOP, _OZONE_BASE = 1050.0, 9500.0
_TROPOSPHERIC_OZONE = 6e-8  # In kg/kg: 36 ppb by volume.


def column_water(air: ModelAtObservations) -> Array:
    """Return the column water vapour in kg/m², above the station's elevation or else the model's ground."""
    if _WATER_TOTAL in air.columns.fields:
        return air.columns.single(_WATER_TOTAL)
    profile = Profile(air)
    surface = np.exp(profile.log_surface_pressure)
    station = _station_pressure(air, surface)
    # The lowest layer reaches down to a station that is under the model's ground.
    interfaces = np.minimum(profile.interfaces[:-1, None] * surface, station)
    depth = np.diff(np.concatenate([interfaces, station[None]]), axis=0)
    return np.sum(profile.humidity * depth, axis=0) / GRAVITY


def column_ozone(air: ModelAtObservations) -> Array:
    """Return the total column ozone, in mol/m²."""
    if _OZONE_TOTAL in air.columns.fields:
        return air.columns.single(_OZONE_TOTAL)
    profile = Profile(air)
    ozone, levels = profile.ozone, air.columns.levels[OZONE]
    if not levels.reach_ground:
        # Many files give ozone in the stratosphere alone. Carried down unchanged, it would double the total,
        # so it falls off as p⁻³ to a tropospheric value.
        base = levels.nominal_pressure[-1]
        if base < _OZONE_BASE:
            raise MissingFieldError(OZONE)
        share = np.minimum(base / profile.pressure, 1) ** 3
        ozone = share * ozone + (1 - share) * _TROPOSPHERIC_OZONE
    return np.sum(ozone * profile.mass, axis=0) / _OZONE_MOLAR_MASS


def _station_pressure(air: ModelAtObservations, surface: Array) -> Array:
    """Return the pressure at each station's elevation, or the model's `surface` pressure if it has none."""
    elevation = air.place.table.elevation
    is_given = ~np.isnan(elevation)
    if is_given.any():
        with suppress(MissingFieldError):  # The state has no heights to set the station's against.
            height = np.clip(np.where(is_given, elevation, 0), *_STATION_HEIGHTS)
            return np.where(is_given, np.exp(air.columns.log_pressure_near_ground(height)), surface)
    return surface


def _stops_under(air: ModelAtObservations, name: str, pressure: float) -> Rejections:
    """Reject every observation if a file's levels of `name` or of temperature stop below `pressure`.

    A model's top level stands for all the air above it, but a file's top level does not.
    """
    level_sets = (air.columns.levels[field] for field in (name, "air_temperature"))
    stops = any(not levels.complete and levels.nominal_pressure[0] > pressure for levels in level_sets)
    return {Status.ABOVE_MODEL_TOP: np.full(len(air.place.table), stops)}


def _water_limits(air: ModelAtObservations) -> Rejections:
    """Reject column water if the levels stop too low, or if the station is far from the model's ground."""
    if _WATER_TOTAL in air.columns.fields:
        return {}
    elevation = air.place.table.elevation
    ground = np.clip(elevation, *_STATION_HEIGHTS) if air.columns.orography is None else air.columns.orography
    # Take the humidity variable of the levels, whatever the state has at 2 m.
    measure = ModelAtObservations(air.columns, air.place).humidity
    far = np.abs(elevation - ground) > _FARTHEST_STATION
    return {**_stops_under(air, measure, _WATER_TOP), Status.STATION_HEIGHT: far}


def _ozone_limits(air: ModelAtObservations) -> Rejections:
    return {} if _OZONE_TOTAL in air.columns.fields else _stops_under(air, OZONE, _OZONE_TOP)


def _water_errors(observations: Observations, surroundings: Surroundings) -> Array:
    summed = np.where(surroundings.has_surface_field, 0, np.nan_to_num(surroundings.equivalents))
    return np.hypot(_WATER_ERROR, _WATER_SHARE * summed)


def _ozone_errors(observations: Observations, surroundings: Surroundings) -> Array:
    return _OZONE_SHARE * np.abs(surroundings.equivalents)


COLUMN_WATER = Observable(column_water, _water_errors, _water_limits)
COLUMN_OZONE = Observable(column_ozone, _ozone_errors, _ozone_limits)
