"""Newtonian relaxation of temperature and humidity, in the form of Held and Suarez (1994).

    ∂T/∂t = −k (T − Te)      k = ka + (ks − ka) max(0, (σ − 0.7) / 0.3) cos⁴φ
    Te = max(Ts, [T0 − ΔT sin²φ − Δθ ln(p / p0) cos²φ] (p / p0)^κ)

Their T0 = 315 K and Δθ = 10 K describe radiative equilibrium. The defaults here are nearer the observed
climate, so that a forecast from a real analysis does not drift. Humidity relaxes at the same rate to a
fixed profile, which stands in for evaporation and rain.
"""

from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import KAPPA
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.models.primitive.physics.options import ForcingOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext

_REFERENCE_PRESSURE = 1e5
_LOG_REFERENCE_PRESSURE = np.log(_REFERENCE_PRESSURE)


class Forcing:
    """The Held-Suarez relaxation scheme of the simple physics suite."""

    def __init__(self, options: ForcingOptions, context: SchemeContext) -> None:
        sigma, cosine_squared = context.sigma[:, None], np.cos(np.radians(context.latitude)) ** 2
        slow, fast = (1 / scale.total_seconds() for scale in (options.time_scale, options.surface_time_scale))
        self._rate = slow + (fast - slow) * np.maximum(0, (sigma - 0.7) / 0.3) * cosine_squared**2
        surface = options.equator_temperature - options.pole_contrast * (1 - cosine_squared)
        stability = options.stability * cosine_squared
        self._climate = (context.sigma, surface, stability, options.stratosphere_temperature)
        temperature = np.maximum(
            (surface - stability * np.log(sigma)) * sigma**KAPPA, options.stratosphere_temperature
        )
        saturated = saturation_humidity(temperature, sigma * _REFERENCE_PRESSURE)
        self._humidity = options.relative_humidity * sigma * saturated

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        _relax(air, self._rate, self._climate, self._humidity, rates)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        about = self._rate, _equilibrium(air, self._climate)[1]
        return Linearised(partial(_relax_tangent, *about), partial(_relax_adjoint, *about))


@kernel
def _equilibrium(air: ColumnState, climate: tuple) -> tuple[Array, Array]:
    """Return the equilibrium temperature Te, and its derivative by ln ps."""
    sigma, surface, stability, floor = climate
    log_ratio = air.log_surface_pressure - _LOG_REFERENCE_PRESSURE
    surface_exner = np.exp(KAPPA * log_ratio)
    value, slope = np.empty_like(air.temperature), np.empty_like(air.temperature)
    for k in range(len(sigma)):
        log_sigma, level_exner = np.log(sigma[k]), sigma[k] ** KAPPA
        for i in range(len(surface)):
            exner = level_exner * surface_exner[i]
            temperature = (surface[i] - stability[i] * (log_sigma + log_ratio[i])) * exner
            value[k, i] = max(temperature, floor)
            slope[k, i] = (KAPPA * temperature - stability[i] * exner) * (temperature > floor)
    return value, slope


@kernel
def _relax(air: ColumnState, rate: Array, climate: tuple, humidity: Array, rates: ColumnState) -> None:
    """Add the relaxation of temperature toward Te, and of humidity toward the profile `humidity`."""
    equilibrium, _ = _equilibrium(air, climate)
    for k in range(rate.shape[0]):
        for i in range(rate.shape[1]):
            rates.temperature[k, i] += rate[k, i] * (equilibrium[k, i] - air.temperature[k, i])
            rates.humidity[k, i] += rate[k, i] * (humidity[k, i] - air.humidity[k, i])


@kernel
def _relax_tangent(rate: Array, slope: Array, perturbation: ColumnState, rates: ColumnState) -> None:
    for k in range(rate.shape[0]):
        for i in range(rate.shape[1]):
            equilibrium = slope[k, i] * perturbation.log_surface_pressure[i]
            rates.temperature[k, i] += rate[k, i] * (equilibrium - perturbation.temperature[k, i])
            rates.humidity[k, i] -= rate[k, i] * perturbation.humidity[k, i]


@kernel
def _relax_adjoint(rate: Array, slope: Array, rates: ColumnState, perturbation: ColumnState) -> None:
    for k in range(rate.shape[0]):
        for i in range(rate.shape[1]):
            equilibrium = rate[k, i] * rates.temperature[k, i]
            perturbation.log_surface_pressure[i] += slope[k, i] * equilibrium
            perturbation.temperature[k, i] -= equilibrium
            perturbation.humidity[k, i] -= rate[k, i] * rates.humidity[k, i]
