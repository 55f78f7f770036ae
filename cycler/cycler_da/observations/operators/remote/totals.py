"""Water vapour and ozone in the whole column. A state that holds such a total is simply interpolated."""

from contextlib import suppress

import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.geometry.columns import LacksError
from cycler_da.core.variables import OZONE
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observable import Observable, Reasons
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

_WATER_TOTAL, _OZONE_TOTAL = "atmosphere_mass_content_of_water_vapor", "atmosphere_mole_content_of_ozone"

_WATER_ERROR = 2.0  # In kg/m².
_WATER_SHARE = 0.05  # The error of a sum over a few layers, as a share of it.
_STATION_HEIGHTS = (-500, 9000)  # In m.
_FARTHEST_STATION = 500.0  # In m from the model's ground. So much air holds a fifth of the column's water.
_WATER_TOP = 40500.0  # In Pa. About 2 % of the water is above it.

_OZONE_MOLAR_MASS = 0.047998  # In kg/mol.
_OZONE_SHARE = 0.03  # The error, as a share of the total.
# In Pa. A file's levels must span the ozone layer, which lies between these.
_OZONE_TOP, _OZONE_BASE = 1050.0, 9500.0
_TROPOSPHERIC_OZONE = 6e-8  # In kg/kg: 36 ppb by volume.


def column_water(air: ModelAtObservations) -> Array:
    """In kg/m², above the station if its elevation is given, and else above the model's ground."""
    if _WATER_TOTAL in air.columns.fields:
        return air.columns.single(_WATER_TOTAL)
    profile = Profile(air)
    surface = np.exp(profile.log_surface_pressure)
    # The lowest layer reaches down to a station that is under the model's ground.
    interfaces = np.minimum(
        profile.interfaces[:-1, None] * surface, station := _station_pressure(air, surface)
    )
    depth = np.diff(np.concatenate([interfaces, station[None]]), axis=0)
    return np.sum(profile.humidity * depth, axis=0) / GRAVITY


def column_ozone(air: ModelAtObservations) -> Array:
    """In mol/m²."""
    if _OZONE_TOTAL in air.columns.fields:
        return air.columns.single(_OZONE_TOTAL)
    profile = Profile(air)
    ozone, levels = profile.ozone, air.columns.levels[OZONE]
    if not levels.reach_ground:
        # Many files give it in the stratosphere alone. Carried down unchanged, it would double the total,
        # so it falls off as p⁻³ to the troposphere's.
        if (base := levels.nominal_pressure[-1]) < _OZONE_BASE:
            raise LacksError(OZONE)
        share = np.minimum(base / profile.pressure, 1) ** 3
        ozone = share * ozone + (1 - share) * _TROPOSPHERIC_OZONE
    return np.sum(ozone * profile.mass, axis=0) / _OZONE_MOLAR_MASS


def _station_pressure(air: ModelAtObservations, surface: Array) -> Array:
    elevation = air.place.table.elevation
    if (is_given := ~np.isnan(elevation)).any():
        with suppress(LacksError):  # The state has no heights to set the station's against.
            height = np.clip(np.where(is_given, elevation, 0), *_STATION_HEIGHTS)
            return np.where(is_given, np.exp(air.columns.log_pressure_near_ground(height)), surface)
    return surface


def _stops_under(air: ModelAtObservations, name: str, pressure: float) -> Reasons:
    """A model's top level stands for all the air above it. A file's does not."""
    levels = (air.columns.levels[own] for own in (name, "air_temperature"))
    stops = any(not own.complete and own.nominal_pressure[0] > pressure for own in levels)
    return {Status.ABOVE_MODEL_TOP: np.full(len(air.place.table), stops)}


def _water_limits(air: ModelAtObservations) -> Reasons:
    if _WATER_TOTAL in air.columns.fields:
        return {}
    elevation = air.place.table.elevation
    ground = np.clip(elevation, *_STATION_HEIGHTS) if air.columns.orography is None else air.columns.orography
    measure = ModelAtObservations(
        air.columns, air.place
    ).humidity  # On the levels, whatever the state has at 2 m.
    far = np.abs(elevation - ground) > _FARTHEST_STATION
    return {**_stops_under(air, measure, _WATER_TOP), Status.STATION_HEIGHT: far}


def _ozone_limits(air: ModelAtObservations) -> Reasons:
    return {} if _OZONE_TOTAL in air.columns.fields else _stops_under(air, OZONE, _OZONE_TOP)


def _water_errors(observations: Observations, surroundings: Surroundings) -> Array:
    summed = np.where(surroundings.own_field, 0, np.nan_to_num(surroundings.equivalents))
    return np.hypot(_WATER_ERROR, _WATER_SHARE * summed)


def _ozone_errors(observations: Observations, surroundings: Surroundings) -> Array:
    return _OZONE_SHARE * np.abs(surroundings.equivalents)


COLUMN_WATER = Observable(column_water, _water_errors, _water_limits)
COLUMN_OZONE = Observable(column_ozone, _ozone_errors, _ozone_limits)
