"""The grid-point terms of the primitive equations, with their tangent-linear and adjoint code.

With π = ln ps, and primes for departures from a uniform reference temperature T0:

    ∂ζ/∂t = k·∇×F                        F = −(ζ + f) k×v − σ̇ ∂v/∂σ − R Tv′ ∇π
    ∂D/∂t = ∇·F − ∇²E                    E = ½|v|² + Φ + R T0 π
    ∂T/∂t = −∇·(v T′) + heating          heating = T′ D − σ̇ ∂T/∂σ + κ Tv ω/p
    ∂q/∂t = −∇·(v q) + source            source = q D − σ̇ ∂q/∂σ
    ∂π/∂t = −∫ (D + v·∇π) dσ

Every tracer is advected as q is, and the dry model has none. Arrays are (level, point) from the top down, or
(point,). In the kernels `x` is the state, `d` a perturbation of it and `t` the terms. In an adjoint, `d` and
`t` hold the gradients with respect to the state and the terms, and the kernel adds to `d`.
"""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import KAPPA, R_DRY, VIRTUAL

# Warmer than the atmosphere at nearly every level, as the semi-implicit scheme needs in order to be stable.
REFERENCE_TEMPERATURE = 300.0


class GridPointFields(NamedTuple):
    """The state on the grid, or a perturbation of it."""

    vorticity: Array
    divergence: Array
    temperature: Array
    humidity: Array
    tracers: Array  # The levels of humidity, and then of any others.
    u: Array
    v: Array
    log_surface_pressure: Array
    lnps_east: Array  # The components of ∇π.
    lnps_north: Array


class GridPointTerms(NamedTuple):
    """The force F, the fluxes v T′ and v q, the energy E, the sources of T and q, and ∂π/∂t."""

    force_east: Array
    force_north: Array
    heat_east: Array
    heat_north: Array
    tracer_east: Array
    tracer_north: Array
    energy: Array
    heating: Array
    tracer_source: Array
    pressure_rate: Array


class Metrics(NamedTuple):
    """The arrays of `SigmaLevels`, and each point's Coriolis parameter and surface geopotential."""

    interfaces: Array
    thickness: Array
    depth: Array
    alpha: Array
    coriolis: Array
    geopotential: Array


@kernel
def nonlinear(x: GridPointFields, metrics: Metrics, t: GridPointTerms) -> None:
    """Fill `t` with the terms of the state `x`."""
    levels, points = x.u.shape
    virtual, sigma_dot, omega = _diagnose(x, metrics, t.pressure_rate)
    _geopotential(
        virtual, metrics.geopotential + R_DRY * REFERENCE_TEMPERATURE * x.log_surface_pressure, metrics, t
    )
    for k in range(levels):
        for i in range(points):
            absolute = x.vorticity[k, i] + metrics.coriolis[i]
            weight = R_DRY * (virtual[k, i] - REFERENCE_TEMPERATURE)
            t.force_east[k, i] = absolute * x.v[k, i] - weight * x.lnps_east[i]
            t.force_north[k, i] = -absolute * x.u[k, i] - weight * x.lnps_north[i]
        for i in range(points):
            t.energy[k, i] += 0.5 * (x.u[k, i] ** 2 + x.v[k, i] ** 2)
        for i in range(points):
            t_prime = x.temperature[k, i] - REFERENCE_TEMPERATURE
            t.heat_east[k, i] = x.u[k, i] * t_prime
            t.heat_north[k, i] = x.v[k, i] * t_prime
            t.heating[k, i] = x.divergence[k, i] * t_prime + KAPPA * virtual[k, i] * omega[k, i]
        for row in range(k, len(x.tracers), levels):
            for i in range(points):
                t.tracer_east[row, i] = x.u[k, i] * x.tracers[row, i]
                t.tracer_north[row, i] = x.v[k, i] * x.tracers[row, i]
                t.tracer_source[row, i] = x.divergence[k, i] * x.tracers[row, i]
    _advect(sigma_dot, x, metrics, t)


