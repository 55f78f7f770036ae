"""The errors of synthetic observations."""

from collections.abc import Callable, Mapping

import numpy as np

from cycler_da.config.networks import CorrelationOptions, NetworkOptions, RadianceBiasOptions
from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import split
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.variables import WINDS
from cycler_da.observations.operators.remote.footprints import scan_angle
from cycler_da.observations.table import Observations, rows_by_name

_WAVES, _VALUES_PER_CHUNK = 1000, 4000


def by_variable(table: Observations, numbers: Mapping[str, float], otherwise: Array | float) -> Array:
    """Each row's number, where `wind` stands for those of its components that have none of their own."""
    column = np.full(len(table), otherwise)
    for name, rows in rows_by_name(table.variable):
        if (number := numbers.get(name, numbers.get("wind") if name in WINDS else None)) is not None:
            column[rows] = number
    return column


def noise(
    options: NetworkOptions,
    table: Observations,
    errors: Array,
    pressure: Array,
    fresh: np.random.Generator,
    fixed: Callable[..., np.random.Generator],
) -> Array:
    """The white part is drawn first, so that it is the same with and without the others."""
    standard = fresh.standard_normal(len(table))
    if correlation := options.correlation:
        for name, rows in rows_by_name(table.variable):
            smooth = _smooth(correlation, table[rows], pressure[rows], fixed("correlation", name))
            standard[rows] = (
                np.sqrt(1 - correlation.share) * standard[rows] + np.sqrt(correlation.share) * smooth
            )
    result = options.noise * errors * standard
    if gross := options.gross:
        chance, size = fresh.random(len(table)), fresh.uniform(-gross.size, gross.size, len(table))
        result = np.where(chance < gross.probability, size * errors, result)
    if isinstance(options, RadianceBiasOptions):
        result = result + _radiance_bias(options, table)
    return result + by_variable(table, options.bias, 0.0)


def _radiance_bias(options: RadianceBiasOptions, table: Observations) -> Array:
    bias = options.scan_bias * scan_angle(table)
    for channel, offset in options.channel_bias.items():
        bias[table.column("channel") == channel] += offset
    return np.where(table.of_variable("brightness_temperature"), bias, 0)


def as_factor(noisy: Array, truth: Array, errors: Array) -> Array:
    """Additive noise made log-normal, with the same mean. Cutting it off at zero would rain on dry days."""
    scale = np.maximum(truth, 2 * errors) + np.finfo(float).tiny
    return truth * np.exp(np.minimum((noisy - truth) / scale, 10) - 0.5 * (errors / scale) ** 2)


def _smooth(
    options: CorrelationOptions, table: Observations, pressure: Array, random: np.random.Generator
) -> Array:
    """A field of unit variance and correlation exp(−r²/2), the same in every window, as a sum of waves.

    Their wavenumbers are drawn from that correlation's spectrum, which is Gaussian too.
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
