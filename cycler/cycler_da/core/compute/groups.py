"""Rows that agree in some keys, found and ranked at a cost that is linear in their number."""

from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel


def group_numbers(*keys: Any) -> Indices:
    """Numbers from 0 in order of appearance, equal for rows that agree in every key. NaN equals NaN."""
    packed, bound = np.zeros(len(keys[0]), np.int64), 1
    for key in keys if len(packed) else ():
        bound = _pack(packed, bound, _as_integers(key))
    return _numbered(packed)


def best_in_group(groups: Indices, *ranks: Array) -> Indices:
    """For each row, the row of its group that is lowest in the first rank, then the next, then earliest."""
    size = int(groups.max(initial=-1)) + 1
    if size > 2 * groups.size or groups.min(initial=0) < 0:
        groups, size = group_numbers(groups), groups.size
    table = np.array(ranks, float).reshape(len(ranks), groups.size)
    return _best(np.array(groups, np.int64), table, size)


def split_by_group(groups: Indices) -> list[Indices]:
    """The rows of each group, for numbers that `group_numbers` gave."""
    if not groups.size:
        return []
    # Sixteen-bit keys are sorted by radix, in linear time.
    keys = groups.astype(np.uint16) if groups.max() < 2**16 else groups
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def ranks_in_group(groups: Indices) -> Indices:
    """Each row's number within its group, in the order of the rows."""
    return _counted(group_numbers(groups))


def _as_integers(key: Any) -> Indices:
    kind = key.dtype.kind if isinstance(key, np.ndarray) else "O"
    if kind == "f":
        bits = np.add(key, 0.0, dtype=float)  # Which makes −0 into 0.
        bits[bits != bits] = np.nan
        return bits.view(np.int64)
    return np.array(key if kind in "biuMm" else pd.factorize(key, use_na_sentinel=False)[0], np.int64)


@kernel
def _pack(packed: Indices, bound: int, key: Indices) -> int:
    """Add `key` as one more digit of numbers that are below `bound`, and return their new bound.

    So most keys need no hash table, whose scattered reads are slow once it has outgrown the cache.
    """
    if float(key.max()) - float(key.min()) > 2**24:
        key = _numbered(key)
    least, digits = key.min(), key.max() - key.min() + 1
    if bound > 2**62 // digits:
        packed[:] = _numbered(packed)
        bound = packed.max() + 1
    for row in range(len(key)):
        packed[row] = packed[row] * digits + (key[row] - least)
    return bound * digits


@kernel
def _numbered(key: Indices) -> Indices:
    """By a hash table of each new value's first row."""
    size = 16
    while size < 2 * len(key):
        size *= 2
    firsts, numbers, count = np.zeros(size, np.uint32), np.empty(len(key), np.int64), 0
    for row in range(len(key)):
        if row and key[row] == key[row - 1]:
            numbers[row] = numbers[row - 1]
            continue
        mixed = np.uint64(key[row])
        for _ in range(2):
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        slot = np.int64(mixed >> np.uint64(31)) & (size - 1)
        while True:
            first = np.int64(firsts[slot]) - 1
            if first < 0:
                firsts[slot], numbers[row], count = row + 1, count, count + 1
                break
            if key[first] == key[row]:
                numbers[row] = numbers[first]
                break
            slot = (slot + 1) & (size - 1)
    return numbers


@kernel
def _best(groups: Indices, ranks: Array, size: int) -> Indices:
    """NaN ranks last."""
    best = np.full(size, -1)
    for row in range(len(groups)):
        held = best[groups[row]]
        is_better = held < 0
        for rank in range(0 if is_better else len(ranks)):
            own, other = ranks[rank, row], ranks[rank, held]
            if own != other and (own == own or other == other):
                is_better = own < other or other != other
                break
        if is_better:
            best[groups[row]] = row
    return best[groups]


@kernel
def _counted(groups: Indices) -> Indices:
    counts, ranks = np.zeros_like(groups), np.empty_like(groups)
    for row, group in enumerate(groups):
        ranks[row] = counts[group]
        counts[group] += 1
    return ranks