@kernel
def tangent(x: GridPointFields, metrics: Metrics, d: GridPointFields, t: GridPointTerms) -> None:
    """Fill `t` with the change in the terms that the perturbation `d` of `x` makes."""
    levels, points = x.u.shape
    virtual, sigma_dot, omega = _diagnose(x, metrics, np.empty(points))
    d_virtual, d_sigma_dot, d_omega = _diagnose_tangent(x, metrics, d, t.pressure_rate)
    _geopotential(d_virtual, R_DRY * REFERENCE_TEMPERATURE * d.log_surface_pressure, metrics, t)
    for k in range(levels):
        for i in range(points):
            absolute = x.vorticity[k, i] + metrics.coriolis[i]
            t.force_east[k, i] = absolute * d.v[k, i] + d.vorticity[k, i] * x.v[k, i]
            t.force_north[k, i] = -absolute * d.u[k, i] - d.vorticity[k, i] * x.u[k, i]
        for i in range(points):
            weight, d_weight = R_DRY * (virtual[k, i] - REFERENCE_TEMPERATURE), R_DRY * d_virtual[k, i]
            t.force_east[k, i] -= weight * d.lnps_east[i] + d_weight * x.lnps_east[i]
            t.force_north[k, i] -= weight * d.lnps_north[i] + d_weight * x.lnps_north[i]
        for i in range(points):
            t.energy[k, i] += x.u[k, i] * d.u[k, i] + x.v[k, i] * d.v[k, i]
        for i in range(points):
            t_prime, d_t_prime = x.temperature[k, i] - REFERENCE_TEMPERATURE, d.temperature[k, i]
            t.heat_east[k, i] = x.u[k, i] * d_t_prime + d.u[k, i] * t_prime
            t.heat_north[k, i] = x.v[k, i] * d_t_prime + d.v[k, i] * t_prime
            t.heating[k, i] = x.divergence[k, i] * d_t_prime + d.divergence[k, i] * t_prime
        for i in range(points):
            t.heating[k, i] += KAPPA * (virtual[k, i] * d_omega[k, i] + d_virtual[k, i] * omega[k, i])
        for row in range(k, len(x.tracers), levels):
            for i in range(points):
                tracer, d_tracer = x.tracers[row, i], d.tracers[row, i]
                t.tracer_east[row, i] = x.u[k, i] * d_tracer + d.u[k, i] * tracer
                t.tracer_north[row, i] = x.v[k, i] * d_tracer + d.v[k, i] * tracer
                t.tracer_source[row, i] = x.divergence[k, i] * d_tracer + d.divergence[k, i] * tracer
    _advect(sigma_dot, d, metrics, t)
    _advect(d_sigma_dot, x, metrics, t)


@kernel
def adjoint(x: GridPointFields, metrics: Metrics, t: GridPointTerms, d: GridPointFields) -> None:
    """Add to `d` the transpose of `tangent` applied to `t`."""
    levels, points = x.u.shape
    virtual, sigma_dot, omega = _diagnose(x, metrics, np.empty(points))
    d_sigma_dot = _advect_adjoint(sigma_dot, x, metrics, t, d)
    d_virtual, d_ground = _geopotential_adjoint(metrics, t)
    d.log_surface_pressure[:] += R_DRY * REFERENCE_TEMPERATURE * d_ground
    d_omega = np.empty((levels, points))
    for k in range(levels):
        for i in range(points):
            absolute = x.vorticity[k, i] + metrics.coriolis[i]
            east, north = t.force_east[k, i], t.force_north[k, i]
            d.vorticity[k, i] += x.v[k, i] * east - x.u[k, i] * north
            d.u[k, i] += x.u[k, i] * t.energy[k, i] - absolute * north
            d.v[k, i] += x.v[k, i] * t.energy[k, i] + absolute * east
        for i in range(points):
            weight = R_DRY * (virtual[k, i] - REFERENCE_TEMPERATURE)
            east, north = t.force_east[k, i], t.force_north[k, i]
            d.lnps_east[i] -= weight * east
            d.lnps_north[i] -= weight * north
            d_virtual[k, i] -= R_DRY * (x.lnps_east[i] * east + x.lnps_north[i] * north)
        for i in range(points):
            d_omega[k, i] = KAPPA * virtual[k, i] * t.heating[k, i]
            d_virtual[k, i] += KAPPA * omega[k, i] * t.heating[k, i]
        for i in range(points):
            t_prime = x.temperature[k, i] - REFERENCE_TEMPERATURE
            east, north, source = t.heat_east[k, i], t.heat_north[k, i], t.heating[k, i]
            d.temperature[k, i] += x.u[k, i] * east + x.v[k, i] * north + x.divergence[k, i] * source
            d.u[k, i] += t_prime * east
            d.v[k, i] += t_prime * north
            d.divergence[k, i] += t_prime * source
        for row in range(k, len(x.tracers), levels):
            for i in range(points):
                tracer = x.tracers[row, i]
                east, north, source = t.tracer_east[row, i], t.tracer_north[row, i], t.tracer_source[row, i]
                d.tracers[row, i] += x.u[k, i] * east + x.v[k, i] * north + x.divergence[k, i] * source
                d.u[k, i] += tracer * east
                d.v[k, i] += tracer * north
                d.divergence[k, i] += tracer * source
    _diagnose_adjoint(x, metrics, d_virtual, d_sigma_dot, d_omega, t.pressure_rate, d)


