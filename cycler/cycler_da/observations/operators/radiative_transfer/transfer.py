"""Radiative transfer through a plane-parallel atmosphere that does not scatter, over a specular surface.

With t the transmittance to space, and r = tₛ²/t the transmittance by way of the surface, integration by parts
gives

    I = B₀ + ∫ t dB + ε tₛ (Bₛ − Bₙ) + (1 − ε) (tₛ² (B_space − B₀) − ∫ r dB)

where B₀ and Bₙ are the source function at the top and at the bottom of the air. Between levels B is linear in
ln p, and the opacity a = dτ/d ln p is a power of p. The derivatives of t and r are then known at every level,
so the trapezoidal rule with its end correction is of fourth order, as a model's thick layers need.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel

_OPAQUE = 1e-20  # A transmittance under which the surface's reflection is left out.


@primitive
def radiance(
    opacity: Array, source: Array, skin: Array, emissivity: Array, steps: Array, space: float
) -> Array:
    """Return the radiance that leaves the top of the atmosphere, as (point, n).

    `opacity` (level, point, n) is along the line of sight, `source` is (level, n), and both run from the top
    to the ground in `steps` of ln p. `skin` is the surface's source function, (n) like its `emissivity`.
    Autograd can differentiate the result with respect to these four arrays.
    """
    arrays = map(np.ascontiguousarray, (opacity, source, skin, emissivity))
    return _transfer(*arrays, steps, space, np.empty((0, 0)))[0]


def _radiance_adjoint(
    argnums: tuple[int, ...], _: Array, arguments: tuple[Any, ...], __: Any
) -> Callable[[Array], Any]:
    """Make the adjoint of `radiance` about its `arguments`, in the form that autograd asks for."""

    def adjoint(weights: Array) -> tuple[Array, ...]:
        arrays = map(np.ascontiguousarray, arguments[:4])
        _, *gradients = _transfer(*arrays, *arguments[4:], np.array(weights, order="C"))
        return tuple(gradients[argnum] for argnum in argnums)

    return adjoint


defvjp_argnums(radiance, _radiance_adjoint)


def transmittance(opacity: Array, steps: Array) -> Array:
    """Return the transmittance from each level to space, shaped like `opacity`."""
    upper, lower = opacity[:-1], opacity[1:]
    layers = steps[:, None, None] * (upper + 4 * np.sqrt(upper * lower) + lower) / 6
    return np.exp(-np.cumsum(np.concatenate([np.zeros_like(opacity[:1]), layers]), axis=0))


@kernel
def _transfer(
    opacity: Array, source: Array, skin: Array, emissivity: Array, steps: Array, space: float, weights: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Compute the radiance and, unless `weights` (point, n) is empty, its adjoint.

    The adjoint is the gradient of the weighted sum of radiances with respect to opacity, source, skin and
    emissivity.
    """
    levels, points, count = opacity.shape
    adjoint_count = count if weights.size else 0
    result = np.empty((points, count))
    by_opacity, by_source = np.zeros((levels, points, adjoint_count)), np.zeros((levels, adjoint_count))
    by_skin, by_emissivity = np.zeros(adjoint_count), np.zeros(adjoint_count)
    direct, mirrored, middle = np.ones(levels), np.empty(levels), np.empty(levels - 1)
    level_weight, slope_weight = np.empty(levels), np.empty(levels)

    for n in range(count):
        b, reflectivity = source[:, n], 1 - emissivity[n]
        # ∫ f dB = Σ (level_weight f + slope_weight df/d ln p)
        level_weight[0] = slope_weight[0] = 0
        for k in range(levels - 1):
            change = b[k + 1] - b[k]
            level_weight[k] += change / 2
            level_weight[k + 1] = change / 2
            slope_weight[k] += change * steps[k] / 12
            slope_weight[k + 1] = -change * steps[k] / 12

        for point in range(points):
            a, depth = opacity[:, point, n], 0.0
            for k in range(levels - 1):
                middle[k] = np.sqrt(a[k] * a[k + 1])
                depth += steps[k] * (a[k] + 4 * middle[k] + a[k + 1]) / 6
                direct[k + 1] = np.exp(-depth)
            through = direct[-1]
            upward, downward = b[0], through**2 * (space - b[0])
            for k in range(levels):
                mirrored[k] = through**2 / direct[k] if through > _OPAQUE else 0.0
                upward += direct[k] * (level_weight[k] - slope_weight[k] * a[k])
                downward -= mirrored[k] * (level_weight[k] + slope_weight[k] * a[k])
            contrast = skin[n] - b[-1]
            result[point, n] = upward + through * emissivity[n] * contrast + reflectivity * downward
            if not adjoint_count:
                continue

            weight = weights[point, n]
            by_skin[n] += weight * through * emissivity[n]
            by_emissivity[n] += weight * (through * contrast - downward)
            by_source[0, n] += weight * (1 - reflectivity * through**2)
            by_source[-1, n] -= weight * through * emissivity[n]
            # A layer's depth dims everything under it, and the reflected sky twice.
            by_depth = -through * emissivity[n] * contrast - 2 * reflectivity * downward
            for k in range(levels - 1, -1, -1):
                transmitted, reflected = direct[k], reflectivity * mirrored[k]
                by_opacity[k, point, n] -= weight * slope_weight[k] * (transmitted + reflected)
                if k == 0:
                    break
                by_depth -= level_weight[k] * (transmitted + reflected) - slope_weight[k] * a[k] * (
                    transmitted - reflected
                )
                share = weight * by_depth * steps[k - 1] / 6
                by_opacity[k, point, n] += share * (1 + 2 * middle[k - 1] / a[k])
                by_opacity[k - 1, point, n] += share * (1 + 2 * middle[k - 1] / a[k - 1])
                transmitted_above, reflected_above = direct[k - 1], reflectivity * mirrored[k - 1]
                ends = a[k] * (transmitted + reflected) - a[k - 1] * (transmitted_above + reflected_above)
                mean = (transmitted - reflected + transmitted_above - reflected_above) / 2 + steps[
                    k - 1
                ] / 12 * ends
                by_source[k, n] += weight * mean
                by_source[k - 1, n] -= weight * mean
    return result, by_opacity, by_source, by_skin, by_emissivity
