"""Fitting the size of the background error to the innovations."""

import numpy as np
import scipy.optimize
import scipy.special

from cycler_da.base.arrays import Array

# The previous amplitude counts for as much as this many observations.
_PRIOR_COUNT = 50
# Normalised innovations are clipped here, so that gross errors have little say.
_CLIP = 2.5
_CLIPPED_VARIANCE = scipy.special.chdtr(3, _CLIP**2) + _CLIP**2 * scipy.special.chdtrc(1, _CLIP**2)
_RANGE = (0.05, 50.0)


def fit_amplitude(innovations: Array, errors: Array, background_errors: Array, previous: float) -> float:
    """The s for which the innovations have variance σo² + s² σb², shrunk toward `previous`.

    This is the likelihood equation Σ g (z² − 1) = 0, with z the normalised innovation and g the background's
    share of its variance. The prior enters as perfect observations whose innovations fit `previous`.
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
