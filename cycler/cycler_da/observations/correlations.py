"""Correlated observation errors: R = Σ C Σ, where C has a small block for each profile or spectrum."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.groups import group_numbers, ranks_in_group
from cycler_da.core.variables import WINDS
from cycler_da.observations.options import CorrelatedErrorOptions
from cycler_da.observations.table import Observations, among

_LONGEST_PAUSE = 1800  # Seconds between two levels of one ascent.


def correlations(
    table: Observations, pressure: Array, by_type: Mapping[str, CorrelatedErrorOptions]
) -> scipy.sparse.csr_array:
    entries: list[tuple[Array, ...]] = [(np.arange(len(table)), np.arange(len(table)), np.ones(len(table)))]
    channel = table.column("channel")
    for kind, options in by_type.items():
        chosen = table.of_type(kind)
        if options.variables:
            chosen &= table.of_variable(*options.variables, *(WINDS if "wind" in options.variables else ()))
        rows = np.flatnonzero(chosen & ~np.isnan(channel))
        keys = table.time[rows], table.site[rows], table.station.codes[rows], table.variable.codes[rows]
        # A channel that a spot has twice cannot be wholly correlated with itself.
        repeat = ranks_in_group(group_numbers(*keys, channel[rows]))
        first, second = _pairs(rows, group_numbers(*keys, repeat))
        entries.append((first, second, _between_channels(channel[first], channel[second], options)))
        if options.vertical_scale:
            rows = np.flatnonzero(chosen & np.isnan(channel) & ~table.at_surface)
            first, second = _pairs(rows, _profiles(table[rows]))
            distance = np.abs(np.log(pressure[first] / pressure[second]))
            entries.append((first, second, options.share * np.exp(-distance / options.vertical_scale)))
    first, second, values = map(np.concatenate, zip(*entries, strict=True))
    matrix = scipy.sparse.csr_array((values, (first, second)), (len(table), len(table)))
    matrix.eliminate_zeros()
    return matrix


def inverse_root(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """C^-½, block by block, with those of one size taken together."""
    block = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
    order, sizes = np.argsort(block, kind="stable"), np.bincount(block)[block]
    entries = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for size in np.unique(sizes):
        rows = order[sizes[order] == size].reshape(-1, size)
        first, second = rows.repeat(size, axis=1).ravel(), np.tile(rows, size).ravel()
        values, vectors = np.linalg.eigh(matrix[first, second].reshape(-1, size, size))
        entries.append((first, second, (vectors / np.sqrt(values)[:, None] @ vectors.mT).ravel()))
    first, second, values = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.csr_array((values, (first, second)), matrix.shape)


def _between_channels(first: Array, second: Array, options: CorrelatedErrorOptions) -> Array:
    if not options.matrix:
        return (options.adjacent_channels or 0.0) ** np.abs(first - second)
    places = ((own[:, None] == [*options.channels, np.nan]) for own in (first, second))
    row, column = (np.where(own.any(axis=1), own.argmax(axis=1), -1) for own in places)
    return np.pad(options.matrix, (0, 1))[row, column]


def _profiles(table: Observations) -> Indices:
    """A balloon drifts and takes its time, so a named station's levels go together while they keep coming."""
    place = np.where(among(table.station, [""]), table.site, -1)
    source = group_numbers(table.station.codes, place, table.variable.codes)
    order, numbers = np.lexsort((table.time, source)), np.empty(len(table), int)
    seconds = table.time[order].astype(float)
    starts = (np.diff(source[order], prepend=-1) != 0) | (np.diff(seconds, prepend=-np.inf) > _LONGEST_PAUSE)
    numbers[order] = np.cumsum(starts) - 1
    return numbers


def _pairs(rows: Indices, groups: Indices) -> tuple[Indices, Indices]:
    """Every two different rows of one group, in both orders."""
    member = scipy.sparse.csr_array(
        (np.ones(rows.size), (np.arange(rows.size), groups)), (rows.size, rows.size)
    )
    first, second = (member @ member.T).nonzero()
    return rows[first[first != second]], rows[second[first != second]]
