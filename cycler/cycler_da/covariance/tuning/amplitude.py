"""Fitting the size of the background error to the innovations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.variables import HUMIDITIES
from cycler_da.covariance.covariance import Hyperparameters, InnovationSample

# The previous amplitude counts for as much as this many observations.
_PRIOR_COUNT = 50
# Normalised innovations are clipped here, so that gross errors have little say.
_CLIP = 2.5
# The mean of min(z², _CLIP²) for a standard normal z.
_CLIPPED_VARIANCE = scipy.special.chdtr(3, _CLIP**2) + _CLIP**2 * scipy.special.chdtrc(1, _CLIP**2)
_RANGE = (0.05, 50.0)
_MOST_CHANGE = 1.5  # The factor by which a hyperparameter may leave the range of the recent cycles.
# In degrees: where the tropics end, and over what distance their amplitude gives way to the extratropics'.
_EDGE, _BLEND = 25, 10


class Amplitudes(NamedTuple):
    """Factors on B's standard deviations: one for each of three latitude bands, and one for humidity.

    A single factor for the globe would suit only the north, where most observations are and errors are
    therefore small. Humidity is not tied to the other variables, so it has a factor of its own.
    """

    north: float = 1.0
    tropics: float = 1.0
    south: float = 1.0
    humidity: float = 1.0

    def at(self, latitude: Array) -> Array:
        """Return the factor at each latitude for every variable but humidity, blended between the bands."""
        northern, southern = hemisphere_weights(latitude)
        return self.tropics + northern * (self.north - self.tropics) + southern * (self.south - self.tropics)


def hemisphere_weights(latitude: Array) -> tuple[Array, Array]:
    """Return each latitude's weight, from 0 to 1, in the northern and in the southern extratropics."""
    northern, southern = (0.5 + 0.5 * np.tanh((sign * latitude - _EDGE) / _BLEND) for sign in (1, -1))
    return northern, southern


def amplitudes_of(hyperparameters: Hyperparameters, scale: str | float) -> Amplitudes:
    """Pick the amplitudes from the hyperparameters. A missing one is the option `scale`, or 1 for `auto`."""
    default = 1.0 if isinstance(scale, str) else scale
    return Amplitudes(*(hyperparameters.get(name, default) for name in Amplitudes._fields))


def fit_to_sample(
    sample: InnovationSample, sigma_b: Array, scale: str | float, previous: Hyperparameters
) -> tuple[Hyperparameters, Array]:
    """Fit the amplitudes if the option `scale` is `auto`. Return them, and the scaled σb.

    `sigma_b` is σb at each observation for amplitudes of one.
    """
    humid = np.asarray(sample.variable.isin(HUMIDITIES))
    amplitudes = amplitudes_of(previous if scale == "auto" else {}, scale)
    if scale == "auto":
        columns = sample.innovations, sample.errors, sigma_b, sample.latitude, humid
        innovations, errors, usable_sigma_b, latitude, is_humid = (
            column[sample.usable] for column in columns
        )
        amplitudes = fit_amplitudes(innovations, errors, usable_sigma_b, latitude, is_humid, amplitudes)
    factors = np.where(humid, amplitudes.humidity, amplitudes.at(sample.latitude))
    return amplitudes._asdict(), factors * sigma_b


def limit_change(
    fitted: Hyperparameters, recent: Sequence[Hyperparameters], cycles_without_data: int
) -> Hyperparameters:
    """Limit how far the hyperparameters leave the recent cycles' range, so that bad data cannot inflate B.

    An amplitude may fall freely. Each cycle without data widens the limit, since errors then truly grow.
    """
    factor = _MOST_CHANGE * (1 + cycles_without_data) ** 2
    limited = dict(fitted)
    for name, value in fitted.items():
        values = [cycle[name] for cycle in recent if name in cycle]
        # An amplitude of exactly 1 has never been fitted, so its recent values say nothing.
        if values and values[-1] != 1:
            lowest = min(values) / factor if name.endswith("_km") else 0
            limited[name] = min(max(value, lowest), factor * max(values))
    return limited


def fit_amplitudes(
    innovations: Array,
    errors: Array,
    background_errors: Array,
    latitude: Array,
    humid: Mask,
    previous: Amplitudes,
) -> Amplitudes:
    """Fit each amplitude to the observations in its band. `humid` marks the observations of humidity."""
    bands = (latitude > _EDGE, np.abs(latitude) <= _EDGE, latitude < -_EDGE)
    groups = [*(band & ~humid for band in bands), humid]
    fitted = (
        fit_amplitude(innovations[rows], errors[rows], background_errors[rows], before)
        for rows, before in zip(groups, previous, strict=True)
    )
    return Amplitudes(*fitted)


def fit_amplitude(innovations: Array, errors: Array, background_errors: Array, previous: float) -> float:
    """Return the amplitude s for which the innovations have variance σo² + s² σb², shrunk toward `previous`.

    It solves the likelihood equation Σ g (z² − 1) = 0, with z the normalised innovation and g the
    background's share of its variance. The prior enters as perfect observations whose innovations fit
    `previous`.
    """
    if not background_errors.any():
        return previous

    def excess(log_amplitude: float) -> float:
        amplitude = np.exp(log_amplitude)
        background = (amplitude * background_errors) ** 2
        total = background + errors**2
        misfit = np.minimum(innovations**2 / total, _CLIP**2) - _CLIPPED_VARIANCE
        return float(background / total @ misfit + _PRIOR_COUNT * ((previous / amplitude) ** 2 - 1))

    lowest, highest = np.log(_RANGE)
    if excess(lowest) <= 0 or excess(highest) >= 0:
        return _RANGE[0] if excess(lowest) <= 0 else _RANGE[1]
    return float(np.exp(scipy.optimize.brentq(excess, lowest, highest, xtol=1e-6)))
