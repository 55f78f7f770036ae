"""A cyclone's axisymmetric part: a modified Rankine vortex, smoothed to the grid, in gradient balance."""

from typing import NamedTuple

import numpy as np
from scipy.special import i1e

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_ROTATION
from cycler_da.observations.cyclones.options import AIR_DENSITY, GALE_KT, KNOT, CycloneOptions

_DEFAULT_DECAY = 0.5  # The exponent of the power law, for a storm with no gale radius to fit it to.
_LEAST_BODY, _WIDEST_SKIRT = 150e3, 600e3  # In m.
_RADII, _KERNEL = 600, np.linspace(-5, 5, 401)


class Vortex(NamedTuple):
    """A vortex's radial profiles, at each `radius` in m.

    `surface_wind` is at 10 m and `gradient_wind` is above the friction layer, both in m/s. `depth` is the
    pressure deficit in Pa.
    """

    radius: Array
    surface_wind: Array
    gradient_wind: Array
    depth: Array

    def at(self, radius: Array) -> "Vortex":
        """Interpolate the profiles to other radii."""
        return Vortex._make(np.interp(radius, self.radius, values) for values in self)


def coriolis(options: CycloneOptions) -> float:
    """Return the Coriolis parameter f at the storm's centre, in 1/s."""
    return float(2 * EARTH_ROTATION * np.sin(np.radians(options.latitude)))


def outer_radius(options: CycloneOptions) -> float:
    """Return the radius at which the vortex's wind ends, in m."""
    return _power_law_radius(options) + min(2 * _power_law_radius(options), _WIDEST_SKIRT)


def fit(options: CycloneOptions, depth: float, drift: float, blur: float) -> Vortex:
    """Fit a vortex that is `depth` Pa deep, in a surface flow of `drift` m/s, smoothed over `blur` metres.

    The reported winds fix the shape. The ratio of the gradient wind to the surface wind is chosen to give the
    reported depth. Only the wind is smoothed and the pressure is derived from it, since smoothing both would
    lose the balance.
    """
    core, f = 1e3 * options.radius_of_maximum_wind_km, abs(coriolis(options))
    radius = np.union1d((outer_radius(options) + 4 * blur) * np.linspace(0, 1, _RADII) ** 2, [core])
    centrifugal, rotational = (part[0] for part in _depths(radius, _rankine(options, drift, radius), f))
    ratio = (np.sqrt(rotational**2 + 4 * centrifugal * depth) - rotational) / (2 * centrifugal)

    # A Gaussian blur of a circular flow in the plane. Its integral round each circle is a Bessel function.
    here, there = radius[:, None] / blur, np.maximum(radius[:, None] / blur + _KERNEL, 0)
    weights = there * np.exp(-(_KERNEL**2) / 2) * i1e(here * there) * (_KERNEL[1] - _KERNEL[0])
    wind = np.sum(weights * _rankine(options, drift, blur * there), axis=1)
    return Vortex(radius, wind, ratio * wind, np.add(*_depths(radius, ratio * wind, f)))


def _power_law_radius(options: CycloneOptions) -> float:
    """Return the radius out to which the wind follows the power law, in m."""
    if options.gale_radius_km:
        return 1e3 * options.gale_radius_km
    return max(2e3 * options.radius_of_maximum_wind_km, _LEAST_BODY)


def _rankine(options: CycloneOptions, drift: float, radius: Array) -> Array:
    """Return the surface wind: solid rotation in the core, a power law to the gale radius, then a taper."""
    core, body, gale = 1e3 * options.radius_of_maximum_wind_km, _power_law_radius(options), KNOT * GALE_KT
    reported, floor = KNOT * options.maximum_wind_kt, gale if options.gale_radius_km else 0
    # The reported maximum is on the side where the drift adds. A weak storm must still be left its gales.
    peak = reported - min(drift, (reported - floor) / 2)
    decay = np.log(peak / gale) / np.log(body / core) if options.gale_radius_km else _DEFAULT_DECAY
    taper = np.cos(np.pi / 2 * np.clip((radius - body) / (outer_radius(options) - body), 0, 1)) ** 2
    return peak * np.minimum(radius / core, 1) * np.maximum(radius / core, 1) ** -decay * taper


def _depths(radius: Array, wind: Array, f: float) -> tuple[Array, Array]:
    """Integrate the two terms of gradient balance, dp/dr = ρ (V²/r + f V), from the outside inward."""
    middle, speed = (radius[1:] + radius[:-1]) / 2, (wind[1:] + wind[:-1]) / 2

    def inward(acceleration: Array) -> Array:
        return np.append(np.cumsum((AIR_DENSITY * acceleration * np.diff(radius))[::-1])[::-1], 0)

    return inward(speed**2 / middle), inward(f * speed)
