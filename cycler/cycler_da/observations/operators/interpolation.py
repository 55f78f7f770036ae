"""Sparse interpolation from gridded states to sites: bilinear in space, and linear in time."""

import functools
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, bracket
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import WIND_FIELDS
from cycler_da.observations.window import seconds_after

_VALUES_PER_CHUNK = 2_000_000
# ObservationSites per grid point above which it pays to copy the state so that each column is contiguous.
_WORTH_TRANSPOSING = 0.25


class ObservationSites(NamedTuple):
    """The distinct places and times of a table. The values of a sounding share a site, and so a column."""

    time: Array
    latitude: Array
    longitude: Array


class Interpolation:
    """Interpolates the states at `times` to sites. A single state stands for every site's time."""

    def __init__(self, sites: ObservationSites, geometry: Geometry, times: Sequence[datetime]) -> None:
        self._geometry, self._time_count = geometry, len(times)
        self._stencil = geometry.grid.stencil(sites.latitude, sites.longitude)
        self._is_vector = np.zeros(geometry.row_count, bool)
        for name, rows in geometry.rows.items():
            self._is_vector[rows] = any(name in pair for pair in WIND_FIELDS)
        self._slots, self._slot_weights = time_weights(sites.time, times)

    def add_columns(self, slot: int, gridded: Array, columns: Array) -> None:
        """Add the contribution of the state at `times[slot]` to `columns`, which is (site, row)."""
        share = (self._slot_weights * (self._slots == slot)).sum(axis=1)
        sites = self.order[share[self.order] != 0]
        values = gridded.reshape(self._geometry.row_count, -1)
        if sites.size < _WORTH_TRANSPOSING * values.shape[1]:
            by_point = values.T
        else:
            by_point = np.empty(values.shape[::-1])
            map_chunks(
                lambda part: _transpose(values, by_point, part.start, part.stop),
                split(len(by_point), _VALUES_PER_CHUNK // len(values)),
            )
        map_chunks(
            lambda part: _add_columns(by_point, *self._stencil, self._is_vector, share, sites[part], columns),
            split(sites.size, _VALUES_PER_CHUNK // len(values)),
        )

    @functools.cached_property
    def order(self) -> Indices:
        """The sites sorted by grid point, which is the order that reads memory fastest."""
        return np.argsort(self._stencil.points[:, 0], kind="stable")

    def matrix(self, sites: Indices, rows: Indices) -> scipy.sparse.csr_array:
        """Build the sparse matrix from the concatenated grids to the column entries (`sites`,
        `rows`).
        """
        stencil, row_count, size = self._stencil, self._geometry.row_count, self._geometry.grid.size
        width = self._time_count * row_count * size
        per_entry = self._slots.shape[1] * stencil.points.shape[1]
        index_type = np.int32 if max(width, per_entry * len(sites)) < 2**31 else np.int64
        weights, points = np.empty((len(sites), per_entry)), np.empty((len(sites), per_entry), index_type)
        tables = *stencil, self._is_vector, self._slots, self._slot_weights, size
        map_chunks(
            lambda part: _entries(*tables, sites[part], rows[part], weights[part], points[part]),
            split(len(sites), _VALUES_PER_CHUNK // per_entry),
        )
        starts = np.arange(len(sites) + 1, dtype=index_type) * per_entry
        matrix = scipy.sparse.csr_array((weights.ravel(), points.ravel(), starts), (len(sites), width))
        matrix.eliminate_zeros()
        return matrix


def time_weights(moments: Array, times: Sequence[datetime]) -> tuple[Indices, Array]:
    """Return the indices of the `times` that bracket each moment, and their linear weights.

    Both are (moment, 2), or (moment, 1) if there is only one time.
    """
    if len(times) == 1:
        return np.zeros((len(moments), 1), int), np.ones((len(moments), 1))
    nodes = np.array([(time - times[0]).total_seconds() for time in times])
    earlier, lateness = bracket(nodes, seconds_after(times[0], moments))
    lateness = lateness.clip(0, 1)[:, None]
    return np.add.outer(earlier, np.arange(2)), np.concatenate([1 - lateness, lateness], axis=1)


@kernel
def _entries(
    corners: Indices,
    scalar_weights: Array,
    vector_weights: Array,
    is_vector: Array,
    slots: Indices,
    slot_weights: Array,
    size: int,
    sites: Indices,
    rows: Indices,
    weights: Array,
    points: Indices,
) -> None:
    """Fill `weights` and `points`, both (entry, slot × corner), with the interpolation matrix's rows."""
    for entry in range(len(sites)):
        site, row = sites[entry], rows[entry]
        for slot in range(slots.shape[1]):
            for corner in range(corners.shape[1]):
                across = vector_weights[site, corner] if is_vector[row] else scalar_weights[site, corner]
                at = slot * corners.shape[1] + corner
                weights[entry, at] = slot_weights[site, slot] * across
                points[entry, at] = (slots[site, slot] * len(is_vector) + row) * size + corners[site, corner]


@kernel
def _transpose(values: Array, by_point: Array, start: int, stop: int) -> None:
    """Transpose the grid points from `start` to `stop`, in tiles that fit the processor's cache."""
    for first in range(start, stop, 64):
        for row in range(len(values)):
            for point in range(first, min(first + 64, stop)):
                by_point[point, row] = values[row, point]


@kernel
def _add_columns(
    by_point: Array,
    points: Indices,
    weights: Array,
    vector_weights: Array,
    is_vector: Array,
    share: Array,
    sites: Indices,
    columns: Array,
) -> None:
    """Add to each site's column the weighted columns of its corners, times the site's time weight `share`."""
    for site in sites:
        for corner in range(points.shape[1]):
            scalar, vector = share[site] * weights[site, corner], share[site] * vector_weights[site, corner]
            source, column = by_point[points[site, corner]], columns[site]
            for row in range(len(column)):
                column[row] += (vector if is_vector[row] else scalar) * source[row]
