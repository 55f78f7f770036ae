"""Vertical interpolation and extrapolation in atmospheric columns.

Between levels a field is linear in ln p, and height is the exact hydrostatic integral of such a virtual
temperature. Below the lowest level temperature follows the standard lapse rate. Everything else keeps its
end value. The arithmetic goes through autograd, which is how observation operators get their Jacobians.
"""

import functools
from collections.abc import Mapping

import autograd.numpy as np
from autograd.tracer import getval

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.constants import GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, R_DRY, STANDARD_TEMPERATURE
from cycler_da.core.geometry.levels import Levels
from cycler_da.core.thermodynamics import saturation_humidity, standard_temperature, virtual_temperature
from cycler_da.core.variables import near_surface

_METRES_PER_KELVIN = R_DRY / GRAVITY  # The thickness of a unit of ln p.
_MARGIN = 0.01  # In ln p: how far a pressure level reaches beyond the first or the last.


class MissingFieldError(Exception):
    """The state holds neither the field that was asked for, nor anything to derive it from."""


class Columns:
    """A set of n atmospheric columns.

    `fields` are (level, n) from the top down, or (1, n) for a field with no entry in `levels`. Arguments and
    results hold one value per column. A `log_pressure` is ln(p / Pa), and heights are in m. The masks `above`
    and `below` mark the columns that have been asked for a value beyond their levels.
    """

    def __init__(self, fields: Mapping[str, Array], levels: Mapping[str, Levels], orography: Array | None):
        self.fields, self.levels, self.orography = fields, levels, orography
        self._column_index = np.arange(next(iter(fields.values())).shape[1])
        self.above, self.below = np.zeros((2, self._column_index.size), bool)

    def single(self, name: str) -> Array:
        """Return a field that has no levels."""
        if name not in self.fields or name in self.levels:
            raise MissingFieldError(name)
        return self.fields[name][0]

    @property
    def has_surface_pressure(self) -> bool:
        return "log_surface_pressure" in self.fields or "surface_air_pressure" in self.fields

    @functools.cached_property
    def log_surface_pressure(self) -> Array:
        if "log_surface_pressure" in self.fields:
            return self.single("log_surface_pressure")
        return np.log(self.single("surface_air_pressure"))

    def log_pressures(self, name: str) -> Array:
        """Return ln p of a field's levels, as (level, n)."""
        return self._datum(name) + self._nodes(name) + np.zeros(self._column_index.size)

    def at(self, name: str, log_pressure: Array) -> Array:
        """Interpolate a field to one pressure in each column."""
        self._flag_out_of_range(name, log_pressure)
        return self._at(name, log_pressure)

    def height_at(self, log_pressure: Array) -> Array:
        """Return the geopotential height at one pressure in each column."""
        self._flag_out_of_range(self._height_field, log_pressure)
        return self._height_at(log_pressure) + self._height_offset

    def log_pressure_at(self, height: Array) -> Array:
        """Return ln p at one geopotential height in each column: the inverse of `height_at`."""
        height, nodes = height - self._height_offset, self._nodes(self._height_field)
        base = np.minimum((getval(self._heights) > getval(height)).sum(axis=0), len(nodes) - 1)
        base_height, temperature, warming = self._layer_above(base)
        above = height - base_height
        area = np.maximum(above, 0) / _METRES_PER_KELVIN
        aloft = 2 * area / (temperature + np.sqrt(temperature**2 + 2 * warming * area))
        low = -np.log(1 - LAPSE_RATE * np.minimum(above, 0) / temperature) / LAPSE_EXPONENT
        return self._datum(self._height_field) + self._pick(nodes, base) - aloft - low

    def log_pressure_near_ground(self, height: Array) -> Array:
        """Return ln p at a height near the ground.

        The reduction starts from the state's surface or sea-level pressure if it has one. Otherwise the
        result is that of `log_pressure_at`.
        """
        if not self._anchor:
            log_pressure = self.log_pressure_at(height)
            self._flag_out_of_range(self._height_field, log_pressure)
            return log_pressure
        levels = self.levels.get("air_temperature")
        if levels and levels.follow_terrain and levels.reach_ground:
            return self.log_pressure_at(height)
        start, log_pressure = self._anchor
        if near_surface("air_temperature") in self.fields:
            temperature = self.single(near_surface("air_temperature"))
        elif "air_temperature" in self.levels:
            temperature = self._at("air_temperature", log_pressure)
        else:
            temperature = STANDARD_TEMPERATURE - LAPSE_RATE * start
        return log_pressure + np.log(1 - LAPSE_RATE * (height - start) / temperature) / LAPSE_EXPONENT

    def _datum(self, name: str) -> Array:
        """Return the ln p that a field's levels are measured from: ln ps, or 0 for pressure levels."""
        if name not in self.levels:
            raise MissingFieldError(name)
        return self.log_surface_pressure if self.levels[name].follow_terrain else np.zeros(1)

    def _nodes(self, name: str) -> Array:
        """Return ln p of a field's levels less their datum, as (level, n or 1)."""
        datum = self._datum(name)
        return self.levels[name].log_ratio(datum)

    def _pick(self, values: Array, level: Indices) -> Array:
        """Take from `values` (level, n or 1) the value at one `level` for each column."""
        return values[level, self._column_index if values.shape[1] > 1 else 0 * level]

    def _flag_out_of_range(self, name: str, log_pressure: Array) -> None:
        """Mark in `above` and `below` the columns where a pressure is beyond a field's levels."""
        ratio, nodes = getval(log_pressure - self._datum(name)), getval(self._nodes(name))
        levels = self.levels[name]
        self.above |= ratio < nodes[0] - (0 if levels.follow_terrain else _MARGIN)
        self.below |= (ratio > nodes[-1] + _MARGIN) & (not levels.reach_ground)

    def _at(self, name: str, log_pressure: Array) -> Array:
        ratio, nodes, field = log_pressure - self._datum(name), self._nodes(name), self.fields[name]
        if len(nodes) == 1:
            value = field[0]
        else:
            upper = np.clip((getval(nodes) < getval(ratio)).sum(axis=0) - 1, 0, len(nodes) - 2)
            top, bottom = self._pick(nodes, upper), self._pick(nodes, upper + 1)
            weight = np.clip((ratio - top) / (bottom - top), 0, 1)
            value = (1 - weight) * field[upper, self._column_index] + weight * field[
                upper + 1, self._column_index
            ]
        if name == "air_temperature":
            return value * np.exp(LAPSE_EXPONENT * np.maximum(ratio - nodes[-1], 0))
        return value

    @property
    def _height_field(self) -> str:
        """The field on whose levels heights are known: geopotential height, or else temperature."""
        return "geopotential_height" if "geopotential_height" in self.levels else "air_temperature"

    @functools.cached_property
    def _anchor(self) -> tuple[Array, Array] | None:
        """A known height near the ground with its ln p, or None if the state has no such pair."""
        if self.has_surface_pressure and self.orography is not None:
            return self.orography, self.log_surface_pressure
        if "air_pressure_at_mean_sea_level" in self.fields:
            return np.zeros(self._column_index.size), np.log(self.single("air_pressure_at_mean_sea_level"))
        return None

    @functools.cached_property
    def _height_offset(self) -> Array | float:
        """The height to add to `_heights`: 0 if the state holds heights, or else the lowest level's."""
        if self._height_field == "geopotential_height":
            return 0.0
        if not (
            self._anchor
            and self._height_field in self.levels
            and self.levels[self._height_field].reach_ground
        ):
            raise MissingFieldError("geopotential_height")
        return self._anchor[0] - self._height_at(self._anchor[1])

    def _height_at(self, log_pressure: Array) -> Array:
        ratio, nodes = log_pressure - self._datum(self._height_field), self._nodes(self._height_field)
        base = np.minimum((getval(nodes) < getval(ratio)).sum(axis=0), len(nodes) - 1)
        height, temperature, warming = self._layer_above(base)
        rise = self._pick(nodes, base) - ratio
        aloft = height + _METRES_PER_KELVIN * rise * (temperature + 0.5 * warming * rise)
        low = height + temperature / LAPSE_RATE * (1 - np.exp(-LAPSE_EXPONENT * rise))
        return np.where(getval(rise) >= 0, aloft, low)

    def _layer_above(self, base: Indices) -> tuple[Array, Array, Array]:
        """Return the height and virtual temperature Tv of level `base`, and ∂Tv/∂(−ln p) above it."""
        upper, nodes = np.maximum(base - 1, 0), self._nodes(self._height_field)
        height, temperature = (
            self._heights[base, self._column_index],
            self._virtual_temperature[base, self._column_index],
        )
        depth = np.where(base > 0, self._pick(nodes, base) - self._pick(nodes, upper), 1)
        warming = (self._virtual_temperature[upper, self._column_index] - temperature) / depth
        if (
            self._height_field == "geopotential_height"
        ):  # Temperature only shapes the curve between two heights.
            mean = (self._heights[upper, self._column_index] - height) / (_METRES_PER_KELVIN * depth)
            temperature = np.where(base > 0, mean - 0.5 * warming * depth, temperature)
        return height, temperature, warming

    @functools.cached_property
    def _virtual_temperature(self) -> Array:
        """Tv on the levels of `_height_field`, or the standard atmosphere's if the state has no T."""
        pressure = np.exp(self.log_pressures(self._height_field))
        if "air_temperature" not in self.levels:
            return standard_temperature(pressure)
        temperature = self._on_height_levels("air_temperature")
        if "specific_humidity" in self.levels:
            return virtual_temperature(temperature, self._on_height_levels("specific_humidity"))
        if "relative_humidity" in self.levels:
            saturation = saturation_humidity(temperature, pressure) * (getval(pressure) > 1e4)
            return virtual_temperature(temperature, self._on_height_levels("relative_humidity") * saturation)
        return temperature

    def _on_height_levels(self, name: str) -> Array:
        """Interpolate a field to the levels of `_height_field`."""
        source, target = self.levels[name], self.levels[self._height_field]
        if np.array_equal(source.nominal_pressure, target.nominal_pressure):
            return self.fields[name]
        return np.array([self._at(name, level) for level in self.log_pressures(self._height_field)])

    @functools.cached_property
    def _heights(self) -> Array:
        """The state's geopotential heights, or else hydrostatic heights above the lowest level."""
        if self._height_field == "geopotential_height":
            return self.fields["geopotential_height"]
        nodes, temperature = self._nodes(self._height_field), self._virtual_temperature
        layers = 0.5 * _METRES_PER_KELVIN * (nodes[1:] - nodes[:-1]) * (temperature[1:] + temperature[:-1])
        return np.dot(np.triu(np.ones((len(nodes), len(nodes) - 1))), layers)
