"""Names for array types, and small array helpers."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]


def bracket(nodes: Array, points: Array) -> tuple[Indices, Array]:
    """For linear interpolation on rising `nodes`: the node below each point, and the weight of the next."""
    below = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 2)
    return below, (points - nodes[below]) / (nodes[below + 1] - nodes[below])


def group_numbers(*keys: Any) -> Indices:
    """Numbers from 0, equal for rows that agree in every key. NaN equals NaN. The cost is linear."""
    numbers = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


def best_in_group(groups: Indices, *ranks: Array) -> Indices:
    """For each row, the row of its group that is lowest in the first rank, then the next, then earliest."""
    order = np.lexsort((*reversed(ranks), groups))
    firsts = order[np.diff(groups[order], prepend=-1) != 0]
    return firsts[np.searchsorted(groups[firsts], groups)]


def ranks_in_group(groups: Indices) -> Indices:
    """Each row's number within its group, in the order of the rows."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty_like(groups)
    ranks[order] = np.arange(groups.size) - np.searchsorted(groups[order], groups[order])
    return ranks
