"""A channel's absorption on σ levels, fitted to the line-by-line model when it is first needed."""

import functools

import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.observations.operators.radiative_transfer.instruments import Channel
from cycler_da.observations.operators.radiative_transfer.polynomials import Polynomials
from cycler_da.observations.operators.radiative_transfer.spectra import spectrum_of

# Each term's exponents of the predictors for surface pressure, temperature and humidity.
_POWERS = [
    *((p, t, 0) for p in range(4) for t in range(4 - p)),
    *((0, 0, 1), (1, 0, 1), (0, 1, 1), (0, 2, 1), (0, 0, 2), (0, 1, 2), (0, 0, 3), (0, 4, 0)),
]
_SAMPLES = 96
_SURFACE_PRESSURES = 5e4, 1.08e5
_WARMEST, _COLDEST_ALOFT, _COLDEST_GROUND = 320.0, 175.0, 215.0
_MOST_SATURATED = 1.3
_WETTEST = 0.03


class AbsorptionTable:
    """A fast fit of one channel's absorption.

    On each σ level, the logarithms of the absorption of air and of vapour are polynomials in surface
    pressure, temperature and humidity.
    """

    def __init__(self, channel: Channel, sigma: Array) -> None:
        self.spectrum, self._sigma = spectrum_of(channel), sigma[:, None]
        # Multiples of irrational numbers fill a cube evenly, and with far fewer samples than a grid.
        high, warm, wet = (np.sqrt([[2], [3], [5]]) * np.arange(1, _SAMPLES + 1)) % 1
        surface = np.interp(np.sqrt(high), (0, 1), _SURFACE_PRESSURES) + 0 * self._sigma
        coldest = _COLDEST_ALOFT + (_COLDEST_GROUND - _COLDEST_ALOFT) * self._sigma
        pressure, temperature = self._sigma * surface, coldest + warm * (_WARMEST - coldest)
        saturated = _MOST_SATURATED * saturation_humidity(temperature, pressure)
        humidity = wet * np.minimum(saturated, _WETTEST * self._sigma)
        logarithms = np.log(self.spectrum.absorption(pressure, temperature, humidity))
        self._fit = Polynomials(
            _POWERS,
            self._predictors(np.log(surface), temperature, humidity),
            logarithms.reshape(-1, *pressure.shape).swapaxes(0, 1),
        )

    def opacity(self, log_surface_pressure: Array, temperature: Array, humidity: Array) -> Array:
        """Return the vertical dτ/d ln p, as (level, point, n), from fields that are (level, n)."""
        predictors = self._predictors(log_surface_pressure + 0 * self._sigma, temperature, humidity)
        absorption, points = np.exp(self._fit(*predictors)), self.spectrum.weights.size
        mass = self._sigma * np.exp(log_surface_pressure) / GRAVITY
        return mass[:, None] * (absorption[:, :points] + humidity[:, None] * absorption[:, points:])

    def _predictors(self, log_surface_pressure: Array, temperature: Array, humidity: Array) -> list[Array]:
        # The humidity predictor is bounded, so that an absurdly wet state cannot run away in the exponent.
        wetness = np.tanh(humidity / (4 * _WETTEST * self._sigma))
        return [log_surface_pressure - np.log(1e5), np.log(temperature / 250), wetness]


@functools.lru_cache(maxsize=256)
def absorption_table(channel: Channel, sigma: tuple[float, ...]) -> AbsorptionTable:
    return AbsorptionTable(channel, np.array(sigma))
