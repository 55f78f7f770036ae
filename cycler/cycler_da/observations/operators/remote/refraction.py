"""The refractivity of the model's air, and the bending of a radio ray that passes through it."""

import itertools
from typing import NamedTuple

import autograd.numpy as np
from autograd.scipy.special import erfc

from cycler_da.core import thermodynamics
from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, LAPSE_EXPONENT, R_DRY
from cycler_da.observations.operators.profile import Profile

CRITICAL_GRADIENT = 0.157  # In N units per metre. Where N falls faster, a level ray curves into the ground.

_K1, _K2, _K3 = 0.7760, 0.704, 3739.0  # Bevis's refractivity coefficients, for pressures in Pa.
_STEP = 0.05  # The thickest sublayer, in ln p: about 350 m.
_LEAST_RISE = 0.05  # The least rise of the refractive radius n r, for each metre of height.
_GRAZING = 1e-12  # In m. It keeps a square root off zero, where it has no derivative.
_GAUSS_POINTS = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)


class Refraction(NamedTuple):
    """Refractivity profiles: geometric heights above sea level in m, and refractivities in N units.

    Both are (level, n), from the ground up. The last level is one sublayer above the model's top level.
    """

    heights: Array
    refractivity: Array

    def at(self, height: Array) -> Array:
        """Interpolate refractivity exponentially to one height in each column, even beyond the ends."""
        each, logarithm = np.arange(len(height)), np.log(self.refractivity)
        lower = np.clip((self.heights < height).sum(axis=0) - 1, 0, len(self.heights) - 2)
        bottom, top = (lower, each), (lower + 1, each)
        weight = (height - self.heights[bottom]) / (self.heights[top] - self.heights[bottom])
        return np.exp((1 - weight) * logarithm[bottom] + weight * logarithm[top])

    def impact_heights(self, radius: Array) -> Array:
        """Return the impact height of the ray tangent to each level: n r less the sea-level `radius`.

        In a duct n r falls with height and no ray is tangent. There it is made to rise, from the top down, so
        that the rays above are left as they are.
        """
        impact = self.heights + 1e-6 * self.refractivity * (radius + self.heights)
        lacking = np.maximum(_LEAST_RISE * np.diff(self.heights, axis=0) - np.diff(impact, axis=0), 0)
        return impact - np.dot(np.triu(np.ones((len(impact), len(lacking)))), lacking)

    def bending(self, impact_height: Array, radius: Array) -> Array:
        """Return the bending angle α in radians, by the Abel integral upward from the impact parameter a.

            α = −10⁻⁶ √(2a) ∫ (dN/dx) / √(x − a) dx,    x = n r

        N is exponential in x within each layer, as in Healy and Thépaut (2006). In s = √(x − a) the integrand
        is smooth, so two Gauss points a layer replace that paper's error functions, and stay valid where N
        rises with height.
        """
        levels, refractivity = self.impact_heights(radius), self.refractivity
        over_ray = levels - np.maximum(impact_height, levels[0])
        depth, fall = np.diff(levels, axis=0), -np.diff(np.log(refractivity), axis=0)
        decay, s = fall / depth, np.sqrt(np.maximum(over_ray, _GRAZING))
        span, layers = np.diff(s, axis=0), 0
        for point in _GAUSS_POINTS:
            # Only a layer under the ray is clipped, and its span is zero.
            within = np.clip(((s[:-1] + point * span) ** 2 - over_ray[:-1]) / depth, 0, 1)
            layers += np.sum(decay * refractivity[:-1] * np.exp(-fall * within) * span, axis=0)
        at_ray = refractivity[-1] * np.exp(decay[-1] * over_ray[-1])
        above_top = np.sqrt(np.pi * decay[-1]) * at_ray * erfc(np.sqrt(decay[-1]) * s[-1])
        return 1e-6 * np.sqrt(2 * (radius + impact_height)) * (layers + above_top)


def refractivity(pressure: Array, temperature: Array, humidity: Array) -> Array:
    """Return N = k₁ (p − e)/T + k₂ e/T + k₃ e/T², from pressure in Pa, temperature and specific humidity."""
    vapour = thermodynamics.vapour_pressure(humidity, pressure)
    return (_K1 * (pressure - vapour) + _K2 * vapour + _K3 * vapour / temperature) / temperature


def geometric_height(geopotential_height: Array, latitude: Array) -> Array:
    """Convert geopotential height to geometric height, in m.

    Gravity at sea level is WGS 84's, and falls off as the inverse square of an effective radius.
    """
    sine2 = np.sin(np.radians(latitude)) ** 2
    gravity = 9.7803253 * (1 + 1.931853e-3 * sine2) / np.sqrt(1 - 6.69438e-3 * sine2)
    radius = 6378137 / (1.006803 - 6.706e-3 * sine2)
    return radius * geopotential_height / (gravity / GRAVITY * radius - geopotential_height)


def refraction(profile: Profile, latitude: Array) -> Refraction:
    """Compute the refractivity profiles of the model's columns.

    A model's layers are kilometres deep, and N is far from exponential across them. So N is computed on
    sublevels, from hydrostatic heights and from temperature and humidity that are linear in ln p, as they are
    for every other operator. Above the top level the air is isothermal.
    """
    levels = -np.log(profile.sigma[::-1])  # Scale heights above the ground.
    fine = _sublevels(levels)
    interpolation = np.array([np.interp(fine, levels, one) for one in np.eye(levels.size)]).T
    warming = np.exp(LAPSE_EXPONENT * np.maximum(levels[0] - fine, 0))[:, None]  # Under the lowest level.
    temperature = warming * np.dot(interpolation, profile.temperature[::-1])
    humidity = np.dot(interpolation, profile.humidity[::-1])
    pressure = np.exp(profile.log_surface_pressure - fine[:, None])

    virtual = thermodynamics.virtual_temperature(temperature, humidity)
    thickness = 0.5 * R_DRY / GRAVITY * np.diff(fine)[:, None] * (virtual[1:] + virtual[:-1])
    heights = np.dot(np.tri(fine.size, fine.size - 1, -1), thickness)
    # The model's levels keep their heights, which a file may state. The integral shapes the curve between
    # them.
    heights = heights + np.dot(interpolation, profile.heights[::-1] - heights[np.searchsorted(fine, levels)])
    return Refraction(geometric_height(heights, latitude), refractivity(pressure, temperature, humidity))


def _sublevels(levels: Array) -> Array:
    """Return −ln σ of the ground, the model's levels, enough sublevels between them, and one above."""
    layers = itertools.pairwise([0.0, *levels])
    parts = [np.linspace(low, high, int(np.ceil((high - low) / _STEP)), False) for low, high in layers]
    return np.concatenate([*parts, levels[-1] + np.array([0, _STEP])])
