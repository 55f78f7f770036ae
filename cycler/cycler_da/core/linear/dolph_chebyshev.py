"""The Dolph-Chebyshev low-pass filter (Lynch 1997)."""

import numpy as np
import scipy.special

from cycler_da.core.arrays import Array


def dolph_weights(steps: int, cutoff_steps: float) -> Array:
    """Return the filter's weights for steps −`steps` to `steps`, which sum to 1.

    The response has the least possible ripple at periods under `cutoff_steps`.
    """
    count = 2 * steps + 1
    angles = 2 * np.pi * np.arange(count) / count
    response = scipy.special.eval_chebyt(2 * steps, np.cos(angles / 2) / np.cos(np.pi / cutoff_steps))
    weights = np.fft.fftshift(np.fft.ifft(response).real)
    return weights / weights.sum()
