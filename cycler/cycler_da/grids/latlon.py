"""A global latitude-longitude grid, and bilinear interpolation on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cycler_da.base.arrays import Array, Indices, bracket


class Stencil(NamedTuple):
    """For each of n places, the (n, 4) flat grid points around it and their weights.

    East and north turn round across a pole, so the components of a vector have weights of their own.
    """

    points: Indices
    weights: Array
    vector_weights: Array


@dataclass(frozen=True, eq=False)
class LatLonGrid:
    """Latitudes rise and stop short of the poles; longitudes are evenly spaced from 0°. All in degrees."""

    latitudes: Array
    longitudes: Array
    row_areas: Array  # The share of the sphere in each row.

    @property
    def shape(self) -> tuple[int, int]:
        return self.latitudes.size, self.longitudes.size

    @property
    def size(self) -> int:
        return self.latitudes.size * self.longitudes.size

    def mean(self, field: Array) -> Array:
        """The mean by area over the last two axes."""
        return field.mean(axis=-1) @ self.row_areas

    def stencil(self, latitude: Array, longitude: Array) -> Stencil:
        rows, columns = self.shape
        # Beyond the last row lies that row again, half way round.
        nodes = np.concatenate([-180 - self.latitudes[:1], self.latitudes, 180 - self.latitudes[-1:]])
        south, northness = bracket(nodes, latitude)
        row = south[:, None] + np.array([-1, -1, 0, 0])
        across = (row < 0) | (row == rows)
        position = longitude % 360 * (columns / 360)
        west = np.floor(position).astype(int)
        eastness = position - west
        column = (west[:, None] + np.array([0, 1, 0, 1]) + across * (columns // 2)) % columns
        weights = np.stack(
            [y * x for y in (1 - northness, northness) for x in (1 - eastness, eastness)], axis=1
        )
        points = np.clip(row, 0, rows - 1) * columns + column
        return Stencil(points, weights, np.where(across, -weights, weights))

    def interpolate(self, field: Array, latitude: Array, longitude: Array) -> Array:
        """One scalar field at these places."""
        stencil = self.stencil(latitude, longitude)
        return (field.ravel()[stencil.points] * stencil.weights).sum(axis=1)


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """Places as (..., 3) points on the unit sphere, where distance knows no date line and no pole."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
