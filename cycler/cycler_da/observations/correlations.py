"""Correlated observation errors: R = Σ C Σ.

Σ is the diagonal of standard deviations. The correlation matrix C has one small block for each vertical
profile, and one for the channels of each satellite footprint.
"""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.groups import group_numbers, ranks_in_group
from cycler_da.observations.options import CorrelatedErrorOptions
from cycler_da.observations.table import Observations

_LONGEST_PAUSE = 1800  # The longest gap between two levels of one ascent, in seconds.


def correlations(
    table: Observations, pressure: Array, by_type: Mapping[str, CorrelatedErrorOptions]
) -> scipy.sparse.csr_array:
    """Build the correlation matrix C of a table's errors, from the options of each observation type.

    Two levels of a profile have the correlation share · exp(−|Δ ln p| / vertical_scale). `pressure` is each
    observation's, in Pa.
    """
    entries: list[tuple[Array, ...]] = [(np.arange(len(table)), np.arange(len(table)), np.ones(len(table)))]
    channel = table.column("channel")
    for kind, options in by_type.items():
        chosen = table.of_type(kind) & table.of_configured_variables(options.variables)
        rows = np.flatnonzero(chosen & ~np.isnan(channel))
        keys = table.time[rows], table.site[rows], table.station.codes[rows], table.variable.codes[rows]
        # A channel that one footprint reports twice goes into a second block, or C would be singular.
        repeat = ranks_in_group(group_numbers(*keys, channel[rows]))
        first, second = _pairs(rows, group_numbers(*keys, repeat))
        entries.append((first, second, _between_channels(channel[first], channel[second], options)))
        if options.vertical_scale:
            rows = np.flatnonzero(chosen & np.isnan(channel) & ~table.at_surface)
            first, second = _pairs(rows, _profiles(table[rows]))
            distance = np.abs(np.log(pressure[first] / pressure[second]))
            entries.append((first, second, options.share * np.exp(-distance / options.vertical_scale)))
    matrix = _assemble(entries, (len(table), len(table)))
    matrix.eliminate_zeros()
    return matrix


def inverse_root(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Compute C^-½ by the eigendecomposition of each block. Blocks of equal size are solved as one batch."""
    block = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
    order, sizes = np.argsort(block, kind="stable"), np.bincount(block)[block]
    entries: list[tuple[Array, ...]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for size in np.unique(sizes):
        rows = order[sizes[order] == size].reshape(-1, size)
        first, second = rows.repeat(size, axis=1).ravel(), np.tile(rows, size).ravel()
        values, vectors = np.linalg.eigh(matrix[first, second].reshape(-1, size, size))
        entries.append((first, second, (vectors / np.sqrt(values)[:, None] @ vectors.mT).ravel()))
    return _assemble(entries, matrix.shape)


def _assemble(entries: list[tuple[Array, ...]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """Make a sparse matrix from batches of (rows, columns, values)."""
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), shape)


def _between_channels(first: Array, second: Array, options: CorrelatedErrorOptions) -> Array:
    """Return the error correlation of each pair of channel numbers. A channel not in `matrix` has zero."""
    if not options.matrix:
        return (options.adjacent_channels or 0.0) ** np.abs(first - second)
    matches = (channel[:, None] == [*options.channels, np.nan] for channel in (first, second))
    row, column = (np.where(match.any(axis=1), match.argmax(axis=1), -1) for match in matches)
    return np.pad(options.matrix, (0, 1))[row, column]


def _profiles(table: Observations) -> Indices:
    """Number the vertical profiles, for each variable apart.

    A balloon drifts and takes time to rise, so a named station's levels are one profile until a long pause.
    Levels with no station name must share a place.
    """
    place = np.where(table.is_unnamed, table.site, -1)
    source = group_numbers(table.station.codes, place, table.variable.codes)
    order, numbers = np.lexsort((table.time, source)), np.empty(len(table), int)
    seconds = table.time[order].astype(float)
    starts = (np.diff(source[order], prepend=-1) != 0) | (np.diff(seconds, prepend=-np.inf) > _LONGEST_PAUSE)
    numbers[order] = np.cumsum(starts) - 1
    return numbers


def _pairs(rows: Indices, groups: Indices) -> tuple[Indices, Indices]:
    """List every pair of different rows that share a group, in both orders."""
    member = scipy.sparse.csr_array(
        (np.ones(rows.size), (np.arange(rows.size), groups)), (rows.size, rows.size)
    )
    first, second = (member @ member.T).nonzero()
    return rows[first[first != second]], rows[second[first != second]]
