"""A grid with edges: latitude-longitude, on a map projection, or known only by its points' positions."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.spatial

from cycler_da.core.arrays import Array, Indices, Mask, bracket
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import (
    Grid,
    Stencil,
    bilinear_weights,
    east_and_north,
    every_nth,
    unit_vectors,
)

# From latitude and longitude to fractional row and column, which may lie outside the grid.
Locator = Callable[[Array, Array], tuple[Array, Array]]
_EDGE = 1e-3  # In cells. Positions are often stored in single precision.


class RegionalGrid(Grid):
    """A limited-area grid, given by the latitude and longitude (y, x) of each point."""

    is_periodic = False

    def __init__(self, latitude: Array, longitude: Array, locate: Locator | None = None) -> None:
        """With no `locate` function, places are located by searching among the grid's points."""
        self._latitude, self._longitude, self._locate = latitude, longitude, locate or self._search

    @property
    def shape(self) -> tuple[int, int]:
        return self._latitude.shape[0], self._latitude.shape[1]

    @property
    def coordinates(self) -> tuple[Array, Array]:
        return self._latitude, self._longitude

    @functools.cached_property
    def steps(self) -> tuple[Array, Array]:
        """At each point, the distance in m to the next row and to the next column."""
        along_y, along_x = (EARTH_RADIUS * np.linalg.norm(self._tangent(axis), axis=-1) for axis in (0, 1))
        return along_y, along_x

    @property
    def spacing(self) -> float:
        return float(np.sqrt(np.median(self.steps[0] * self.steps[1])))

    @property
    def is_right_handed(self) -> bool:
        """Whether y is anticlockwise from x as seen from above, as `Grid` requires."""
        return bool((np.cross(self._tangent(1), self._tangent(0)) * self._points).sum() > 0)

    def contains(self, latitude: Array, longitude: Array) -> Mask:
        row, column = self._locate(latitude, longitude)
        rows, columns = (count - 1 + _EDGE for count in self.shape)
        return (row >= -_EDGE) & (row <= rows) & (column >= -_EDGE) & (column <= columns)

    def stencil(self, latitude: Array, longitude: Array) -> Stencil:
        (south, northness), (west, eastness) = self._cells(*self._locate(latitude, longitude))
        weights = bilinear_weights(np.clip(northness, 0, 1), np.clip(eastness, 0, 1))
        return Stencil(self._corners(south, west), weights, weights)

    def rotation(self, latitude: Array, longitude: Array) -> Array | None:
        if not np.ptp(self._latitude, axis=1).any():
            return None
        # The axis is interpolated as a vector in space, since its angle is singular at a pole.
        points, weights, _ = self.stencil(latitude, longitude)
        axis = np.einsum("nc,nck->nk", weights, self._tangent(1).reshape(-1, 3)[points])
        east, north = east_and_north(latitude, longitude)
        return np.arctan2((axis * north).sum(axis=1), (axis * east).sum(axis=1))

    def coarsened(self, stride: int) -> tuple["RegionalGrid", Array, Array]:
        rows, columns = (every_nth(count, stride) for count in self.shape)

        def locate(latitude: Array, longitude: Array) -> tuple[Array, Array]:
            row, column = self._locate(latitude, longitude)
            return _position(rows, row), _position(columns, column)

        kept = np.ix_(rows, columns)
        return RegionalGrid(self._latitude[kept], self._longitude[kept], locate), rows, columns

    @functools.cached_property
    def _points(self) -> Array:
        return unit_vectors(self._latitude, self._longitude)

    def _tangent(self, axis: int) -> Array:
        """Return the change in the points' unit vectors for one step along an axis, as (y, x, 3)."""
        return np.gradient(self._points, axis=axis, edge_order=2 if self.shape[axis] > 2 else 1)

    def _cells(self, row: Array, column: Array) -> list[tuple[Indices, Array]]:
        """Split fractional rows, and then columns, into a cell's index and the fraction across it."""
        pairs = zip(self.shape, (row, column), strict=True)
        return [bracket(np.arange(count), np.nan_to_num(at, posinf=-1, neginf=-1)) for count, at in pairs]

    def _corners(self, south: Indices, west: Indices) -> Indices:
        columns = self.shape[1]
        return (south * columns + west)[:, None] + np.array([0, 1, columns, columns + 1])

    @functools.cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self._points.reshape(-1, 3), balanced_tree=False, compact_nodes=False)

    def _search(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Locate places as fractional rows and columns, with −1 for a place far from the grid.

        Starting at the nearest grid point, Newton's method inverts the bilinear map in each place's tangent
        plane.
        """
        reach = 2 * max(step.max() for step in self.steps) / EARTH_RADIUS
        distance, nearest = self._tree.query(unit_vectors(latitude, longitude), distance_upper_bound=reach)
        near = np.isfinite(distance)
        row, column = (index.astype(float) for index in np.divmod(nearest[near], self.shape[1]))
        plane = np.stack(east_and_north(latitude[near], longitude[near]), axis=-1)
        for _ in range(4):
            (south, y), (west, x) = self._cells(row, column)
            corners = self._points.reshape(-1, 3)[self._corners(south, west)] @ plane
            a, b, c, d = (corners[..., 0] + 1j * corners[..., 1]).T
            along_x, along_y = (1 - y) * (b - a) + y * (d - c), (1 - x) * (c - a) + x * (d - b)
            miss = a + y * (c - a) + x * along_x
            with np.errstate(all="ignore"):
                area = (along_x.conj() * along_y).imag
                row = row - (along_x.conj() * miss).imag / area
                column = column - (miss.conj() * along_y).imag / area
        position = np.full((2, near.size), -1.0)
        position[:, near] = row, column
        return position[0], position[1]


def on_axes(project: Locator, y: Array, x: Array) -> Locator:
    """Return the locator of a grid with rising axes `y` and `x`, in the coordinates that `project` gives."""

    def locate(latitude: Array, longitude: Array) -> tuple[Array, Array]:
        north, east = project(latitude, longitude)
        return _position(y, north), _position(x, east)

    return locate


def _position(nodes: Array, points: Array) -> Array:
    """Return the fractional index of each point among rising `nodes`."""
    below, beyond = bracket(nodes, points)
    return below + beyond
