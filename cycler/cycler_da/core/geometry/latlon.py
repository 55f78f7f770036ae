"""A latitude-longitude grid that goes round the globe."""

from dataclasses import dataclass

import numpy as np

from cycler_da.core.arrays import Array, Mask, bracket
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import Grid, Stencil, bilinear_weights, every_nth


@dataclass(frozen=True, eq=False)
class LatLonGrid(Grid):
    """A grid whose latitudes rise, and whose longitudes are evenly spaced round the globe, in degrees."""

    latitudes: Array
    longitudes: Array
    row_areas: Array  # The share of the grid's area in each row.
    is_periodic = True

    @classmethod
    def from_axes(cls, latitudes: Array, first_longitude: float, columns: int) -> "LatLonGrid":
        """Build the grid, with each row's area reaching halfway to its neighbours."""
        edges = np.concatenate([latitudes[:1], (latitudes[1:] + latitudes[:-1]) / 2, latitudes[-1:]])
        areas = np.diff(np.sin(np.radians(edges)))
        return cls(latitudes, first_longitude + np.arange(columns) * 360 / columns, areas / areas.sum())

    @property
    def shape(self) -> tuple[int, int]:
        return self.latitudes.size, self.longitudes.size

    @property
    def coordinates(self) -> tuple[Array, Array]:
        latitude, longitude = np.meshgrid(self.latitudes, self.longitudes, indexing="ij")
        return latitude, longitude

    @property
    def spacing(self) -> float:
        return float(EARTH_RADIUS * np.radians(np.median(np.diff(self.latitudes))))

    @property
    def span(self) -> tuple[float, float]:
        """The southernmost and northernmost latitudes covered.

        An end row within one step of its pole covers the pole.
        """
        (first, second), (previous, last) = self.latitudes[:2], self.latitudes[-2:]
        south = -90.0 if first + 90 <= 1.01 * (second - first) else first
        return south, 90.0 if 90 - last <= 1.01 * (last - previous) else last

    def mean(self, field: Array) -> Array:
        """Return the area-weighted mean over the last two axes."""
        return field.mean(axis=-1) @ self.row_areas

    def contains(self, latitude: Array, longitude: Array) -> Mask:
        return (latitude >= self.span[0] - 1e-6) & (latitude <= self.span[1] + 1e-6)

    def stencil(self, latitude: Array, longitude: Array) -> Stencil:
        rows, columns = self.shape
        # Across a pole, the next row is the end row itself, 180° of longitude away.
        first, last = np.clip(self.latitudes[[0, -1]], -90 + 1e-9, 90 - 1e-9)
        nodes = np.concatenate([[-180 - first], self.latitudes, [180 - last]])
        south, northness = bracket(nodes, np.clip(latitude, *self.span))
        row = south[:, None] + np.array([-1, -1, 0, 0])
        across = (row < 0) | (row == rows)
        position = (longitude - self.longitudes[0]) % 360 * (columns / 360)
        west = np.floor(position).astype(int)
        column = (west[:, None] + np.array([0, 1, 0, 1]) + across * (columns // 2)) % columns
        weights = bilinear_weights(northness, position - west)
        points = np.clip(row, 0, rows - 1) * columns + column
        return Stencil(points, weights, np.where(across, -weights, weights))

    def coarsened(self, stride: int) -> tuple["LatLonGrid", Array, Array]:
        rows, columns = every_nth(self.shape[0], stride), 2 * -(-self.shape[1] // (2 * stride))
        coarse = self.from_axes(self.latitudes[rows], self.longitudes[0], columns)
        return coarse, rows, np.arange(columns) * self.shape[1] / columns
