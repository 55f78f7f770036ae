"""The errors of synthetic observations."""

from collections.abc import Callable, Mapping

import numpy as np

from cycler_da.config.networks import NetworkOptions, NoiseCorrelationOptions, RadianceBiasOptions
from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import split
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.variables import WINDS
from cycler_da.observations.operators.remote.footprints import scan_angle
from cycler_da.observations.table import Observations, rows_by_name

_WAVES, _VALUES_PER_CHUNK = 1000, 4000


def by_variable(table: Observations, numbers: Mapping[str, float], otherwise: Array | float) -> Array:
    """Look up a number for each row by its variable. `wind` serves any wind variable that has no entry."""
    column = np.full(len(table), otherwise)
    for name, rows in rows_by_name(table.variable):
        number = numbers.get(name, numbers.get("wind") if name in WINDS else None)
        if number is not None:
            column[rows] = number
    return column


def noise(
    options: NetworkOptions,
    table: Observations,
    errors: Array,
    pressure: Array,
    window_random: np.random.Generator,
    fixed_stream: Callable[..., np.random.Generator],
) -> Array:
    """Draw each observation's error: white noise, plus any correlated noise, gross errors and bias.

    The white noise is drawn first, so that it does not change when the other parts are switched on.
    `fixed_stream` makes named random streams that are the same in every window.
    """
    standard = window_random.standard_normal(len(table))
    if correlation := options.correlation:
        for name, rows in rows_by_name(table.variable):
            smooth = _correlated_field(
                correlation, table[rows], pressure[rows], fixed_stream("correlation", name)
            )
            standard[rows] = (
                np.sqrt(1 - correlation.share) * standard[rows] + np.sqrt(correlation.share) * smooth
            )
    result = options.noise * errors * standard
    if gross := options.gross:
        chance, size = (
            window_random.random(len(table)),
            window_random.uniform(-gross.size, gross.size, len(table)),
        )
        result = np.where(chance < gross.probability, size * errors, result)
    if isinstance(options, RadianceBiasOptions):
        result = result + _radiance_bias(options, table)
    return result + by_variable(table, options.bias, 0.0)


def _radiance_bias(options: RadianceBiasOptions, table: Observations) -> Array:
    """Return the scan bias plus the channel bias of each brightness temperature, in K."""
    bias = options.scan_bias * scan_angle(table)
    for channel, offset in options.channel_bias.items():
        bias[table.column("channel") == channel] += offset
    return np.where(table.of_variable("brightness_temperature"), bias, 0)


def as_factor(noisy: Array, truth: Array, errors: Array) -> Array:
    """Turn additive noise into a log-normal factor with the same mean.

    Cutting additive noise off at zero instead would make rain on dry days.
    """
    scale = np.maximum(truth, 2 * errors) + np.finfo(float).tiny
    return truth * np.exp(np.minimum((noisy - truth) / scale, 10) - 0.5 * (errors / scale) ** 2)


def _correlated_field(
    options: NoiseCorrelationOptions, table: Observations, pressure: Array, random: np.random.Generator
) -> Array:
    """Sample a random field of unit variance and correlation exp(−r²/2), which is the same in every window.

    The field is a sum of waves, whose wavenumbers are drawn from the correlation's Gaussian spectrum.
    """
    place = np.column_stack(
        [
            unit_vectors(table.latitude, table.longitude) * EARTH_RADIUS / (1e3 * options.km),
            np.log(pressure) / options.vertical,
            table.time.astype(float) / options.time.total_seconds(),
        ]
    )
    wavenumbers, phases = random.standard_normal((5, _WAVES)), random.uniform(0, 2 * np.pi, _WAVES)
    sums = [
        np.cos(place[rows] @ wavenumbers + phases).sum(axis=1)
        for rows in split(len(table), _VALUES_PER_CHUNK)
    ]
    return np.sqrt(2 / _WAVES) * np.concatenate(sums)
