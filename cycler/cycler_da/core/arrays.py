"""Names for array types, and small array helpers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]


def bracket(nodes: Array, points: Array) -> tuple[Indices, Array]:
    """Locate `points` among rising `nodes`, for linear interpolation.

    Return the index of the node below each point, and the weight of the next node. The weight is outside 0 to
    1 for a point beyond the end nodes.
    """
    below = np.searchsorted(nodes[1:-1], points, side="right")
    return below, (points - nodes[below]) / (nodes[below + 1] - nodes[below])
