"""The model's air where some observations were made: at a pressure, at a height, or at the surface."""

import functools
from typing import NamedTuple

import autograd.numpy as np

from cycler_da.base.arrays import Array
from cycler_da.base.constants import GRAVITY, LAPSE_RATE, R_DRY
from cycler_da.base.variables import WIND_COMPONENTS
from cycler_da.grids.columns import Columns

_SCREEN_HEIGHT, _ANEMOMETER_HEIGHT = 2.0, 10.0
_SEA_ROUGHNESS, _LAND_ROUGHNESS = 2e-4, 0.1
_SCALE_HEIGHT = R_DRY * 280 / GRAVITY


class Place(NamedTuple):
    """Each observation's own pressure and height, its station's ground, and the model's fraction of land."""

    pressure: Array
    height: Array
    ground: Array
    land: Array


class Air:
    """`air[name]` is a field of the model at the observations. This class places them by pressure."""

    def __init__(self, columns: Columns, place: Place) -> None:
        self.columns, self.place = columns, place

    @functools.cached_property
    def log_pressure(self) -> Array:
        return np.log(self.place.pressure)

    @property
    def pressure(self) -> Array:
        return np.exp(self.log_pressure)

    def __getitem__(self, name: str) -> Array:
        return self.columns.at(name, self.log_pressure)


class AirAtHeight(Air):
    @functools.cached_property
    def log_pressure(self) -> Array:
        return self.columns.log_pressure_at(self.place.height)


class AirAtSurface(Air):
    """The lowest level stands for the air at a station, even one above the model's ground.

    Temperature is carried to the station's screen at the standard lapse rate, and wind down to 10 m by the
    neutral logarithmic profile.
    """

    @functools.cached_property
    def log_pressure(self) -> Array:
        return self.columns.log_pressure_at(self.place.ground)

    def __getitem__(self, name: str) -> Array:
        lowest, clearance = self.columns.fields[name][-1], -_SCALE_HEIGHT * self.columns.log_sigma[-1]
        if name == "air_temperature":
            drop = self.columns.orography + clearance - self.place.ground - _SCREEN_HEIGHT
            return lowest + LAPSE_RATE * drop
        if name in WIND_COMPONENTS:
            roughness = _SEA_ROUGHNESS * (_LAND_ROUGHNESS / _SEA_ROUGHNESS) ** self.place.land
            return lowest * np.log(_ANEMOMETER_HEIGHT / roughness) / np.log(max(clearance, 1) / roughness)
        return lowest
