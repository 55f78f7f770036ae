"""The boundary conditions of the model's physics, from files if they were given, or else from formulas."""

import functools

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.levels import interpolate_in_log_pressure
from cycler_da.core.seasons import month_weights
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import standard_pressure
from cycler_da.models.primitive.physics import climate

# The standard deviation of the subgrid orography is a share of the resolved height, plus the resolved
# ground's rise over a distance in m. It saturates at _MOST_SPREAD, in m. It saturates at _MOST_SPREAD, in m.
_SHARE_OF_HEIGHT, _RISE_OVER, _MOST_SPREAD = 0.15, 8e4, 650.0
_PLAINS = 500.0  # In m. Lower ground is mostly flat, whatever its slope.
_ICE_SMOOTHING = 0.85  # The share of the spread that an ice sheet buries.
_OZONE_FADE = 0.4  # The depth in ln p over which a file's ozone gives way to the formula's.


class ModelClimate:
    """The sea temperature, ozone and subgrid orography of each column. A `day` counts from 1 January."""

    def __init__(self, space: SpectralSpace) -> None:
        grid = space.transform.grid
        self._space, self.latitude = space, grid.latitudes.repeat(grid.shape[1])
        self._ozone: tuple[int, Array] | None = None  # The day last asked for, and its ozone.

    @functools.cached_property
    def subgrid_orography(self) -> Array:
        """The standard deviation of the heights that the model does not resolve, in m."""
        if (from_file := self._space.surface.subgrid_orography) is not None:
            return from_file.ravel()
        space = self._space
        height, spectral = np.maximum(space.orography, 0).ravel(), space.surface.orography[None]
        slope = np.hypot(*space.transform.flow(spectral, 0 * spectral)).ravel()
        rough = (_SHARE_OF_HEIGHT * height + _RISE_OVER * slope) * np.tanh(height / _PLAINS)
        # High polar ground is Antarctica's or Greenland's.
        ice = np.interp(np.abs(self.latitude), (58, 64), (0, 1)) * np.interp(height, (400, 1000), (0, 1))
        spread = _MOST_SPREAD * np.tanh(rough / _MOST_SPREAD)
        return spread * (1 - _ICE_SMOOTHING * ice) * space.surface.land.ravel()

    def sea_temperature(self, day: int) -> Array:
        """Return each column's sea-surface temperature in K."""
        if (months := self._space.surface.sea_temperature) is None:
            return climate.sea_temperature(self.latitude, day)
        return month_weights(day, len(months)) @ months.reshape(len(months), -1)

    def ozone(self, day: int) -> Array:
        """Return the climatological mass fraction of ozone, as (level, column)."""
        cached = self._ozone  # Read once, since another thread may replace it.
        if not cached or cached[0] != day:
            self._ozone = cached = day, self._ozone_of(day)
        return cached[1]

    def _ozone_of(self, day: int) -> Array:
        space = self._space
        pressure = space.levels.sigma[:, None] * standard_pressure(space.orography.ravel())
        from_formula = climate.ozone(self.latitude, pressure, day)
        if space.surface.ozone is None:
            return from_formula
        levels, months = space.surface.ozone
        field = np.tensordot(month_weights(day, len(months)), months, 1)
        field = np.broadcast_to(field, (len(levels), *space.transform.grid.shape)).reshape(len(levels), -1)
        from_file = interpolate_in_log_pressure(field, levels, np.log(pressure))
        return ozone_continued(from_file, from_formula, np.log(pressure / levels[-1]))


def ozone_continued(from_file: Array, from_formula: Array, depth: Array) -> Array:
    """Blend a file's ozone into the formula's, with the `depth` in ln p below the file's lowest level.

    Many files stop at 100 hPa, where there is ten times as much as in the troposphere.
    """
    return from_file + np.clip(depth / _OZONE_FADE, 0, 1) * (from_formula - from_file)
