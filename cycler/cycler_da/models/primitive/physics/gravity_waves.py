"""The upward propagation and breaking of one gravity wave in a column, shared by both wave-drag schemes.

A wave that meets a wind w, relative to its own phase speed, overturns if its stress is more than

    τ = k ρ w³ / N        (Lindzen 1981)

where k is its wavenumber times the square of a critical Froude number. So the wave enters each layer with the
lesser of this saturation stress and the stress that it had, and deposits the rest in the layer below. Nothing
passes a critical level, where w ≤ 0, and the top layer takes all that reaches it.

Here a flux is g τ / ps, in m/s², which takes the surface pressure out of the problem. With the scale height
H, a saturated flux is r w Δσ, where r = k σ w² / (N H Δσ). A step of length h replaces r by r / (1 + r h), as
an implicit step would, so that no layer gets more drag than brings its w to zero.

Arrays are (level, column), for the layers above the wave's source. A flux is at its layer's lower interface.
"""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import KAPPA, R_DRY
from cycler_da.models.primitive.physics.smooth import ramp, ramp_slope

_LEAST_STABILITY, _STABILITY_WIDTH = 2.0, 8.0  # In K. The troposphere has about 25, the stratosphere 60.
_ONSET = 0.5  # A wave begins to break when it is within this share of saturation.
_TINY = 1e-30  # Avoids division by a flux of zero.
_WIND_ERRORS = (-2.5, 0.0, 2.5)  # In m/s. Their spread is that of an analysis's errors.
# A finite perturbation also alters the flux from below, which weakens the response to a layer's own state.
_DAMPING = 0.8
# The largest share of a flux perturbation that passes a layer. With more, a deep stack of breaking layers has
# growing modes.
_MOST_PASSED = 0.5


class WaveLayers(NamedTuple):
    """The layers that a wave may climb through: their Δσ, and k σ at their lower interfaces."""

    thickness: Array
    capacity: Array


class FluxJacobian(NamedTuple):
    """The derivatives of the flux into a layer by the flux below, the layer's w, and its stability."""

    flux: Array
    wind: Array
    stability: Array


def stability_matrix(sigma: Array, upper: Array, lower: Array) -> Array:
    """Return the matrix from temperatures to the stability between the levels `upper` and `lower`.

    The stability is Γ = κ T − ∂T/∂ln σ = (N H)² / R, in K.
    """
    above, below = np.eye(sigma.size)[upper], np.eye(sigma.size)[lower]
    return KAPPA * (above + below) / 2 - (below - above) / np.log(sigma[lower] / sigma[upper])[:, None]


def buoyancy(stability: Array) -> Array:
    """Return N H in m/s from the stability Γ. A floor keeps it positive in neutral and unstable layers."""
    return np.sqrt(R_DRY * (_LEAST_STABILITY + ramp(stability, _STABILITY_WIDTH)))


def buoyancy_log_slope(stability: Array) -> Array:
    """Return d ln(N H) / dΓ."""
    return 0.5 * R_DRY * ramp_slope(stability, _STABILITY_WIDTH) / buoyancy(stability) ** 2


@kernel
def _saturated_flux(wind: float, capacity: float, buoyancy: float, lag: float) -> tuple[float, float]:
    """Return the largest flux that a layer admits, and 1 / (1 + r h). `lag` is h / Δσ."""
    wind = max(wind, 0.0)
    pull = capacity * wind * wind
    inverse = 1 / (buoyancy + pull * lag)
    return wind * pull * inverse, buoyancy * inverse


@kernel
def _passing_fraction(ratio: float) -> tuple[float, float]:
    """Return min(`ratio`, 1) with its corner rounded, and its derivative."""
    slope = min(max(0.5 + (1 - ratio) / (2 * _ONSET), 0.0), 1.0)
    return (ratio if slope == 1 else 1 - _ONSET * slope * slope), slope


