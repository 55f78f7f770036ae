"""Variational quality control (VarQC), as weights on a quadratic cost.

With the weight w(z) = ρ′(z) / z taken at the last analysis, the quadratic ½ w z² has the gradient of the
robust cost ρ there. Renewing the weights between minimisations therefore descends ρ, with σo fixed.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.observations.options import VarQCOptions

# A value with less weight than this is reported as rejected.
LEAST_WEIGHT = 0.25


def robust_weights(departures: Array, options: VarQCOptions) -> Array:
    """Return the weight w(z) of each departure z, which is in units of σo."""
    if not options.enabled:
        return np.ones_like(departures)
    if options.distribution == "huber":
        return options.transition / np.maximum(np.abs(departures), options.transition)
    gross = options.gross_probability
    flat = gross * np.sqrt(2 * np.pi) / ((1 - gross) * 2 * options.half_width)
    gaussian = np.exp(-0.5 * departures**2)
    return gaussian / (gaussian + flat)
