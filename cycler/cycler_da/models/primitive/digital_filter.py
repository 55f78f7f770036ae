"""Digital-filter initialisation with the Dolph-Chebyshev window (Lynch 1997)."""

import numpy as np
import scipy.special

from cycler_da.base.arrays import Array
from cycler_da.grids.spectral_space import SpectralSpace
from cycler_da.models.primitive.leapfrog import Leapfrog


def dolph_weights(steps: int, cutoff_steps: float) -> Array:
    """Weights for steps −`steps` to `steps`, with the least ripple at periods under `cutoff_steps`."""
    count = 2 * steps + 1
    angles = 2 * np.pi * np.arange(count) / count
    response = scipy.special.eval_chebyt(2 * steps, np.cos(angles / 2) / np.cos(np.pi / cutoff_steps))
    weights = np.fft.fftshift(np.fft.ifft(response).real)
    return weights / weights.sum()


def filter_state(space: SpectralSpace, state: Array, span: float, longest_step: float) -> Array:
    """The weighted mean of an adiabatic run over `span` seconds centred on the state.

    Periods shorter than the span are cut to under a tenth.
    """
    steps = max(2, int(np.ceil(span / 2 / longest_step)))
    weights = dolph_weights(steps, 2 * steps)[steps:]
    total = -weights[0] * state
    for direction in (-1, 1):
        run = Leapfrog(space, direction * span / 2 / steps, (), None).nonlinear(state, steps)
        total = total + sum(weight * later for weight, later in zip(weights, run, strict=True))
    return total