@kernel
def climb(launched: Array, wind: Array, buoyancy: Array, layers: WaveLayers, length: float) -> Array:
    """Return the flux into each layer, from the `launched` flux, over a step of `length` seconds."""
    flux, under = np.empty_like(wind), launched
    for k in range(len(wind) - 1, -1, -1):
        capacity, lag = layers.capacity[k], length / layers.thickness[k]
        for i in range(len(launched)):
            saturated, _ = _saturated_flux(wind[k, i], capacity, buoyancy[k, i], lag)
            flux[k, i] = under[i] * _passing_fraction(saturated / (under[i] + _TINY))[0]
        under = flux[k]
    return flux


def climb_jacobian(
    launched: Array, wind: Array, stability: Array, layers: WaveLayers, length: float, regularise: bool
) -> FluxJacobian:
    """Return the derivatives of `climb`.

    Whether a layer breaks the wave depends on a few m/s of wind. So the regularised derivatives are averaged
    over wind errors of that size, and damped.
    """
    column = buoyancy(stability), buoyancy_log_slope(stability), layers, length
    if not regularise:
        return _exact_jacobian(launched, wind, *column)
    samples = [_exact_jacobian(launched, wind + error, *column) for error in _WIND_ERRORS]
    mean = FluxJacobian._make(sum(terms) / len(samples) for terms in zip(*samples, strict=True))
    return FluxJacobian(np.minimum(mean.flux, _MOST_PASSED), _DAMPING * mean.wind, _DAMPING * mean.stability)


@kernel
def _exact_jacobian(
    launched: Array, wind: Array, buoyancy: Array, log_slope: Array, layers: WaveLayers, length: float
) -> FluxJacobian:
    flux, under = climb(launched, wind, buoyancy, layers, length), launched
    jacobian = FluxJacobian(np.empty_like(wind), np.empty_like(wind), np.empty_like(wind))
    for k in range(len(wind) - 1, -1, -1):
        capacity, lag = layers.capacity[k], length / layers.thickness[k]
        for i in range(len(launched)):
            saturated, eased = _saturated_flux(wind[k, i], capacity, buoyancy[k, i], lag)
            ratio = saturated / (under[i] + _TINY)
            passing, breaking = _passing_fraction(ratio)
            jacobian.flux[k, i] = passing - ratio * breaking
            jacobian.wind[k, i] = breaking * saturated * (1 + 2 * eased) / max(wind[k, i], _TINY)
            jacobian.stability[k, i] = -breaking * saturated * eased * log_slope[k, i]
        under = flux[k]
    return jacobian


@kernel
def climb_tangent(jacobian: FluxJacobian, launched: Array, wind: Array, stability: Array) -> Array:
    """Return the perturbation of the flux, from perturbations of the launched flux, w and the stability."""
    flux, under = np.empty_like(wind), launched
    for k in range(len(wind) - 1, -1, -1):
        for i in range(len(launched)):
            local = jacobian.wind[k, i] * wind[k, i] + jacobian.stability[k, i] * stability[k, i]
            flux[k, i] = jacobian.flux[k, i] * under[i] + local
        under = flux[k]
    return flux


@kernel
def climb_adjoint(jacobian: FluxJacobian, flux: Array, stability: Array) -> tuple[Array, Array]:
    """Return the gradients by the launched flux and by w, and add the stability's to `stability`."""
    under, wind = np.zeros(flux.shape[1]), np.empty_like(flux)
    for k in range(len(flux)):
        for i in range(len(under)):
            total = flux[k, i] + under[i]
            wind[k, i] = jacobian.wind[k, i] * total
            stability[k, i] += jacobian.stability[k, i] * total
            under[i] = jacobian.flux[k, i] * total
    return under, wind


def deposit_matrix(thickness: Array) -> Array:
    """Return the matrix from the fluxes into the layers to the layers' accelerations."""
    return (np.eye(thickness.size) - np.eye(thickness.size, k=-1)) / thickness[:, None]


def layers_above(sigma: Array, source: float) -> int:
    """Count the levels above the σ of a `source`, leaving at least one level on each side."""
    return int(np.clip(np.searchsorted(sigma, source), 1, sigma.size - 1))
