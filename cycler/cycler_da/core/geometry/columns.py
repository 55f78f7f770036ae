"""Values between, below and above the levels of atmospheric columns.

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


class LacksError(Exception):
    """The state does not hold what was asked of it, nor anything to derive that from."""


class Columns:
    """n columns: `fields` are (level, n) from the top down, or (1, n) if they have no `levels`.

    Arguments and results hold one value for each column. A `log_pressure` is ln(p / Pa). `above` and `below`
    mark the columns that have been asked for a value beyond their levels.
    """

    def __init__(self, fields: Mapping[str, Array], levels: Mapping[str, Levels], orography: Array | None):
        self.fields, self.levels, self.orography = fields, levels, orography
        self._each = np.arange(next(iter(fields.values())).shape[1])
        self.above, self.below = np.zeros((2, self._each.size), bool)

    def single(self, name: str) -> Array:
        """A field that has no levels."""
        if name not in self.fields or name in self.levels:
            raise LacksError(name)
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
        """Of a field's levels, as (level, n)."""
        return self._datum(name) + self._nodes(name) + np.zeros(self._each.size)

    def at(self, name: str, log_pressure: Array) -> Array:
        self._note(name, log_pressure)
        return self._at(name, log_pressure)

    def height_at(self, log_pressure: Array) -> Array:
        """Geopotential height."""
        self._note(self._scaffold, log_pressure)
        return self._height_at(log_pressure) + self._height_offset

    def log_pressure_at(self, height: Array) -> Array:
        """The inverse of `height_at`."""
        height, nodes = height - self._height_offset, self._nodes(self._scaffold)
        base = np.minimum((getval(self._heights) > getval(height)).sum(axis=0), len(nodes) - 1)
        base_height, temperature, warming = self._layer_above(base)
        above = height - base_height
        area = np.maximum(above, 0) / _METRES_PER_KELVIN
        aloft = 2 * area / (temperature + np.sqrt(temperature**2 + 2 * warming * area))
        low = -np.log(1 - LAPSE_RATE * np.minimum(above, 0) / temperature) / LAPSE_EXPONENT
        return self._datum(self._scaffold) + self._pick(nodes, base) - aloft - low

    def log_pressure_near_ground(self, height: Array) -> Array:
        """As `log_pressure_at`, but from the state's own surface or sea-level pressure if it has one."""
        if not self._anchor:
            log_pressure = self.log_pressure_at(height)
            self._note(self._scaffold, log_pressure)
            return log_pressure
        if (levels := self.levels.get("air_temperature")) and levels.follow_terrain and levels.reach_ground:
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
        if name not in self.levels:
            raise LacksError(name)
        return self.log_surface_pressure if self.levels[name].follow_terrain else np.zeros(1)

    def _nodes(self, name: str) -> Array:
        datum = self._datum(name)
        return self.levels[name].log_ratio(datum)

    def _pick(self, values: Array, level: Indices) -> Array:
        """From (level, n or 1), the value at each column's own level."""
        return values[level, self._each if values.shape[1] > 1 else 0 * level]

    def _note(self, name: str, log_pressure: Array) -> None:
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
            value = (1 - weight) * field[upper, self._each] + weight * field[upper + 1, self._each]
        if name == "air_temperature":
            return value * np.exp(LAPSE_EXPONENT * np.maximum(ratio - nodes[-1], 0))
        return value

    @property
    def _scaffold(self) -> str:
        """The field on whose levels heights are known: their own, or else temperature's."""
        return "geopotential_height" if "geopotential_height" in self.levels else "air_temperature"

    @functools.cached_property
    def _anchor(self) -> tuple[Array, Array] | None:
        """A height near the ground, with its ln p."""
        if self.has_surface_pressure and self.orography is not None:
            return self.orography, self.log_surface_pressure
        if "air_pressure_at_mean_sea_level" in self.fields:
            return np.zeros(self._each.size), np.log(self.single("air_pressure_at_mean_sea_level"))
        return None

    @functools.cached_property
    def _height_offset(self) -> Array | float:
        """What `_heights` lack: nothing if the state holds them, or else the lowest level's height."""
        if self._scaffold == "geopotential_height":
            return 0.0
        if not (self._anchor and self._scaffold in self.levels and self.levels[self._scaffold].reach_ground):
            raise LacksError("geopotential_height")
        return self._anchor[0] - self._height_at(self._anchor[1])

    def _height_at(self, log_pressure: Array) -> Array:
        ratio, nodes = log_pressure - self._datum(self._scaffold), self._nodes(self._scaffold)
        base = np.minimum((getval(nodes) < getval(ratio)).sum(axis=0), len(nodes) - 1)
        height, temperature, warming = self._layer_above(base)
        rise = self._pick(nodes, base) - ratio
        aloft = height + _METRES_PER_KELVIN * rise * (temperature + 0.5 * warming * rise)
        low = height + temperature / LAPSE_RATE * (1 - np.exp(-LAPSE_EXPONENT * rise))
        return np.where(getval(rise) >= 0, aloft, low)

    def _layer_above(self, base: Indices) -> tuple[Array, Array, Array]:
        """A level's height and virtual temperature, and the latter's rate of change with −ln p above it."""
        upper, nodes = np.maximum(base - 1, 0), self._nodes(self._scaffold)
        height, temperature = self._heights[base, self._each], self._virtual_temperature[base, self._each]
        depth = np.where(base > 0, self._pick(nodes, base) - self._pick(nodes, upper), 1)
        warming = (self._virtual_temperature[upper, self._each] - temperature) / depth
        if self._scaffold == "geopotential_height":  # Temperature only shapes the curve between two heights.
            mean = (self._heights[upper, self._each] - height) / (_METRES_PER_KELVIN * depth)
            temperature = np.where(base > 0, mean - 0.5 * warming * depth, temperature)
        return height, temperature, warming

    @functools.cached_property
    def _virtual_temperature(self) -> Array:
        """On the scaffold's levels. The standard atmosphere stands in where the state has none."""
        pressure = np.exp(self.log_pressures(self._scaffold))
        if "air_temperature" not in self.levels:
            return standard_temperature(pressure)
        temperature = self._on_scaffold("air_temperature")
        if "specific_humidity" in self.levels:
            return virtual_temperature(temperature, self._on_scaffold("specific_humidity"))
        if "relative_humidity" in self.levels:
            saturation = saturation_humidity(temperature, pressure) * (getval(pressure) > 1e4)
            return virtual_temperature(temperature, self._on_scaffold("relative_humidity") * saturation)
        return temperature

    def _on_scaffold(self, name: str) -> Array:
        own, wanted = self.levels[name], self.levels[self._scaffold]
        if np.array_equal(own.nominal_pressure, wanted.nominal_pressure):
            return self.fields[name]
        return np.array([self._at(name, level) for level in self.log_pressures(self._scaffold)])

    @functools.cached_property
    def _heights(self) -> Array:
        if self._scaffold == "geopotential_height":
            return self.fields["geopotential_height"]
        nodes, temperature = self._nodes(self._scaffold), self._virtual_temperature
        layers = 0.5 * _METRES_PER_KELVIN * (nodes[1:] - nodes[:-1]) * (temperature[1:] + temperature[:-1])
        return np.dot(np.triu(np.ones((len(nodes), len(nodes) - 1))), layers)
