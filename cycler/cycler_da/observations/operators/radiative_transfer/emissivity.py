"""Surface emissivity. The sea is modelled as tilted Fresnel facets with some foam, after Wilheit (1979).

Frequencies are in GHz, temperatures in K, winds in m/s at 10 m, and zenith angles in degrees.
"""

import functools
import itertools

import autograd.numpy as np
from numpy.polynomial.hermite import hermgauss

from cycler_da.core.arrays import Array
from cycler_da.core.constants import FREEZING
from cycler_da.observations.operators.radiative_transfer.instruments import Channel, Infrared, Instrument
from cycler_da.observations.operators.radiative_transfer.polynomials import Polynomials

LAND, SEA_ICE = 0.95, 0.9
STEEPEST_ZENITH = 70.0
_SALINITY = 35.0
_SEA_TEMPERATURES, _STRONGEST_WIND = (260.0, 315.0), 35.0
_FOAM_ONSET = 7.0


def surface_emissivity(
    instrument: Instrument, channel: Channel, zenith: Array, skin: Array, wind: Array, land: Array, ice: Array
) -> Array:
    """Return a channel's emissivity over a mix of sea, sea ice and land. In the infrared it is 1.

    All arrays are (n). `land` is a fraction of the footprint, and `ice` is a fraction of the rest.
    """
    if isinstance(channel, Infrared):
        return np.ones_like(zenith)
    vertical, horizontal = sea_emissivity(channel.centre, skin, wind, zenith)
    nominal, crossed = (vertical, horizontal) if channel.polarisation == "V" else (horizontal, vertical)
    # A mirror that turns in front of a fixed feed turns the plane of polarisation with it.
    turned = 0 if instrument.zenith else (np.sin(np.radians(zenith)) / instrument.orbit_ratio) ** 2
    sea = nominal + turned * (crossed - nominal)
    return land * LAND + (1 - land) * (ice * SEA_ICE + (1 - ice) * sea)


def sea_emissivity(frequency: float, temperature: Array, wind: Array, zenith: Array) -> Array:
    """Return the sea's vertical and horizontal emissivity, as (2, n), from a fit to `rough_sea` plus foam.

    Autograd can differentiate it with respect to temperature and wind.
    """
    temperature, wind = np.clip(temperature, *_SEA_TEMPERATURES), np.minimum(wind, _STRONGEST_WIND)
    rough = _rough_sea_fit(frequency)(*_predictors(temperature, wind, zenith))
    foam = 0.006 * (1 - np.exp(-frequency / 7.5)) * np.logaddexp(0, wind - _FOAM_ONSET)
    return rough + foam * (1 - rough)


def permittivity(frequency: float, temperature: Array, salinity: float = _SALINITY) -> Array:
    """Return sea water's permittivity: two Debye relaxations and conduction (Meissner and Wentz 2004)."""
    t, s = temperature - FREEZING, salinity
    static = (3.70886e4 - 82.168 * t) / (421.854 + t)
    static = static * np.exp(s * (-3.56417e-3 + 4.74868e-6 * s + 1.15574e-5 * t))
    between = 5.723 + 2.2379e-2 * t - 7.1237e-4 * t**2
    between = between * np.exp(s * (-6.28908e-3 + 1.76032e-4 * s - 9.22144e-5 * t))
    optical = (3.6143 + 2.8841e-2 * t) * (1 + s * (-2.04265e-3 + 1.57883e-4 * t))
    first = (45 + t) / (5.0478 - 7.0315e-2 * t + 6.0059e-4 * t**2)
    first = first * (1 + s * (2.39357e-3 - 3.1353e-5 * t + 2.52477e-7 * t**2))
    second = (
        (45 + t) / (0.13652 + 1.4825e-3 * t + 2.4166e-4 * t**2) * (1 + s * (-1.99723e-2 + 1.81176e-4 * t))
    )
    # In S/m, and taken as proportional to salinity, which it is near the ocean's.
    conductivity = (
        s / 35 * (2.903602 + 8.607e-2 * t + 4.738817e-4 * t**2 - 2.991e-6 * t**3 + 4.3047e-9 * t**4)
    )
    relaxations = (static - between) / (1 + 1j * frequency / first)
    relaxations = relaxations + (between - optical) / (1 + 1j * frequency / second)
    return optical + relaxations - 17.9751j * conductivity / frequency


def fresnel(dielectric: Array, cosine: Array) -> tuple[Array, Array]:
    """Return a flat surface's vertical and horizontal emissivity, at the given cosine of incidence."""
    root = np.sqrt(dielectric - 1 + cosine**2)
    vertical, horizontal = (
        np.abs((term - root) / (term + root)) ** 2 for term in (dielectric * cosine, cosine)
    )
    return 1 - vertical, 1 - horizontal


def rough_sea(frequency: float, temperature: Array, wind: Array, zenith: Array) -> Array:
    """Average Fresnel emissivity over Gaussian wave slopes, weighting each facet by its visible area.

    Returns the vertical and horizontal emissivity, as (2, n).
    """
    # Waves shorter than the radiation do not tilt it.
    spread = np.sqrt(min(0.3 + 0.02 * frequency, 1) * (0.003 + 0.0048 * wind))
    nodes, weights = hermgauss(12)
    toward, across = nodes[:, None, None] * spread, nodes[:, None] * spread
    sine, cosine = np.sin(np.radians(zenith)), np.cos(np.radians(zenith))
    shown = np.maximum(cosine + toward * sine, 0)
    vertical, horizontal = fresnel(
        permittivity(frequency, temperature), shown / np.sqrt(1 + toward**2 + across**2)
    )
    # A facet that leans sideways has its own plane of incidence.
    exchanged = across**2 / (across**2 + (sine - toward * cosine) ** 2) * (vertical - horizontal)
    area = weights[:, None, None] * weights[:, None] * shown
    return (area * np.array([vertical - exchanged, horizontal + exchanged])).sum((1, 2)) / area.sum((0, 1))


@functools.cache
def _rough_sea_fit(frequency: float) -> Polynomials:
    """Fit polynomials of degree 5 in temperature, wind and zenith angle to `rough_sea`."""
    axes = np.linspace(*_SEA_TEMPERATURES, 7), np.linspace(0, _STRONGEST_WIND, 8)
    temperature, wind, zenith = map(np.ravel, np.meshgrid(*axes, np.linspace(0, STEEPEST_ZENITH, 12)))
    powers = [exponents for exponents in itertools.product(range(6), repeat=3) if sum(exponents) <= 5]
    values = rough_sea(frequency, temperature, wind, zenith)
    return Polynomials(powers, _predictors(temperature, wind, zenith), values)


def _predictors(temperature: Array, wind: Array, zenith: Array) -> list[Array]:
    """Scale the fit's variables to order one."""
    return [(temperature - 290) / 30, wind / 20 - 1, (zenith / 50) ** 2 - 1]
