"""Turbulent mixing of wind, potential temperature and humidity, and the fluxes at the surface.

After Louis (1979), K = l² |∂v/∂z| f(Ri), with f = √(1 − 16 Ri) in unstable air and 1 / (1 + 10 Ri) in stable.
Across an interface of depth Δz, with the shear s = |Δv|² + calm² and the stability n = g Δz Δθ / θ₀,

    K / Δz = (l / Δz)² w        w = s √(s + 16 n₋) / (s + 10 n₊)

The surface is one more interface, where (l / Δz)² is the drag coefficient. Only open water gives heat and
vapour here. Land and ice get theirs from the radiation.

Regularised, K keeps only a little of its change, after Mahfouf (1999): f is too steep to hold for a degree.
"""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import GRAVITY, KAPPA
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.models.primitive.physics.mixing import ImplicitDiffusion, convergence, jumps
from cycler_da.models.primitive.physics.options import VerticalDiffusionOptions
from cycler_da.models.primitive.physics.saturation import SaturationSlopes
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, SchemeContext, Step
from cycler_da.models.primitive.physics.surface import SCALE_HEIGHT, open_water

_TEMPERATURE = 280.0  # θ₀ in K, which is also the temperature behind SCALE_HEIGHT.
_KARMAN, _CALM = 0.4, 1.0
_ROUNDING = 0.5  # Of n's corner at zero, in m²/s².
_IMPLICIT = 1.5  # A longer backward step keeps K from flickering.
# What is kept of K's change with the shear aloft, with the surface's wind, and with the stability.
_KEPT_SHEAR, _KEPT_WIND, _KEPT_STABILITY = 0.1, 0.7, 0.1


class _State(NamedTuple):
    """What the rates are made of. The conductances are `exchange` times w, and then times their `share`."""

    east: Array  # The jumps in u and v.
    north: Array
    shear: Array
    stability: Array
    theta: Array
    sea: Array  # Its temperature and its saturation humidity.
    saturated: Array
    share: Array  # Of the wind's conductance, what humidity has.
    wind: ImplicitDiffusion
    heat: ImplicitDiffusion
    water: ImplicitDiffusion