@kernel
def _diagnose(x: GridPointFields, metrics: Metrics, pressure_rate: Array) -> tuple[Array, Array, Array]:
    """Return virtual temperature, σ̇ at the interfaces and ω/p, and fill `pressure_rate` with ∂π/∂t."""
    virtual, omega = np.empty_like(x.u) if len(x.humidity) else x.temperature, np.empty_like(x.u)
    for k in range(len(x.humidity)):
        for i in range(x.u.shape[1]):
            virtual[k, i] = x.temperature[k, i] * (1 + VIRTUAL * x.humidity[k, i])
    for k in range(x.u.shape[0]):
        for i in range(x.u.shape[1]):
            omega[k, i] = x.u[k, i] * x.lnps_east[i] + x.v[k, i] * x.lnps_north[i]
    return virtual, _continuity(x.divergence, metrics, omega, pressure_rate), omega


@kernel
def _diagnose_tangent(
    x: GridPointFields, metrics: Metrics, d: GridPointFields, pressure_rate: Array
) -> tuple[Array, Array, Array]:
    virtual, omega = np.empty_like(x.u) if len(x.humidity) else d.temperature, np.empty_like(x.u)
    for k in range(len(x.humidity)):
        for i in range(x.u.shape[1]):
            moist = VIRTUAL * x.temperature[k, i] * d.humidity[k, i]
            virtual[k, i] = d.temperature[k, i] * (1 + VIRTUAL * x.humidity[k, i]) + moist
    for k in range(x.u.shape[0]):
        for i in range(x.u.shape[1]):
            east = d.u[k, i] * x.lnps_east[i] + x.u[k, i] * d.lnps_east[i]
            omega[k, i] = east + d.v[k, i] * x.lnps_north[i] + x.v[k, i] * d.lnps_north[i]
    return virtual, _continuity(d.divergence, metrics, omega, pressure_rate), omega


@kernel
def _diagnose_adjoint(
    x: GridPointFields,
    metrics: Metrics,
    virtual: Array,
    sigma_dot: Array,
    omega: Array,
    pressure_rate: Array,
    d: GridPointFields,
) -> None:
    _continuity_adjoint(d.divergence, metrics, omega, pressure_rate, sigma_dot)
    for k in range(x.u.shape[0]):
        if len(x.humidity):
            for i in range(x.u.shape[1]):
                d.temperature[k, i] += (1 + VIRTUAL * x.humidity[k, i]) * virtual[k, i]
                d.humidity[k, i] += VIRTUAL * x.temperature[k, i] * virtual[k, i]
        else:
            for i in range(x.u.shape[1]):
                d.temperature[k, i] += virtual[k, i]
        for i in range(x.u.shape[1]):
            d.u[k, i] += x.lnps_east[i] * omega[k, i]
            d.v[k, i] += x.lnps_north[i] * omega[k, i]
        for i in range(x.u.shape[1]):
            d.lnps_east[i] += x.u[k, i] * omega[k, i]
            d.lnps_north[i] += x.v[k, i] * omega[k, i]


@kernel
def _continuity(divergence: Array, metrics: Metrics, omega: Array, pressure_rate: Array) -> Array:
    """Integrate the continuity equation: turn `omega` from v·∇π into ω/p, fill ∂π/∂t, and return σ̇."""
    levels, points = omega.shape
    sigma_dot = np.empty((levels + 1, points))  # At first, the mass that converges above each interface.
    sigma_dot[0] = 0
    for k in range(levels):
        thickness, alpha, reach = (
            metrics.thickness[k],
            metrics.alpha[k],
            metrics.depth[k] / metrics.thickness[k],
        )
        above, below = sigma_dot[k], sigma_dot[k + 1]
        for i in range(points):
            outflow = divergence[k, i] + omega[k, i]
            omega[k, i] += reach * above[i] - alpha * outflow
            below[i] = above[i] - thickness * outflow
    pressure_rate[:] = sigma_dot[levels]
    for k in range(1, levels + 1):
        sigma = metrics.interfaces[k]
        for i in range(points):
            sigma_dot[k, i] -= sigma * pressure_rate[i]
    return sigma_dot


