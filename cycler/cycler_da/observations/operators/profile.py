"""The model's whole column at some observations, on σ levels whatever levels the model has."""

import functools

import autograd.numpy as np
from autograd.tracer import getval

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, LAPSE_EXPONENT
from cycler_da.core.geometry.columns import Columns, MissingFieldError
from cycler_da.core.variables import OZONE, near_surface
from cycler_da.observations.operators import conventional
from cycler_da.observations.operators.air import ModelAtObservations

_LOWEST_TOP = 30500.0  # In Pa. Levels that stop below this height do not make a whole column.
_LOWEST_SIGMA = 0.995
_STRATOSPHERE, _STRATOSPHERIC_HUMIDITY = 1e4, 3e-6
_SEA_ICE = 271.4  # In K.


class Profile:
    """The model's vertical profiles at n observations, on σ levels.

    Fields are (level, n) from the top down. `interfaces` are the σ between levels, from 0 to 1. A model on σ
    levels gives its values unchanged. Any other model is interpolated to σ levels above its ground.
    """

    def __init__(self, air: ModelAtObservations) -> None:
        columns = air.columns
        # Work on a copy, so that reading beyond the state's levels does not mark the observation as outside
        # them.
        self._columns, self._place = Columns(columns.fields, columns.levels, columns.orography), air.place
        levels = columns.levels.get("air_temperature")
        if not (levels and levels.reach_ground and levels.nominal_pressure[0] < _LOWEST_TOP):
            raise MissingFieldError("air_temperature")
        self._levels = levels if levels.interfaces is not None else None
        if levels.interfaces is not None:
            self.sigma, self.interfaces = levels.b, levels.interfaces
        else:
            self.sigma = np.unique(np.minimum(levels.nominal_pressure / 1e5, _LOWEST_SIGMA))
            self.interfaces = np.concatenate([[0], (self.sigma[1:] + self.sigma[:-1]) / 2, [1]])

    @functools.cached_property
    def log_surface_pressure(self) -> Array:
        if self._columns.has_surface_pressure:
            return self._columns.log_surface_pressure
        return self._columns.log_pressure_near_ground(self.ground)

    @property
    def ground(self) -> Array:
        """The height of the model's ground in m, or of the station's if the model has no orography."""
        return self._place.ground if self._columns.orography is None else self._columns.orography

    @functools.cached_property
    def pressure(self) -> Array:
        return self.sigma[:, None] * np.exp(self.log_surface_pressure)

    @property
    def mass(self) -> Array:
        """The mass of each layer, in kg/m²."""
        return np.diff(self.interfaces)[:, None] * np.exp(self.log_surface_pressure) / GRAVITY

    @functools.cached_property
    def heights(self) -> Array:
        """The geopotential height of each level above sea level, in m."""
        return np.array([self._columns.height_at(level) for level in np.log(self.pressure)])

    @functools.cached_property
    def temperature(self) -> Array:
        return self._field("air_temperature")

    @functools.cached_property
    def ozone(self) -> Array:
        return self._field(OZONE)

    @functools.cached_property
    def humidity(self) -> Array:
        """The specific humidity, which spectral truncation can leave a little under zero.

        Above a file's highest humidity level, it falls off as p³ to a stratospheric value.
        """
        measure = ModelAtObservations(self._columns, self._place).humidity
        if self._levels is not None:
            return self._field(measure)
        top = self._columns.levels[measure].nominal_pressure[0]
        if measure != "specific_humidity":  # A percent of the warm stratosphere's saturation is a flood.
            top = max(top, _STRATOSPHERE)
        levels = []
        for pressure in self.pressure:
            air = ModelAtObservations(self._columns, self._place._replace(pressure=np.maximum(pressure, top)))
            share = np.minimum(pressure / top, 1) ** 3
            levels.append(share * conventional.specific_humidity(air) + (1 - share) * _STRATOSPHERIC_HUMIDITY)
        return np.array(levels)

    @functools.cached_property
    def surface_temperature(self) -> Array:
        """The temperature of the air at the ground."""
        if near_surface("air_temperature") in self._columns.fields:
            return self._columns.single(near_surface("air_temperature"))
        return self.temperature[-1] * self.sigma[-1] ** -LAPSE_EXPONENT

    @functools.cached_property
    def skin_temperature(self) -> Array:
        """The sea's temperature over open water, if the model has it. Elsewhere the air's stands in."""
        sea = self._place.sea_temperature
        if "sea_surface_temperature" in self._columns.fields:
            sea = self._columns.single("sea_surface_temperature")
        is_known = (getval(sea) > _SEA_ICE) & (self._place.land < 0.5)
        return np.where(is_known, sea, self.surface_temperature)

    def _field(self, name: str) -> Array:
        if name not in self._columns.levels:
            raise MissingFieldError(name)
        if self._levels is not None:
            return self._columns.fields[name]
        return np.array([self._columns.at(name, level) for level in np.log(self.pressure)])
