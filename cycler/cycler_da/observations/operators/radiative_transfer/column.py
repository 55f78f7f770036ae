"""A model's columns as a radiometer sees them: on finer levels, from the mesosphere to the ground."""

import functools
from typing import NamedTuple

import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import STANDARD_PRESSURE
from cycler_da.observations.operators.radiative_transfer import transfer
from cycler_da.observations.operators.radiative_transfer.instruments import Channel
from cycler_da.observations.operators.radiative_transfer.tables import AbsorptionTable, absorption_table

# The corners of the U.S. Standard Atmosphere of 1976, in hPa and K.
_STANDARD = (
    (0.0037, 186.9),
    (0.0396, 214.65),
    (0.669, 270.65),
    (1.109, 270.65),
    (8.68, 228.65),
    (54.75, 216.65),
    (226.3, 216.65),
    (1013.25, 288.15),
)
_ABOVE_TOP = (3e-5, 2e-4, 7e-4, 1.5e-3, 3.5e-3, 8e-3, 0.02, 0.04, 0.08, 0.15, 0.23)  # σ of added levels.
_THICKEST = 0.5  # In ln p.
_STRATOSPHERIC_HUMIDITY = 3e-6


class RadiativeColumn(NamedTuple):
    """Profiles for radiative transfer. Fields are (level, n) from the top down, and the last `sigma` is 1."""

    sigma: tuple[float, ...]
    log_surface_pressure: Array
    temperature: Array
    humidity: Array

    @classmethod
    def from_model(
        cls, sigma: Array, log_surface_pressure: Array, temperature: Array, humidity: Array, ground: Array
    ) -> "RadiativeColumn":
        """Interpolate a model's profiles to finer levels. `ground` is the air's temperature at σ = 1.

        Between levels, temperature and the logarithm of humidity are linear in ln p. Above the top level,
        temperature runs parallel to the standard atmosphere's, and the air is as dry as the stratosphere.
        """
        fine, weights, warming = _refinement(tuple(sigma))
        # Truncation leaves humidity near or under zero in places. A hyperbola lifts it without a corner.
        floor = 5e-7 + 5e-5 * sigma[:, None] ** 3
        logarithm = np.log((humidity + np.sqrt(humidity**2 + 4 * floor**2)) / 2)
        wet = np.exp(np.dot(weights, np.concatenate([logarithm, logarithm[-1:]])))
        return cls(
            fine,
            log_surface_pressure,
            np.dot(weights, np.concatenate([temperature, ground[None]])) + warming[:, None],
            np.where(np.array(fine)[:, None] < sigma[0], _STRATOSPHERIC_HUMIDITY, wet),
        )

    def brightness_temperature(
        self, channel: Channel, zenith: Array, skin: Array, emissivity: Array
    ) -> Array:
        """Return a channel's brightness temperature at the top of the atmosphere, in K.

        The zenith angle in degrees, the skin temperature and the surface emissivity are each (n).
        """
        table = absorption_table(channel, self.sigma)
        spectrum = table.spectrum
        sources = spectrum.radiance(self.temperature), spectrum.radiance(skin)
        leaving = transfer.radiance(
            self._opacity(table, zenith), *sources, emissivity, self._steps, spectrum.space
        )
        return spectrum.temperature(np.dot(spectrum.weights, leaving))

    def transmittance(self, channel: Channel, zenith: Array) -> Array:
        """Return a channel's transmittance from each level to space, as (level, n)."""
        table = absorption_table(channel, self.sigma)
        return table.spectrum.weights @ transfer.transmittance(self._opacity(table, zenith), self._steps)

    @property
    def _steps(self) -> Array:
        return np.diff(np.log(self.sigma))

    def _opacity(self, table: AbsorptionTable, zenith: Array) -> Array:
        """Return dτ/d ln p along the line of sight, as (level, point, n)."""
        vertical = table.opacity(self.log_surface_pressure, self.temperature, self.humidity)
        return vertical / np.cos(np.radians(zenith))


@functools.lru_cache(maxsize=256)
def weight_above(channel: Channel, top: float) -> float:
    """Return the part of a weighting function above σ = `top`, at nadir in a standard atmosphere."""
    sigma = np.geomspace(top, 0.99, 12)
    temperature = _standard_temperature(sigma)[:, None]
    humidity = np.maximum(5e-3 * sigma[:, None] ** 3.5, _STRATOSPHERIC_HUMIDITY)
    column = RadiativeColumn.from_model(
        sigma, np.log([STANDARD_PRESSURE]), temperature, humidity, temperature[-1]
    )
    return float(1 - column.transmittance(channel, np.zeros(1))[column.sigma.index(top), 0])


def _standard_temperature(sigma: Array) -> Array:
    hpa, kelvin = np.array(_STANDARD).T
    return np.interp(np.log(sigma * STANDARD_PRESSURE / 100), np.log(hpa), kelvin)


@functools.lru_cache(maxsize=16)
def _refinement(sigma: tuple[float, ...]) -> tuple[tuple[float, ...], Array, Array]:
    """Return the finer σ levels, the interpolation weights, and a temperature to add on each, in K.

    The weights are (fine level, model level + 1), where the last column is the ground's.
    """
    coarse = [*sigma, 1.0]
    fine = [level for level in _ABOVE_TOP if level < 0.8 * sigma[0]]
    for upper, lower in zip(sigma, coarse[1:], strict=True):
        parts = int(np.ceil(np.log(lower / upper) / _THICKEST))
        fine += [upper * (lower / upper) ** (part / parts) for part in range(parts)]
    fine.append(1.0)
    weights = np.array([np.interp(np.log(fine), np.log(coarse), unit) for unit in np.eye(len(coarse))]).T
    warming = _standard_temperature(np.minimum(fine, sigma[0])) - _standard_temperature(np.array(sigma[0]))
    return tuple(fine), weights, warming