@kernel
def _continuity_adjoint(
    divergence: Array, metrics: Metrics, omega: Array, pressure_rate: Array, sigma_dot: Array
) -> None:
    levels, points = omega.shape
    below = pressure_rate - metrics.interfaces[1:levels] @ sigma_dot[1:levels]
    for k in range(levels - 1, -1, -1):
        thickness, alpha, reach = (
            metrics.thickness[k],
            metrics.alpha[k],
            metrics.depth[k] / metrics.thickness[k],
        )
        for i in range(points):
            outflow = -thickness * below[i] - alpha * omega[k, i]
            below[i] += sigma_dot[k, i] + reach * omega[k, i]
            divergence[k, i] += outflow
            omega[k, i] += outflow


@kernel
def _geopotential(virtual: Array, ground: Array, metrics: Metrics, t: GridPointTerms) -> None:
    """Set `t.energy` to the hydrostatic integral upward from `ground`, which is overwritten."""
    for k in range(len(virtual) - 1, -1, -1):
        alpha, depth = R_DRY * metrics.alpha[k], R_DRY * metrics.depth[k]
        for i in range(len(ground)):
            t.energy[k, i] = ground[i] + alpha * virtual[k, i]
            ground[i] += depth * virtual[k, i]


@kernel
def _geopotential_adjoint(metrics: Metrics, t: GridPointTerms) -> tuple[Array, Array]:
    virtual, ground = np.empty_like(t.energy), np.zeros(t.energy.shape[1])
    for k in range(len(virtual)):
        alpha, depth = R_DRY * metrics.alpha[k], R_DRY * metrics.depth[k]
        for i in range(len(ground)):
            virtual[k, i] = alpha * t.energy[k, i] + depth * ground[i]
            ground[i] += t.energy[k, i]
    return virtual, ground


@kernel
def _advected(x: GridPointFields) -> tuple:
    return x.u, x.v, x.temperature, x.tracers


@kernel
def _advected_rates(t: GridPointTerms) -> tuple:
    return t.force_east, t.force_north, t.heating, t.tracer_source


@kernel
def _advect(sigma_dot: Array, x: GridPointFields, metrics: Metrics, t: GridPointTerms) -> None:
    """Add −σ̇ ∂/∂σ of wind, temperature and tracers, in the centred form that conserves energy."""
    for k in range(1, len(x.u)):
        up, down = 0.5 / metrics.thickness[k - 1], 0.5 / metrics.thickness[k]
        for n in range(4):
            field, rate = _advected(x)[n], _advected_rates(t)[n]
            for row in range(k, len(field), len(x.u)):
                for i in range(field.shape[1]):
                    flux = sigma_dot[k, i] * (field[row, i] - field[row - 1, i])
                    rate[row - 1, i] -= up * flux
                    rate[row, i] -= down * flux


@kernel
def _advect_adjoint(
    sigma_dot: Array, x: GridPointFields, metrics: Metrics, t: GridPointTerms, d: GridPointFields
) -> Array:
    """Transpose both of the tangent's calls of `_advect`: add to `d`, and return σ̇'s gradient."""
    d_sigma_dot = np.zeros_like(sigma_dot)
    for k in range(1, len(x.u)):
        up, down = 0.5 / metrics.thickness[k - 1], 0.5 / metrics.thickness[k]
        for n in range(4):
            field, d_field, rate = _advected(x)[n], _advected(d)[n], _advected_rates(t)[n]
            for row in range(k, len(field), len(x.u)):
                for i in range(field.shape[1]):
                    flux = -up * rate[row - 1, i] - down * rate[row, i]
                    d_sigma_dot[k, i] += flux * (field[row, i] - field[row - 1, i])
                    d_field[row, i] += flux * sigma_dot[k, i]
                    d_field[row - 1, i] -= flux * sigma_dot[k, i]
    return d_sigma_dot
