"""A channel as a few monochromatic problems, each with a weight, an absorption and a source function."""

import itertools

import autograd.numpy as np
from numpy.polynomial.legendre import leggauss

from cycler_da.core.arrays import Array
from cycler_da.observations.operators.radiative_transfer.absorption import mass_absorption
from cycler_da.observations.operators.radiative_transfer.instruments import Channel, Infrared, Microwave

_KELVIN_PER_GHZ, _KELVIN_PER_WAVENUMBER = 0.04799243, 1.438777  # h/k and hc/k.
_COSMIC_BACKGROUND = 2.725
_TRANSPARENT = 1e-12  # In m²/kg. The tables hold logarithms, so nothing may be zero.


class MicrowaveSpectrum:
    """A microwave channel as Gauss points across its passbands.

    Radiance is in K. Planck's function is then T less a constant, to 0.03 K, except for the cold cosmic
    background, whose radiance is `space`.
    """

    def __init__(self, channel: Microwave) -> None:
        nodes, weights = leggauss(channel.points)
        sides = itertools.product(*((-offset, offset) for offset in channel.offsets))
        centres = np.array([channel.centre + sum(offsets) for offsets in sides])
        self.frequencies = (centres[:, None] + channel.width / 2 * nodes).ravel()
        self.weights = np.tile(weights / (2 * centres.size), centres.size)
        half_quantum = _KELVIN_PER_GHZ * channel.centre / 2
        self.space = half_quantum / np.tanh(half_quantum / _COSMIC_BACKGROUND)

    def absorption(self, pressure: Array, temperature: Array, humidity: Array) -> Array:
        """Return the mass absorption coefficients of air and of vapour, in m²/kg, as (2, point, ...)."""
        frequencies = self.frequencies.reshape(-1, *[1] * np.ndim(temperature))
        return np.maximum(mass_absorption(frequencies, pressure, temperature, humidity), _TRANSPARENT)

    def radiance(self, temperature: Array) -> Array:
        return temperature

    def temperature(self, radiance: Array) -> Array:
        return radiance


class InfraredSpectrum:
    """An infrared channel as a random band of strong Lorentz lines.

    The band transmits exp(−√(u / path)), where u = ∫ q (p/p₀) dp/g. This is a sum of exponentials, since
    exp(−√x) = ∫ exp(−x/4s) exp(−s) / √(πs) ds, taken here in even steps of ln s. Radiance is in photons per
    mode.
    """

    space = 0.0
    _STEPS = np.exp(np.arange(-7.0, 2.0, 1.2))
    _REFERENCE_PRESSURE = 1e5

    def __init__(self, channel: Infrared) -> None:
        self._quantum = _KELVIN_PER_WAVENUMBER * channel.wavenumber
        self._strengths = 1 / (4 * self._STEPS * channel.path)
        self.weights = 1.2 * np.sqrt(self._STEPS / np.pi) * np.exp(-self._STEPS)
        self.weights[0] += 1 - self.weights.sum()  # The lines' very centres join the strongest term.

    def absorption(self, pressure: Array, temperature: Array, humidity: Array) -> Array:
        """Return the mass absorption coefficients of air and of vapour, in m²/kg, as (2, point, ...)."""
        scaling = pressure / self._REFERENCE_PRESSURE * np.ones_like(temperature)
        vapour = self._strengths.reshape(-1, *[1] * scaling.ndim) * scaling
        return np.array([np.full(vapour.shape, _TRANSPARENT), vapour])

    def radiance(self, temperature: Array) -> Array:
        """Apply Planck's function."""
        return 1 / np.expm1(self._quantum / temperature)

    def temperature(self, radiance: Array) -> Array:
        """Invert Planck's function, to give a brightness temperature."""
        return self._quantum / np.log1p(1 / radiance)


def spectrum_of(channel: Channel) -> MicrowaveSpectrum | InfraredSpectrum:
    return MicrowaveSpectrum(channel) if isinstance(channel, Microwave) else InfraredSpectrum(channel)
