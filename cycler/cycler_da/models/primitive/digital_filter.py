"""Digital-filter initialisation (DFI) with the Dolph-Chebyshev window (Lynch 1997)."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.dolph_chebyshev import dolph_weights
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.models.primitive.dynamics.leapfrog import Leapfrog


def filter_state(space: SpectralSpace, state: Array, span: float, longest_step: float) -> Array:
    """Apply DFI: return the weighted mean of an adiabatic run over `span` seconds centred on the state.

    Oscillations with periods shorter than the span keep under a tenth of their amplitude.
    """
    steps = max(2, int(np.ceil(span / 2 / longest_step)))
    weights = dolph_weights(steps, 2 * steps)[steps:]
    total = -weights[0] * state
    for direction in (-1, 1):
        run = Leapfrog(space, direction * span / 2 / steps).nonlinear(state, steps)
        total = total + sum(weight * later for weight, later in zip(weights, run, strict=True))
    return total
