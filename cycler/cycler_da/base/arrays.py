"""Names for array types, and small array helpers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]


def bracket(nodes: Array, points: Array) -> tuple[Indices, Array]:
    """For linear interpolation on rising `nodes`: the node below each point, and the weight of the next."""
    below = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 2)
    return below, (points - nodes[below]) / (nodes[below + 1] - nodes[below])
