"""The boundary conditions of the model's columns: those that files gave, or else the formulas'."""

import functools

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.levels import interpolate_in_log_pressure
from cycler_da.core.seasons import month_weights
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import standard_pressure
from cycler_da.models.primitive.physics import climate

# The unresolved heights' spread grows with the resolved height, and with its rise over this distance.
_SHARE_OF_HEIGHT, _RISE_OVER, _MOST_SPREAD = 0.15, 8e4, 650.0  # The last two are in m.
_PLAINS = 500.0  # In m. Lower ground is mostly flat, whatever its slope.
_ICE_SMOOTHING = 0.85  # The share of the spread that an ice sheet buries.
_OZONE_FADE = 0.4  # In ln p.


class ModelClimate:
    def __init__(self, space: SpectralSpace) -> None:
        grid = space.transform.grid
        self._space, self.latitude = space, grid.latitudes.repeat(grid.shape[1])
        self._ozone: tuple[int, Array] | None = None  # The last that was asked for, with its day.

    @functools.cached_property
    def subgrid_orography(self) -> Array:
        if (given := self._space.surface.subgrid_orography) is not None:
            return given.ravel()
        space = self._space
        height, spectral = np.maximum(space.orography, 0).ravel(), space.surface.orography[None]
        slope = np.hypot(*space.transform.flow(spectral, 0 * spectral)).ravel()
        rough = (_SHARE_OF_HEIGHT * height + _RISE_OVER * slope) * np.tanh(height / _PLAINS)
        # High polar ground is Antarctica's or Greenland's.
        ice = np.interp(np.abs(self.latitude), (58, 64), (0, 1)) * np.interp(height, (400, 1000), (0, 1))
        spread = _MOST_SPREAD * np.tanh(rough / _MOST_SPREAD)
        return spread * (1 - _ICE_SMOOTHING * ice) * space.surface.land.ravel()

    def sea_temperature(self, day: int) -> Array:
        if (months := self._space.surface.sea_temperature) is None:
            return climate.sea_temperature(self.latitude, day)
        return month_weights(day, len(months)) @ months.reshape(len(months), -1)

    def ozone(self, day: int) -> Array:
        if not ((known := self._ozone) and known[0] == day):
            self._ozone = known = day, self._ozone_of(day)
        return known[1]

    def _ozone_of(self, day: int) -> Array:
        space = self._space
        pressure = space.levels.sigma[:, None] * standard_pressure(space.orography.ravel())
        usual = climate.ozone(self.latitude, pressure, day)
        if space.surface.ozone is None:
            return usual
        levels, months = space.surface.ozone
        field = np.tensordot(month_weights(day, len(months)), months, 1)
        field = np.broadcast_to(field, (len(levels), *space.transform.grid.shape)).reshape(len(levels), -1)
        from_file = interpolate_in_log_pressure(field, levels, np.log(pressure))
        return ozone_continued(from_file, usual, np.log(pressure / levels[-1]))


def ozone_continued(given: Array, usual: Array, depth: Array) -> Array:
    """A file's ozone, giving way to the `usual` with the `depth` in ln p under its last level.

    Many files stop at 100 hPa, where there is ten times as much as in the troposphere.
    """
    return given + np.clip(depth / _OZONE_FADE, 0, 1) * (usual - given)
