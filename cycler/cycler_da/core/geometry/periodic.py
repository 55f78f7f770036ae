"""The grid of a small model: a ring of points, or a doubly periodic square.

Observations and files still name a place by latitude and longitude. A ring is the equator, and a square is
sixty degrees wide and high. The degrees are only labels, in proportion to y and x.
"""

import functools

import numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import Grid, Stencil, bilinear_weights

METRES_PER_DEGREE = EARTH_RADIUS * np.pi / 180
_UP, _RIGHT = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])  # The row and column offsets of a cell's corners.
_RING, _SQUARE = 360.0, 60.0  # Widths in degrees.


class PeriodicGrid(Grid):
    """A ring if it has one row, or else a doubly periodic square."""

    is_periodic, is_geographic = True, False

    def __init__(self, rows: int, columns: int) -> None:
        self._shape, self.is_ring = (rows, columns), rows == 1
        self.width = _RING if self.is_ring else _SQUARE  # In degrees.
        self._south = 0 if self.is_ring else -self.width / 2

    @property
    def shape(self) -> tuple[int, int]:
        return self._shape

    @functools.cached_property
    def coordinates(self) -> tuple[Array, Array]:
        rows, columns = np.indices(self.shape)
        return self._south + rows * self.width / self.shape[0], columns * self.width / self.shape[1]

    @property
    def spacing(self) -> float:
        return METRES_PER_DEGREE * self.width / self.shape[1]

    def contains(self, latitude: Array, longitude: Array) -> Mask:
        if self.is_ring:
            return np.abs(latitude) < 1e-6
        return (np.abs(latitude) <= self.width / 2) & (longitude % 360 <= self.width)

    def stencil(self, latitude: Array, longitude: Array) -> Stencil:
        rows, columns = self.shape
        exact = np.array([(latitude - self._south) * rows, longitude * columns]) / self.width
        # A place within rounding error of a grid point takes that point's value alone.
        nearest = np.rint(exact)
        y, x = np.where(np.abs(exact - nearest) < 1e-9, nearest, exact)
        row, column = np.floor(y).astype(int), np.floor(x).astype(int)
        corners = (row[:, None] + _UP) % rows * columns + (column[:, None] + _RIGHT) % columns
        weights = bilinear_weights(y - row, x - column)
        return Stencil(corners, weights, weights)

    def coarsened(self, stride: int) -> tuple[Grid, Array, Array]:
        rows, columns = (np.linspace(0, count, -(-count // stride), endpoint=False) for count in self.shape)
        return PeriodicGrid(rows.size, columns.size), rows, columns
