"""The model's state at observations, which are placed by pressure, by height, or at the surface."""

import functools
from typing import NamedTuple

import autograd.numpy as np

from cycler_da.core import thermodynamics
from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, LAPSE_RATE, R_DRY
from cycler_da.core.geometry.columns import Columns, MissingFieldError
from cycler_da.core.variables import HUMIDITIES, WIND_COMPONENTS, near_surface
from cycler_da.observations.table import Observations

_SCREEN_HEIGHT, _ANEMOMETER_HEIGHT = 2.0, 10.0
_SEA_ROUGHNESS, _LAND_ROUGHNESS = 2e-4, 0.1
# The assumed height, in m, of the wind that a pressure-level file has at and under its ground.
_LOWEST_PRESSURE_LEVEL = 100.0
_SCALE_HEIGHT = R_DRY * 280 / GRAVITY


class Place(NamedTuple):
    """Where some observations are, with one value of each field for each observation.

    `pressure` and `height` are the observation's, `ground` is its station's elevation, and `land` is the
    model's land fraction. `sea_temperature` is NaN unless the model has one from a file. `table` is the
    observations themselves.
    """

    pressure: Array
    height: Array
    ground: Array
    land: Array
    sea_temperature: Array
    table: Observations


class ModelAtObservations:
    """The model's fields at observations that are placed by pressure: `air[name]` has one value for each.

    Asking for a field that the model does not hold raises `MissingFieldError`.
    """

    def __init__(self, columns: Columns, place: Place) -> None:
        self.columns, self.place = columns, place

    @functools.cached_property
    def log_pressure(self) -> Array:
        return np.log(self.place.pressure)

    @property
    def pressure(self) -> Array:
        return np.exp(self.log_pressure)

    @property
    def rough_pressure(self) -> Array:
        """The pressure, or the standard atmosphere's if the model has none. It serves to convert humidity."""
        try:
            return self.pressure
        except MissingFieldError:
            height = np.where(np.isnan(self.place.height), self.place.ground, self.place.height)
            return thermodynamics.standard_pressure(height)

    @property
    def humidity(self) -> str:
        """The name of the humidity variable that the model holds here."""
        for name in HUMIDITIES:
            if name in self.columns.levels:
                return name
        raise MissingFieldError("specific_humidity")

    def __getitem__(self, name: str) -> Array:
        return self.columns.at(name, self.log_pressure)


class ModelAtHeight(ModelAtObservations):
    """The model's fields at observations that are placed by height."""

    @functools.cached_property
    def log_pressure(self) -> Array:
        return self.columns.log_pressure_at(self.place.height)


class ModelAtSurface(ModelAtObservations):
    """The model's fields at surface stations, from its 2 m or 10 m field, or else from its lowest level.

    Temperature is carried to the station's screen at the standard lapse rate, and wind down to 10 m by the
    neutral logarithmic profile.
    """

    @functools.cached_property
    def log_pressure(self) -> Array:
        return self.columns.log_pressure_near_ground(self.place.ground)

    @property
    def humidity(self) -> str:
        available = (name for name in HUMIDITIES if near_surface(name) in self.columns.fields)
        return next(available, "") or super().humidity

    def __getitem__(self, name: str) -> Array:
        columns = self.columns
        if near_surface(name) in columns.fields:
            value, clearance = columns.single(near_surface(name)), _SCREEN_HEIGHT
        elif name not in columns.levels:
            return columns.single(name)
        elif (levels := columns.levels[name]).follow_terrain and levels.reach_ground:
            value = columns.fields[name][-1]
            clearance = -_SCALE_HEIGHT * np.log(levels.nominal_pressure[-1] / 1e5)
        else:
            value, clearance = super().__getitem__(name), None
        if name == "air_temperature" and clearance is not None:
            drop = 0 if columns.orography is None else columns.orography - self.place.ground
            return value + LAPSE_RATE * (drop + clearance - _SCREEN_HEIGHT)
        if name in WIND_COMPONENTS and near_surface(name) not in columns.fields:
            roughness = _SEA_ROUGHNESS * (_LAND_ROUGHNESS / _SEA_ROUGHNESS) ** self.place.land
            height = _LOWEST_PRESSURE_LEVEL if clearance is None else max(clearance, 1)
            return value * np.log(_ANEMOMETER_HEIGHT / roughness) / np.log(height / roughness)
        return value
