"""The climb of one gravity wave through a column, which both schemes of wave drag share.

A wave that meets a wind w, relative to its own phase speed, overturns if its stress is more than

    τ = k ρ w³ / N        (Lindzen 1981)

where k is its wavenumber times the square of a critical Froude number. So it enters each layer with the less
of that and the stress that it had, and leaves the rest in the layer below. Nothing passes a critical level,
where w ≤ 0, and the top layer takes all that reaches it.

Here a flux is g τ / ps, in m/s², which takes the surface pressure out of the problem. With the scale height
H, a saturated flux is r w Δσ, where r = k σ w² / (N H Δσ). A step of length h takes r / (1 + r h) for r, as a
backward step would, so that no layer is given more than brings its w to zero.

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
_TINY = 1e-30  # Keeps a flux of zero from being divided by.
_WIND_ERRORS = (-2.5, 0.0, 2.5)  # In m/s. Their spread is that of an analysis's errors.
_DAMPING = 0.8  # A finite change upsets the flux from below too, which weakens the response to the layer.
_MOST_PASSED = 0.5  # Of a change in flux. With more, a deep stack of breaking layers has modes that grow.


class Layers(NamedTuple):
    """Those that a wave may climb through: their Δσ, and k σ at their lower interfaces."""

    thickness: Array
    capacity: Array


class Slopes(NamedTuple):
    """Of the flux that enters a layer: by the flux under it, by the layer's w, and by the stability."""

    flux: Array
    wind: Array
    stability: Array


def stability_matrix(sigma: Array, upper: Array, lower: Array) -> Array:
    """Takes temperatures to Γ = κ T − ∂T/∂ln σ = (N H)² / R, in K, between pairs of levels."""
    above, below = np.eye(sigma.size)[upper], np.eye(sigma.size)[lower]
    return KAPPA * (above + below) / 2 - (below - above) / np.log(sigma[lower] / sigma[upper])[:, None]


def buoyancy(stability: Array) -> Array:
    """N H in m/s, which a neutral or unstable layer still has a little of."""
    return np.sqrt(R_DRY * (_LEAST_STABILITY + ramp(stability, _STABILITY_WIDTH)))


def buoyancy_log_slope(stability: Array) -> Array:
    return 0.5 * R_DRY * ramp_slope(stability, _STABILITY_WIDTH) / buoyancy(stability) ** 2


@kernel
def _saturated(wind: float, capacity: float, buoyancy: float, lag: float) -> tuple[float, float]:
    """The most flux that a layer admits, and 1 / (1 + r h). `lag` is h / Δσ."""
    wind = max(wind, 0.0)
    pull = capacity * wind * wind
    inverse = 1 / (buoyancy + pull * lag)
    return wind * pull * inverse, buoyancy * inverse


@kernel
def _passing(ratio: float) -> tuple[float, float]:
    """min(`ratio`, 1) with its corner rounded, and its slope."""
    slope = min(max(0.5 + (1 - ratio) / (2 * _ONSET), 0.0), 1.0)
    return (ratio if slope == 1 else 1 - _ONSET * slope * slope), slope


@kernel
def climb(launched: Array, wind: Array, buoyancy: Array, layers: Layers, length: float) -> Array:
    """The flux into each layer."""
    flux, under = np.empty_like(wind), launched
    for k in range(len(wind) - 1, -1, -1):
        capacity, lag = layers.capacity[k], length / layers.thickness[k]
        for i in range(len(launched)):
            saturated, _ = _saturated(wind[k, i], capacity, buoyancy[k, i], lag)
            flux[k, i] = under[i] * _passing(saturated / (under[i] + _TINY))[0]
        under = flux[k]
    return flux


def climb_slopes(
    launched: Array, wind: Array, stability: Array, layers: Layers, length: float, regularise: bool
) -> Slopes:
    """Whether a layer breaks the wave hangs on a few m/s, so to `regularise` is to average over that."""
    column = buoyancy(stability), buoyancy_log_slope(stability), layers, length
    if not regularise:
        return _exact_slopes(launched, wind, *column)
    samples = [_exact_slopes(launched, wind + error, *column) for error in _WIND_ERRORS]
    mean = Slopes._make(sum(slopes) / len(samples) for slopes in zip(*samples, strict=True))
    return Slopes(np.minimum(mean.flux, _MOST_PASSED), _DAMPING * mean.wind, _DAMPING * mean.stability)


@kernel
def _exact_slopes(
    launched: Array, wind: Array, buoyancy: Array, log_slope: Array, layers: Layers, length: float
) -> Slopes:
    flux, under = climb(launched, wind, buoyancy, layers, length), launched
    slopes = Slopes(np.empty_like(wind), np.empty_like(wind), np.empty_like(wind))
    for k in range(len(wind) - 1, -1, -1):
        capacity, lag = layers.capacity[k], length / layers.thickness[k]
        for i in range(len(launched)):
            saturated, eased = _saturated(wind[k, i], capacity, buoyancy[k, i], lag)
            ratio = saturated / (under[i] + _TINY)
            passing, breaking = _passing(ratio)
            slopes.flux[k, i] = passing - ratio * breaking
            slopes.wind[k, i] = breaking * saturated * (1 + 2 * eased) / max(wind[k, i], _TINY)
            slopes.stability[k, i] = -breaking * saturated * eased * log_slope[k, i]
        under = flux[k]
    return slopes


@kernel
def climb_tangent(slopes: Slopes, launched: Array, wind: Array, stability: Array) -> Array:
    flux, under = np.empty_like(wind), launched
    for k in range(len(wind) - 1, -1, -1):
        for i in range(len(launched)):
            own = slopes.wind[k, i] * wind[k, i] + slopes.stability[k, i] * stability[k, i]
            flux[k, i] = slopes.flux[k, i] * under[i] + own
        under = flux[k]
    return flux


@kernel
def climb_adjoint(slopes: Slopes, flux: Array, stability: Array) -> tuple[Array, Array]:
    """Returns the gradients by the launched flux and by the wind, and adds to that by the `stability`."""
    under, wind = np.zeros(flux.shape[1]), np.empty_like(flux)
    for k in range(len(flux)):
        for i in range(len(under)):
            total = flux[k, i] + under[i]
            wind[k, i] = slopes.wind[k, i] * total
            stability[k, i] += slopes.stability[k, i] * total
            under[i] = slopes.flux[k, i] * total
    return under, wind


def deposit_matrix(thickness: Array) -> Array:
    """Takes the fluxes into the layers to their accelerations."""
    return (np.eye(thickness.size) - np.eye(thickness.size, k=-1)) / thickness[:, None]


def layers_above(sigma: Array, source: float) -> int:
    """How many levels lie above the σ of a `source`. There is always one on each side."""
    return int(np.clip(np.searchsorted(sigma, source), 1, sigma.size - 1))
