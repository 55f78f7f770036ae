"""Turbulent mixing of wind, potential temperature and humidity, and the fluxes at the surface.

After Louis (1979), K = l² |∂v/∂z| f(Ri), with f = √(1 − 16 Ri) in unstable air and 1 / (1 + 10 Ri) in stable.
Across an interface of depth Δz, with the shear s = |Δv|² + calm² and the stability n = g Δz Δθ / θ₀,

    K / Δz = (l / Δz)² w        w = s √(s + 16 n₋) / (s + 10 n₊)

The surface is one more interface, where (l / Δz)² is the drag coefficient. Only open water gives heat and
vapour here. Land and ice get theirs from the radiation.

The regularised derivative keeps only a little of K's perturbation, after Mahfouf (1999), because f is too
steep for its slope to hold over one kelvin.
"""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import GRAVITY, KAPPA
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.models.primitive.physics.mixing import ImplicitDiffusion, convergence, differences
from cycler_da.models.primitive.physics.options import VerticalDiffusionOptions
from cycler_da.models.primitive.physics.saturation import SaturationJacobian
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.surface import SCALE_HEIGHT, open_water

_TEMPERATURE = 280.0  # θ₀ in K, which is also the temperature behind SCALE_HEIGHT.
_KARMAN, _CALM = 0.4, 1.0
_ROUNDING = 0.5  # Of n's corner at zero, in m²/s².
_IMPLICIT = 1.5  # The over-implicit factor on the step, which keeps K from oscillating.
# The shares that regularisation keeps of K's derivatives by shear aloft, surface wind, and stability.
_KEPT_SHEAR, _KEPT_WIND, _KEPT_STABILITY = 0.1, 0.7, 0.1


class _Turbulence(NamedTuple):
    """The shear, the stability and the diffusion steps that the tendencies are made from.

    The wind's conductance is `_exchange` times w. The conductances of heat and water are then scaled by
    `share`.
    """

    east: Array  # The differences in u and v.
    north: Array
    shear: Array
    stability: Array
    theta: Array
    sea: Array  # The sea-surface temperature.
    saturated: Array  # The saturation humidity at the sea's surface.
    share: Array  # 1 aloft, and the fraction of open water at the surface.
    wind: ImplicitDiffusion
    heat: ImplicitDiffusion
    water: ImplicitDiffusion


