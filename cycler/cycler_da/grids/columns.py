"""Values between, below and above the levels of atmospheric columns.

Between levels a field is linear in ln p, and height is the exact hydrostatic integral of such a virtual
temperature. Below the lowest level temperature follows the standard lapse rate. Everything else keeps its
end value. The arithmetic goes through autograd, which is how observation operators get their Jacobians.
"""

import functools
from collections.abc import Mapping

import autograd.numpy as np
from autograd.tracer import getval

from cycler_da.base.arrays import Array, Indices
from cycler_da.base.constants import GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, R_DRY
from cycler_da.base.thermodynamics import virtual_temperature

_METRES_PER_KELVIN = R_DRY / GRAVITY  # The thickness of a unit of ln p.


class Columns:
    """n columns: `fields` are (level, n) from the top down, and `log_surface_pressure` is (1, n).

    Arguments and results hold one value for each column. A `log_pressure` is ln(p / Pa).
    """

    def __init__(self, fields: Mapping[str, Array], log_sigma: Array, orography: Array) -> None:
        self.fields, self.log_sigma, self.orography = fields, log_sigma, orography
        self._each = np.arange(orography.size)

    @functools.cached_property
    def log_surface_pressure(self) -> Array:
        return self.fields["log_surface_pressure"][0]

    def at(self, name: str, log_pressure: Array) -> Array:
        log_sigma = log_pressure - self.log_surface_pressure
        value = self._interpolate(self.fields[name], log_sigma)
        if name == "air_temperature":
            return value * np.exp(LAPSE_EXPONENT * np.maximum(log_sigma - self.log_sigma[-1], 0))
        return value

    def height_at(self, log_pressure: Array) -> Array:
        """Geopotential height."""
        log_sigma = log_pressure - self.log_surface_pressure
        base = np.minimum(np.searchsorted(self.log_sigma, getval(log_sigma)), self.log_sigma.size - 1)
        height, temperature, warming = self._layer_above(base)
        rise = self.log_sigma[base] - log_sigma
        aloft = height + _METRES_PER_KELVIN * rise * (temperature + 0.5 * warming * rise)
        low = height + temperature / LAPSE_RATE * (1 - np.exp(-LAPSE_EXPONENT * rise))
        return np.where(getval(rise) >= 0, aloft, low)

    def log_pressure_at(self, height: Array) -> Array:
        """The inverse of `height_at`."""
        base = np.minimum((getval(self._heights) > height).sum(axis=0), self.log_sigma.size - 1)
        base_height, temperature, warming = self._layer_above(base)
        above = height - base_height
        area = np.maximum(above, 0) / _METRES_PER_KELVIN
        aloft = 2 * area / (temperature + np.sqrt(temperature**2 + 2 * warming * area))
        low = -np.log(1 - LAPSE_RATE * np.minimum(above, 0) / temperature) / LAPSE_EXPONENT
        return self.log_surface_pressure + self.log_sigma[base] - aloft - low

    def _interpolate(self, field: Array, log_sigma: Array) -> Array:
        nodes = self.log_sigma
        upper = np.clip(np.searchsorted(nodes, getval(log_sigma)) - 1, 0, nodes.size - 2)
        weight = np.clip((log_sigma - nodes[upper]) / (nodes[upper + 1] - nodes[upper]), 0, 1)
        return (1 - weight) * field[upper, self._each] + weight * field[upper + 1, self._each]

    def _layer_above(self, base: Indices) -> tuple[Array, Array, Array]:
        """A level's height and virtual temperature, and the latter's rate of change with −ln p above it."""
        upper = np.maximum(base - 1, 0)
        temperature = self._virtual_temperature[base, self._each]
        depth = np.where(base > 0, self.log_sigma[base] - self.log_sigma[upper], 1)
        warming = (self._virtual_temperature[upper, self._each] - temperature) / depth
        return self._heights[base, self._each], temperature, warming

    @functools.cached_property
    def _virtual_temperature(self) -> Array:
        return virtual_temperature(self.fields["air_temperature"], self.fields["specific_humidity"])

    @functools.cached_property
    def _heights(self) -> Array:
        count = self.log_sigma.size
        layers = 0.5 * _METRES_PER_KELVIN * np.diff(self.log_sigma)[:, None]
        trapezoids = layers * (np.eye(count - 1, count) + np.eye(count - 1, count, 1))
        integral = np.triu(np.ones((count, count - 1))) @ trapezoids
        integral[:, -1] += np.expm1(-LAPSE_EXPONENT * self.log_sigma[-1]) / LAPSE_RATE
        return self.orography + np.dot(integral, self._virtual_temperature)
