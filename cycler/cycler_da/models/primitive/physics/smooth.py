"""Thresholds with their corners rounded, each with its slope."""

import numpy as np

from cycler_da.core.arrays import Array


def ramp(x: Array, width: Array | float) -> Array:
    """max(x, 0), but a parabola from −width to width. Beyond those it is exact."""
    within = np.clip(x + width, 0, 2 * width)
    return within * within / (4 * width) + np.maximum(x - width, 0)


def ramp_slope(x: Array, width: Array | float) -> Array:
    return np.clip(0.5 + x / (2 * width), 0, 1)
