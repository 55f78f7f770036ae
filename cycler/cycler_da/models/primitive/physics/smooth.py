"""A threshold with its corner rounded, and its derivative."""

import numpy as np

from cycler_da.core.arrays import Array


def ramp(x: Array, width: Array | float) -> Array:
    """Return max(x, 0), with the corner replaced by a parabola from −width to width."""
    within = np.clip(x + width, 0, 2 * width)
    return within * within / (4 * width) + np.maximum(x - width, 0)


def ramp_slope(x: Array, width: Array | float) -> Array:
    """Return the derivative of `ramp` by x."""
    return np.clip(0.5 + x / (2 * width), 0, 1)
