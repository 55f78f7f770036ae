"""Microwave absorption by clear air, line by line, after Rosenkranz (1998).

Arguments broadcast against each other. Frequencies are in GHz. The functions of the single gases keep
Rosenkranz's units: pressures in hPa, θ = 300 K / T, and absorption in nepers per km.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import R_DRY, R_VAPOUR
from cycler_da.core.thermodynamics import vapour_pressure, virtual_temperature
from cycler_da.observations.operators.radiative_transfer.lines import OXYGEN, WATER_VAPOUR

# The exponent of θ in the width of oxygen's lines in dry air. This is pyrtlib's reading of the 1998 model;
# Rosenkranz's code has 0.8.
WIDTH_EXPONENT = 1.0
_LONE_LINE = 118.7503  # The width exponent of this line is always 1.
_CUTOFF = 750.0  # In GHz from a water line's centre. The continuum stands for what lies beyond.
_MOLECULES_PER_GRAM = 3.335e22  # Of water's main isotope.


def mass_absorption(
    frequency: Array, pressure: Array, temperature: Array, humidity: Array
) -> tuple[Array, Array]:
    """Return the absorption of oxygen and nitrogen per kg of air, and of vapour per kg of vapour.

    Both are in m²/kg. Pressure is in Pa, and humidity is specific.
    """
    vapour = vapour_pressure(humidity, pressure) / 100
    dry, theta = pressure / 100 - vapour, 300 / temperature
    density = pressure / (R_DRY * virtual_temperature(temperature, humidity))
    air = oxygen(frequency, dry, vapour, theta) + nitrogen(frequency, dry, theta)
    return air / (1e3 * density), water_vapour(frequency, dry, vapour, theta) / (1e3 * density * humidity)


def oxygen(frequency: Array, dry: Array, vapour: Array, theta: Array) -> Array:
    """Sum oxygen's Van Vleck-Weisskopf lines, with first-order mixing, and non-resonant Debye spectrum."""
    broadening = 1e-3 * (dry * theta**WIDTH_EXPONENT + 1.1 * vapour * theta)
    lone_broadening = 1e-3 * (dry + 1.1 * vapour) * theta
    coupling = 1e-3 * (dry + vapour) * theta**0.8
    debye = 0.56 * broadening
    total = 1.6e-17 * frequency**2 * debye / (theta * (frequency**2 + debye**2))
    for centre, intensity, energy, unit_width, unit_mixing, mixing_slope in OXYGEN:
        width = unit_width * (lone_broadening if centre == _LONE_LINE else broadening)
        mixing = coupling * (unit_mixing + mixing_slope * (theta - 1))
        shape = sum(
            (width + offset * mixing) / (offset**2 + width**2)
            for offset in (frequency - centre, -frequency - centre)
        )
        total = total + intensity * np.exp(energy * (1 - theta)) * shape * (frequency / centre) ** 2
    return 0.5034e12 / np.pi * total * dry * theta**3


def water_vapour(frequency: Array, dry: Array, vapour: Array, theta: Array) -> Array:
    """Sum water vapour's lines, each lowered to end at the cutoff, and its foreign and self continua."""
    total = np.zeros(())
    for centre, intensity, energy, in_air, air_exponent, in_vapour, vapour_exponent in WATER_VAPOUR:
        width = 1e-3 * (in_air * dry * theta**air_exponent + in_vapour * vapour * theta**vapour_exponent)
        shape = sum(
            (abs(offset) < _CUTOFF) * (width / (offset**2 + width**2) - width / (_CUTOFF**2 + width**2))
            for offset in (frequency - centre, frequency + centre)
        )
        total = total + intensity * np.exp(energy * (1 - theta)) * shape * (frequency / centre) ** 2
    molecules = _MOLECULES_PER_GRAM * 0.1 * vapour * theta / (300 * R_VAPOUR)  # In a cm³.
    continuum = (5.43e-10 * dry * theta**3 + 1.8e-8 * vapour * theta**7.5) * vapour * frequency**2
    return 1e-4 / np.pi * molecules * theta**2.5 * total + continuum


def nitrogen(frequency: Array, dry: Array, theta: Array) -> Array:
    """Return nitrogen's collision-induced absorption."""
    return 6.4e-14 * (dry * frequency) ** 2 * theta**3.55