class VerticalDiffusion:
    def __init__(self, options: VerticalDiffusionOptions, setting: SchemeContext) -> None:
        self._setting = setting
        below, self._thickness = setting.interfaces[1:, None], np.diff(setting.interfaces)
        depth = SCALE_HEIGHT * jumps(np.log(setting.sigma[:, None]))
        reach = -_KARMAN * SCALE_HEIGHT * np.log(below)
        length = reach / (1 + reach / (options.mixing_length * below**2))
        self._exchange = below / SCALE_HEIGHT * (length / depth) ** 2 + 0 * setting.land
        drag = options.sea_drag + (options.land_drag - options.sea_drag) * setting.land
        self._exchange[-1] = drag / SCALE_HEIGHT
        self._calm = np.where(below < 1, _CALM, options.gust) ** 2
        self._lift = GRAVITY * depth / _TEMPERATURE
        self._exner, self._exner_below = setting.sigma[:, None] ** KAPPA, below**KAPPA
        self._kept_shear = np.where(below < 1, _KEPT_SHEAR, _KEPT_WIND)

    def nonlinear(self, air: ColumnState, step: Step, rates: ColumnState) -> None:
        x = self._state(air, step)
        rates.u[:] += x.wind.rates(air.u)
        rates.v[:] += x.wind.rates(air.v)
        rates.temperature[:] += self._exner * x.heat.rates(x.theta, x.sea)
        rates.humidity[:] += x.water.rates(air.humidity, x.saturated)

    def linearise(self, air: ColumnState, step: Step, regularise: bool) -> Linearised:
        x, exner = self._state(air, step), self._exner
        wind, heat, water, share = x.wind, x.heat, x.water, x.share
        by_shear, by_stability = self._exchange * _velocity_slopes(x.shear, x.stability)
        if regularise:
            by_shear, by_stability = self._kept_shear * by_shear, _KEPT_STABILITY * by_stability
        by_east, by_north, by_theta = (
            2 * by_shear * x.east,
            2 * by_shear * x.north,
            -by_stability * self._lift * share,
        )
        by_pressure = SaturationSlopes.at(x.sea, x.saturated).by_log_pressure
        final_u, final_v = wind.final_jumps(air.u), wind.final_jumps(air.v)
        final_theta = self._exner_below * share * heat.final_jumps(x.theta, x.sea)
        final_humidity = share * water.final_jumps(air.humidity, x.saturated)

        def tangent(change: ColumnState, rates: ColumnState) -> None:
            theta, saturated = change.temperature / exner, by_pressure * change.log_surface_pressure
            conductance = by_east * jumps(change.u) + by_north * jumps(change.v) + by_theta * jumps(theta)
            rates.u[:] += wind.tangent(final_u, change.u, conductance)
            rates.v[:] += wind.tangent(final_v, change.v, conductance)
            rates.temperature[:] += exner * heat.tangent(final_theta, theta, conductance)
            rates.humidity[:] += water.tangent(final_humidity, change.humidity, conductance, saturated)

        def adjoint(rates: ColumnState, change: ColumnState) -> None:
            u, from_u, _ = wind.adjoint(final_u, rates.u)
            v, from_v, _ = wind.adjoint(final_v, rates.v)
            theta, from_theta, _ = heat.adjoint(final_theta, exner * rates.temperature)
            humidity, from_humidity, saturated = water.adjoint(final_humidity, rates.humidity)
            conductance = from_u + from_v + from_theta + from_humidity
            change.u[:] += u - convergence(by_east * conductance)
            change.v[:] += v - convergence(by_north * conductance)
            change.temperature[:] += (theta - convergence(by_theta * conductance)) / exner
            change.humidity[:] += humidity
            change.log_surface_pressure[:] += by_pressure * saturated

        return Linearised(tangent, adjoint)

    def _state(self, air: ColumnState, step: Step) -> _State:
        sea, share = self._setting.climate.sea_temperature(step.day), np.ones_like(air.u)
        share[-1] = open_water(self._setting.land, sea)
        east, north, theta = jumps(air.u), jumps(air.v), air.temperature / self._exner
        shear, stability = east**2 + north**2 + self._calm, -self._lift * share * jumps(theta, sea)
        conductance, length = self._exchange * _velocity(shear, stability), _IMPLICIT * step.length
        wind, moist = ImplicitDiffusion(self._thickness, conductance, length), share * conductance
        # These weights keep the column's enthalpy, and not its θ.
        heat = ImplicitDiffusion(self._thickness * self._exner[:, 0], self._exner_below * moist, length)
        saturated = saturation_humidity(sea, np.exp(air.log_surface_pressure))
        water = ImplicitDiffusion(self._thickness, moist, length)
        return _State(east, north, shear, stability, theta, sea, saturated, share, wind, heat, water)


@kernel
def _velocity(shear: Array, stability: Array) -> Array:
    result = np.empty_like(shear)
    for k in range(shear.shape[0]):
        for i in range(shear.shape[1]):
            s, n = shear[k, i], stability[k, i]
            size = np.sqrt(n * n + _ROUNDING**2)
            result[k, i] = s * np.sqrt(s + 8 * (size - n)) / (s + 5 * (size + n))
    return result


def _velocity_slopes(s: Array, n: Array) -> Array:
    size = np.sqrt(n * n + _ROUNDING**2)
    unstable, stable = s + 8 * (size - n), s + 5 * (size + n)
    by_shear = 1 / s + 0.5 / unstable - 1 / stable
    by_stability = 4 * (n / size - 1) / unstable - 5 * (n / size + 1) / stable
    return _velocity(s, n) * np.array([by_shear, by_stability])
