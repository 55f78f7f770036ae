"""Moist convection: a relaxation in the manner of Betts and Miller (1986), toward an entraining plume.

With h = T + Φ / cp + L q / cp, a plume leaves the lowest layers with their h, and mixes in that of the air
that it passes. Where it is warmer than that air, by b = (h_plume − h*) / (1 + γ),

    w = ramp(b) / τ        ∂T/∂t = deep(σ) w        ∂q/∂t = w (r qs − q) / b₀

`deep` is zero near the ground, so that a shallow plume moistens and does not rain. The lowest layers supply
the water for the rain and the moistening, which conserves the column's moist energy, and in time stops the
plume. No cloud base or top is searched for, so the scheme is smooth. It has no convective inhibition, and
transports no momentum.

The regularised derivative is that of a wider ramp.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import KAPPA
from cycler_da.models.primitive.physics.options import ConvectionOptions
from cycler_da.models.primitive.physics.saturation import FEEDBACK, WARMING, SaturationJacobian, saturation
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.smooth import ramp, ramp_slope

_SOURCE = 0.85  # The layers under this σ feed the plume.
_DEEP = 0.6  # Above this σ, everything that the plume condenses falls as rain.
_SCALE_HEIGHT = 7.5  # In km.
_WIDTH, _WIDENING = 0.5, 1.0  # The ramp's width, and what regularisation adds to it, in K.
_EXCHANGING = 4.0  # b₀, in K.


class Convection:
    """The moist convection scheme."""

    def __init__(self, options: ConvectionOptions, context: SchemeContext) -> None:
        self._sigma = sigma = context.sigma
        self._time_scale, self._target = options.time_scale.total_seconds(), options.relative_humidity
        thickness, is_source = np.diff(context.interfaces), (sigma > _SOURCE) | (sigma == sigma[-1])
        self._thickness, self._source = thickness, is_source[:, None] / (thickness @ is_source)
        self._aloft = ~is_source[:, None]
        self._deep = np.clip((_SOURCE - sigma[:, None]) / (_SOURCE - _DEEP), 0, 1)
        # `plume` takes a profile to the plume's mixture of it at each level, and `geopotential` T to Φ / cp.
        plume, geopotential = np.zeros((2, sigma.size, sigma.size))
        mixture, below = thickness * self._source[:, 0], np.zeros(sigma.size)
        for k, this_level in reversed(list(enumerate(np.eye(sigma.size)))):
            lower, upper = np.log(context.interfaces[k + 1] / sigma[k]), 0.0
            if k:
                upper = np.log(sigma[k] / context.interfaces[k])
            geopotential[k] = below + KAPPA * lower * this_level
            below = geopotential[k] + KAPPA * upper * this_level
            kept = 1 if is_source[k] else np.exp(-options.entrainment * _SCALE_HEIGHT * (lower + upper))
            plume[k] = mixture = kept * mixture + (1 - kept) * this_level
        identity = np.eye(sigma.size)
        self._by_temperature = (plume - identity) @ (identity + geopotential)
        self._by_humidity = WARMING * plume

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        saturated = saturation(air, self._sigma)
        buoyancy = self._surplus(air, saturated) / (1 + FEEDBACK * saturated)
        warming = self._rate(step) * ramp(buoyancy - _WIDTH, _WIDTH)
        self._add_tendencies(warming, warming * self._deficit(air, saturated), rates)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        saturated = saturation(air, self._sigma)
        share, jacobian = 1 / (1 + FEEDBACK * saturated), SaturationJacobian.at(air.temperature, saturated)
        buoyancy, deficit = self._surplus(air, saturated) * share, self._deficit(air, saturated)
        warming = self._rate(step) * ramp(buoyancy - _WIDTH, _WIDTH)
        slope = self._rate(step) * share * ramp_slope(buoyancy - _WIDTH, _WIDTH + regularise * _WIDENING)

        def tangent(perturbation: ColumnState, rates: ColumnState) -> None:
            d_saturated = jacobian.tangent(perturbation)
            d_warming = slope * (self._surplus(perturbation, d_saturated) - FEEDBACK * buoyancy * d_saturated)
            d_moistening = d_warming * deficit + warming * self._deficit(perturbation, d_saturated)
            self._add_tendencies(d_warming, d_moistening, rates)

        def adjoint(rates: ColumnState, perturbation: ColumnState) -> None:
            drying = self._thickness[:, None] * (self._source[:, 0] @ rates.humidity)
            d_moistening = rates.humidity - drying
            d_warming = self._deep * (rates.temperature - drying / WARMING) + deficit * d_moistening
            d_surplus, d_deficit = slope * d_warming, warming * d_moistening / _EXCHANGING
            perturbation.temperature[:] += self._by_temperature.T @ d_surplus
            perturbation.humidity[:] += self._by_humidity.T @ d_surplus - d_deficit
            jacobian.adjoint(
                self._target * d_deficit - (WARMING + FEEDBACK * buoyancy) * d_surplus, perturbation
            )

        return Linearised(tangent, adjoint)

    def _rate(self, step: PhysicsStep) -> Array:
        """Return 1 / τ above the source layers.

        τ is at least two steps, because the source dries about twice as fast as the air warms, and must not
        overshoot.
        """
        return self._aloft / max(self._time_scale, 2 * step.length)

    def _surplus(self, air: ColumnState, saturated: Array) -> Array:
        """Return h_plume − h* in K. It is linear in its arguments, so it serves the tangent too."""
        return self._by_temperature @ air.temperature + self._by_humidity @ air.humidity - WARMING * saturated

    def _deficit(self, air: ColumnState, saturated: Array) -> Array:
        """Return (r qs − q) / b₀. It is linear in its arguments, so it serves the tangent too."""
        return (self._target * saturated - air.humidity) / _EXCHANGING

    def _add_tendencies(self, warming: Array, moistening: Array, rates: ColumnState) -> None:
        """Add the heating and moistening aloft, and take the water for both from the source layers."""
        heating = self._deep * warming
        rates.temperature[:] += heating
        rates.humidity[:] += moistening
        rates.humidity[:] -= self._source * (
            self._thickness @ heating / WARMING + self._thickness @ moistening
        )