class VerticalDiffusion:
    """The turbulent mixing scheme of the full physics suite."""

    def __init__(self, options: VerticalDiffusionOptions, context: SchemeContext) -> None:
        self._context = context
        below, self._thickness = context.interfaces[1:, None], np.diff(context.interfaces)
        depth = SCALE_HEIGHT * differences(np.log(context.sigma[:, None]))
        reach = -_KARMAN * SCALE_HEIGHT * np.log(below)
        length = reach / (1 + reach / (options.mixing_length * below**2))
        self._exchange = below / SCALE_HEIGHT * (length / depth) ** 2 + 0 * context.land
        drag = options.sea_drag + (options.land_drag - options.sea_drag) * context.land
        self._exchange[-1] = drag / SCALE_HEIGHT
        self._calm = np.where(below < 1, _CALM, options.gust) ** 2
        self._lift = GRAVITY * depth / _TEMPERATURE
        self._exner, self._exner_below = context.sigma[:, None] ** KAPPA, below**KAPPA
        self._kept_shear = np.where(below < 1, _KEPT_SHEAR, _KEPT_WIND)

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        x = self._turbulence(air, step)
        rates.u[:] += x.wind.rates(air.u)
        rates.v[:] += x.wind.rates(air.v)
        rates.temperature[:] += self._exner * x.heat.rates(x.theta, x.sea)
        rates.humidity[:] += x.water.rates(air.humidity, x.saturated)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        x, exner = self._turbulence(air, step), self._exner
        wind, heat, water, share = x.wind, x.heat, x.water, x.share
        by_shear, by_stability = self._exchange * _velocity_derivatives(x.shear, x.stability)
        if regularise:
            by_shear, by_stability = self._kept_shear * by_shear, _KEPT_STABILITY * by_stability
        by_east, by_north = 2 * by_shear * x.east, 2 * by_shear * x.north
        by_theta = -by_stability * self._lift * share
        by_pressure = SaturationJacobian.at(x.sea, x.saturated).by_log_pressure
        final_u, final_v = wind.final_differences(air.u), wind.final_differences(air.v)
        final_theta = self._exner_below * share * heat.final_differences(x.theta, x.sea)
        final_humidity = share * water.final_differences(air.humidity, x.saturated)

        def tangent(perturbation: ColumnState, rates: ColumnState) -> None:
            theta, saturated = (
                perturbation.temperature / exner,
                by_pressure * perturbation.log_surface_pressure,
            )
            conductance = (
                by_east * differences(perturbation.u)
                + by_north * differences(perturbation.v)
                + by_theta * differences(theta)
            )
            rates.u[:] += wind.tangent(final_u, perturbation.u, conductance)
            rates.v[:] += wind.tangent(final_v, perturbation.v, conductance)
            rates.temperature[:] += exner * heat.tangent(final_theta, theta, conductance)
            rates.humidity[:] += water.tangent(final_humidity, perturbation.humidity, conductance, saturated)

        def adjoint(rates: ColumnState, perturbation: ColumnState) -> None:
            u, from_u, _ = wind.adjoint(final_u, rates.u)
            v, from_v, _ = wind.adjoint(final_v, rates.v)
            theta, from_theta, _ = heat.adjoint(final_theta, exner * rates.temperature)
            humidity, from_humidity, saturated = water.adjoint(final_humidity, rates.humidity)
            conductance = from_u + from_v + from_theta + from_humidity
            perturbation.u[:] += u - convergence(by_east * conductance)
            perturbation.v[:] += v - convergence(by_north * conductance)
            perturbation.temperature[:] += (theta - convergence(by_theta * conductance)) / exner
            perturbation.humidity[:] += humidity
            perturbation.log_surface_pressure[:] += by_pressure * saturated

        return Linearised(tangent, adjoint)

    def _turbulence(self, air: ColumnState, step: PhysicsStep) -> _Turbulence:
        """Diagnose shear and stability, and factorise the diffusion of wind, heat and water."""
        sea, share = self._context.climate.sea_temperature(step.day), np.ones_like(air.u)
        share[-1] = open_water(self._context.land, sea)
        east, north, theta = differences(air.u), differences(air.v), air.temperature / self._exner
        shear, stability = east**2 + north**2 + self._calm, -self._lift * share * differences(theta, sea)
        conductance, length = self._exchange * _velocity(shear, stability), _IMPLICIT * step.length
        wind, moist = ImplicitDiffusion(self._thickness, conductance, length), share * conductance
        # These weights conserve the column's enthalpy, and not its θ.
        heat = ImplicitDiffusion(self._thickness * self._exner[:, 0], self._exner_below * moist, length)
        saturated = saturation_humidity(sea, np.exp(air.log_surface_pressure))
        water = ImplicitDiffusion(self._thickness, moist, length)
        return _Turbulence(east, north, shear, stability, theta, sea, saturated, share, wind, heat, water)


@kernel
def _velocity(shear: Array, stability: Array) -> Array:
    """Return the mixing velocity w = s √(s + 16 n₋) / (s + 10 n₊), with n's corner at zero rounded."""
    result = np.empty_like(shear)
    for k in range(shear.shape[0]):
        for i in range(shear.shape[1]):
            s, n = shear[k, i], stability[k, i]
            size = np.sqrt(n * n + _ROUNDING**2)
            result[k, i] = s * np.sqrt(s + 8 * (size - n)) / (s + 5 * (size + n))
    return result


def _velocity_derivatives(s: Array, n: Array) -> Array:
    """Return the derivatives of `_velocity` by the shear s and by the stability n."""
    size = np.sqrt(n * n + _ROUNDING**2)
    unstable, stable = s + 8 * (size - n), s + 5 * (size + n)
    by_shear = 1 / s + 0.5 / unstable - 1 / stable
    by_stability = 4 * (n / size - 1) / unstable - 5 * (n / size + 1) / stable
    return _velocity(s, n) * np.array([by_shear, by_stability])
