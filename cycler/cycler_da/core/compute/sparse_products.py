"""The product of a large sparse matrix and a vector, in chunks of rows."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.buffer_pool import BufferPool
from cycler_da.core.compute.chunks import map_briefly, map_chunks, split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.compute.vectors import parts_of

_NONZEROS_PER_CHUNK = 1_000_000  # About two milliseconds of work.
# A matrix whose rows are shorter than this on average is multiplied entry by entry, because the processor
# would mispredict the end of each row.
_SHORT_ROW = 3


def product(matrix: scipy.sparse.csr_array) -> Callable[[Array], Array]:
    """Return the function x ↦ A x, which runs in parallel chunks if the matrix is large."""
    if len(bounds := _bounds(matrix)) < 3:
        return matrix.dot
    count, arrays = matrix.shape[0], _arrays(matrix)
    if matrix.nnz >= _SHORT_ROW * count:
        return _in_chunks(_by_rows, arrays, bounds, count)
    rows = np.arange(count, dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))
    return _in_chunks(_by_entries, (*arrays[:2], rows), matrix.indptr[bounds].tolist(), count)


def transposed_product(matrix: scipy.sparse.csr_array) -> Callable[[Array], Array]:
    """Return the function y ↦ Aᵀ y, which runs in parallel chunks if the matrix is large.

    No two chunks may add into one entry. So the matrix is stored a second time by columns, unless its rows
    fall into groups that share no column, as the rows of a level-by-level interpolation do.
    """
    if len(bounds := _bounds(matrix)) < 3:
        return matrix.T.dot
    columns, starts = matrix.indices, matrix.indptr[1:-1].clip(1, matrix.nnz - 1)
    before, after = np.maximum.accumulate(columns), np.minimum.accumulate(columns[::-1])[::-1]
    safe_cuts = np.flatnonzero((before[starts - 1] < after[starts]) & (starts == matrix.indptr[1:-1])) + 1
    safe_cuts = np.r_[0, safe_cuts, matrix.shape[0]]
    disjoint_bounds = np.unique(safe_cuts[np.searchsorted(safe_cuts, bounds)]).tolist()
    if 2 * len(disjoint_bounds) <= len(bounds) + 1:
        return product(matrix.T.tocsr())
    return _in_chunks(_scattered, _arrays(matrix), disjoint_bounds, matrix.shape[1])


def _bounds(matrix: scipy.sparse.csr_array) -> list[int]:
    """Return the row numbers that cut the matrix into chunks with nearly equal numbers of entries."""
    firsts = [chunk.start for chunk in split(matrix.nnz, _NONZEROS_PER_CHUNK)]
    return [0, *np.searchsorted(matrix.indptr, firsts[1:]).tolist(), matrix.shape[0]]


def _arrays(matrix: scipy.sparse.csr_array) -> tuple[Array, ...]:
    """Return the matrix's CSR arrays, after narrowing its indices in place to 32 bits if they fit."""
    if max(*matrix.shape, matrix.nnz) < 2**31:  # Short indices are a quarter less to read.
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix.data, matrix.indices, matrix.indptr


def _in_chunks(
    multiply: Callable[..., None], arrays: tuple[Array, ...], bounds: list[int], size: int
) -> Callable[[Array], Array]:
    """Return a function that runs the kernel `multiply` between each two `bounds`, into a zeroed vector."""
    buffers = BufferPool(size)

    def apply(x: Array) -> Array:
        result = buffers.empty()
        map_briefly(lambda part: result[part].fill(0), parts_of(result))
        map_chunks(lambda part: multiply(*arrays, x, *part, result), list(itertools.pairwise(bounds)))
        return result

    return apply


@kernel
def _by_rows(
    data: Array, columns: Indices, starts: Indices, x: Array, first: int, last: int, out: Array
) -> None:
    """Write A x for the rows from `first` up to `last`."""
    for row in range(first, last):
        total = 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += data[entry] * x[np.uint64(columns[entry])]
        out[row] = total


@kernel
def _by_entries(
    data: Array, columns: Indices, rows: Indices, x: Array, first: int, last: int, out: Array
) -> None:
    """Add to A x the matrix's entries from `first` up to `last`."""
    for entry in range(np.uint64(first), np.uint64(last)):
        out[np.uint64(rows[entry])] += data[entry] * x[np.uint64(columns[entry])]


@kernel
def _scattered(
    data: Array, columns: Indices, starts: Indices, y: Array, first: int, last: int, out: Array
) -> None:
    """Add to Aᵀ y the rows of A from `first` up to `last`."""
    for row in range(first, last):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[np.uint64(columns[entry])] += data[entry] * y[row]
