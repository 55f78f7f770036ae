"""What every horizontal grid can do: rows and columns of points, and bilinear interpolation between them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.constants import EARTH_ROTATION


class Stencil(NamedTuple):
    """For each of n places, the (n, 4) flat grid points around it and their weights.

    East and north turn round across a pole, so the components of a vector have weights of their own.
    """

    points: Indices
    weights: Array
    vector_weights: Array


class Grid(ABC):
    """Columns run along x and rows along y, a quarter turn to its left. Winds follow these two axes."""

    is_periodic: bool
    is_geographic = True  # Its latitudes and longitudes are places on the Earth.

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def coordinates(self) -> tuple[Array, Array]:
        """The latitude and longitude of every point, in degrees."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """A typical distance between neighbours, in m."""

    @abstractmethod
    def contains(self, latitude: Array, longitude: Array) -> Mask: ...

    @abstractmethod
    def stencil(self, latitude: Array, longitude: Array) -> Stencil:
        """A place outside gets the stencil of one on the edge."""

    @abstractmethod
    def coarsened(self, stride: int) -> tuple["Grid", Array, Array]:
        """The same area with points about `stride` apart, and where its rows and columns stand here."""

    def rotation(self, latitude: Array, longitude: Array) -> Array | None:
        """The angle from east to the x axis, anticlockwise in radians, or None if it is zero everywhere."""
        return None

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def interpolate(self, field: Array, latitude: Array, longitude: Array) -> Array:
        """One scalar field at these places."""
        stencil = self.stencil(latitude, longitude)
        return (field.ravel()[stencil.points] * stencil.weights).sum(axis=1)


def bilinear_weights(northness: Array, eastness: Array) -> Array:
    """Of a cell's corners: south-west, south-east, north-west, north-east."""
    return np.stack([y * x for y in (1 - northness, northness) for x in (1 - eastness, eastness)], axis=1)


def every_nth(count: int, stride: int) -> Indices:
    """Nearly evenly spaced indices, which hold both ends and are enough for a cubic."""
    return np.unique(np.linspace(0, count - 1, max(4, -(-(count - 1) // stride) + 1)).round().astype(int))


def coriolis_parameter(latitude: Array) -> Array:
    """Return f = 2 Ω sin φ in 1/s, for latitudes in degrees."""
    return 2 * EARTH_ROTATION * np.sin(np.radians(latitude))


def turn(x: Array, y: Array, angle: Array) -> tuple[Array, Array]:
    """A vector turned anticlockwise: from a grid's axes to east and north, by the grid's `rotation`."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * x - sine * y, sine * x + cosine * y


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """Places as (..., 3) points on the unit sphere, where distance knows no date line and no pole."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    radius = np.cos(phi)
    return np.stack(np.broadcast_arrays(radius * np.cos(lam), radius * np.sin(lam), np.sin(phi)), axis=-1)


def east_and_north(latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """The two directions at each place, as (..., 3) unit vectors."""
    return unit_vectors(np.zeros_like(latitude), longitude + 90), unit_vectors(latitude + 90, longitude)
