"""Grouping and ranking of a table's rows by their keys, in time linear in the number of rows."""

from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel


def group_numbers(*keys: Any) -> Indices:
    """Number the groups of rows that agree in every key, from 0 in order of appearance.

    NaN equals NaN.
    """
    packed, bound = np.zeros(len(keys[0]), np.int64), 1
    for key in keys if len(packed) else ():
        bound = _pack(packed, bound, _as_integers(key))
    return _number_distinct(packed)


def best_in_group(groups: Indices, *ranks: Array) -> Indices:
    """Return, for each row, the index of the best row in its group.

    The best row is lowest in the first of `ranks`. Ties go to the next rank, and finally to the earliest row.
    """
    size = int(groups.max(initial=-1)) + 1
    if size > 2 * groups.size or groups.min(initial=0) < 0:
        groups, size = group_numbers(groups), groups.size
    table = np.array(ranks, float).reshape(len(ranks), groups.size)
    return _best_rows(np.array(groups, np.int64), table, size)


def split_by_group(groups: Indices) -> list[Indices]:
    """List the row indices of each group. `groups` must come from `group_numbers`."""
    if not groups.size:
        return []
    # Sixteen-bit keys are sorted by radix, in linear time.
    keys = groups.astype(np.uint16) if groups.max() < 2**16 else groups
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def ranks_in_group(groups: Indices) -> Indices:
    """Number the rows within each group from 0, in the order of the rows."""
    return _count_within_groups(group_numbers(groups))


def _as_integers(key: Any) -> Indices:
    """Encode a key as 64-bit integers that are equal exactly where the key's values are equal."""
    kind = key.dtype.kind if isinstance(key, np.ndarray) else "O"
    if kind == "f":
        bits = np.add(key, 0.0, dtype=float)  # Adding zero turns −0 into 0.
        bits[bits != bits] = np.nan
        return bits.view(np.int64)
    return np.array(key if kind in "biuMm" else pd.factorize(key, use_na_sentinel=False)[0], np.int64)


@kernel
def _pack(packed: Indices, bound: int, key: Indices) -> int:
    """Append `key` as one more digit to the numbers in `packed`, and return their new upper `bound`.

    Packing spares most keys a hash table, whose scattered reads are slow once it outgrows the cache.
    """
    if float(key.max()) - float(key.min()) > 2**24:
        key = _number_distinct(key)
    least, digits = key.min(), key.max() - key.min() + 1
    if bound > 2**62 // digits:
        packed[:] = _number_distinct(packed)
        bound = packed.max() + 1
    for row in range(len(key)):
        packed[row] = packed[row] * digits + (key[row] - least)
    return bound * digits


@kernel
def _number_distinct(key: Indices) -> Indices:
    """Number the distinct values in order of appearance, by a hash table of their first rows."""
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
def _best_rows(groups: Indices, ranks: Array, size: int) -> Indices:
    """Find each row's best row for `best_in_group`. `ranks` is (rank, row), and NaN ranks last."""
    best = np.full(size, -1)
    for row in range(len(groups)):
        leader = best[groups[row]]
        is_better = leader < 0
        for rank in range(0 if is_better else len(ranks)):
            value, to_beat = ranks[rank, row], ranks[rank, leader]
            if value != to_beat and (value == value or to_beat == to_beat):
                is_better = value < to_beat or to_beat != to_beat
                break
        if is_better:
            best[groups[row]] = row
    return best[groups]


@kernel
def _count_within_groups(groups: Indices) -> Indices:
    counts, ranks = np.zeros_like(groups), np.empty_like(groups)
    for row, group in enumerate(groups):
        ranks[row] = counts[group]
        counts[group] += 1
    return ranks
