"""A search for all the sites within a distance of many points in 3-D, by sorting the sites into cubes."""

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel

_MOST_CUBES = 100  # Along each axis.
_RUN = 8  # So many consecutive points share one search if they are close, as points along a grid's row are.


class Neighbours:
    """A fixed-radius search among `sites`.

    Each cube is at least `reach` wide, so the sites within reach of a point lie in a few cubes.
    """

    def __init__(self, sites: Array, reach: float, bound: float) -> None:
        """Index `sites` (n, 3). No coordinate of a site or a point may be beyond ±`bound`."""
        self._reach, self._bound = reach, bound
        self._count = int(np.clip(2 * bound / reach, 1, _MOST_CUBES))
        places = np.clip((sites / bound + 1) / 2 * self._count, 0, self._count - 1).astype(int)
        cubes = np.ravel_multi_index(tuple(places.T), (self._count,) * 3)
        order = np.argsort(cubes, kind="stable")
        self._sites, self._order = np.ascontiguousarray(sites[order]), order.astype(np.int32)
        self._starts = np.r_[0, np.cumsum(np.bincount(cubes, minlength=self._count**3))]

    def __call__(self, points: Array) -> scipy.sparse.csr_array:
        """Return the straight-line distances (point, site) within reach. A zero is stored too."""
        cubes = self._count, self._bound, self._starts
        squares, sites, rows = _search(points, *cubes, self._sites, self._order, self._reach)
        rows = rows.astype(np.int32) if len(sites) < 2**31 else rows
        return scipy.sparse.csr_array((np.sqrt(squares), sites, rows), (len(points), len(self._sites)))


@kernel
def _search(
    points: Array, count: int, bound: float, starts: Indices, sites: Array, order: Indices, reach: float
) -> tuple[Array, Indices, Indices]:
    """Return the squared distances, site numbers and row starts of a CSR matrix (point, site).

    The candidates near each run of points are listed first, and then each point looks through that short
    list.
    """
    candidates, numbers = np.empty((len(sites) + 1, 3)), np.empty(len(sites) + 1, np.int32)
    squares, columns = np.empty(32 * len(points)), np.empty(32 * len(points), np.int32)
    rows = np.zeros(len(points) + 1, np.int64)
    first = 0
    while first < len(points):
        middle, last, spread = points[first], first + 1, 0.0
        if first + _RUN <= len(points):
            for n in range(first, first + _RUN):
                spread = max(spread, _distance_squared(points[n], points[first + _RUN // 2]))
            if spread <= reach**2:
                middle, last = points[first + _RUN // 2], first + _RUN
        wider = (reach + (np.sqrt(spread) if last > first + 1 else 0)) * (1 + 1e-9)
        listed = _list_candidates(middle, wider, count, bound, starts, sites, order, candidates, numbers)
        if rows[first] + _RUN * listed >= len(squares):
            squares = np.concatenate((squares, np.empty(len(squares) + _RUN * listed)))
            columns = np.concatenate((columns, np.empty(len(squares) - len(columns), np.int32)))
        _keep_within_reach(points, first, last, reach**2, candidates, numbers, listed, squares, columns, rows)
        first = last
    return squares[: rows[-1]], columns[: rows[-1]], rows


@kernel
def _distance_squared(a: Array, b: Array) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


@kernel
def _cube_range(place: float, reach: float, count: int, bound: float) -> tuple[int, int]:
    """Return the first cube within reach along an axis, and one past the last."""
    low, high = ((place - reach) / bound + 1) / 2 * count, ((place + reach) / bound + 1) / 2 * count
    return int(min(max(low, 0), count - 1)), int(min(max(high, 0), count - 1)) + 1


# The next two kernels write every site and then advance or not, because a branch on the distance would be
# mispredicted half the time.
@kernel
def _list_candidates(
    point: Array,
    reach: float,
    count: int,
    bound: float,
    starts: Indices,
    sites: Array,
    order: Indices,
    near: Array,
    numbers: Indices,
) -> int:
    """Copy the sites within `reach` of `point` into `near` and `numbers`, and return their count."""
    x, y, z, size = point[0], point[1], point[2], np.uint64(0)
    low, high = _cube_range(z, reach, count, bound)
    for i in range(*_cube_range(x, reach, count, bound)):
        for j in range(*_cube_range(y, reach, count, bound)):
            column = (i * count + j) * count
            for site in range(np.uint64(starts[column + low]), np.uint64(starts[column + high])):
                a, b, c = sites[site, 0], sites[site, 1], sites[site, 2]
                near[size, 0], near[size, 1], near[size, 2], numbers[size] = a, b, c, order[site]
                size += np.uint64((a - x) ** 2 + (b - y) ** 2 + (c - z) ** 2 <= reach**2)
    return int(np.int64(size))


@kernel
def _keep_within_reach(
    points: Array,
    first: int,
    last: int,
    reach_squared: float,
    near: Array,
    numbers: Indices,
    listed: int,
    squares: Array,
    columns: Indices,
    rows: Indices,
) -> None:
    """Append the CSR rows of the points from `first` up to `last`, from the listed candidates."""
    size = np.uint64(rows[first])
    for n in range(first, last):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for site in range(listed):
            square = (near[site, 0] - x) ** 2 + (near[site, 1] - y) ** 2 + (near[site, 2] - z) ** 2
            squares[size], columns[size] = square, numbers[site]
            size += np.uint64(square <= reach_squared)
        rows[n + 1] = size
