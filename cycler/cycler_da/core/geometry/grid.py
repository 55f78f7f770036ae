"""The interface of every horizontal grid, with bilinear interpolation and vectors on the sphere."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.constants import EARTH_ROTATION


class Stencil(NamedTuple):
    """The four grid points around each of n places, as flat indices (n, 4), with their weights.

    East and north reverse across a pole, so the components of a vector have separate weights.
    """

    points: Indices
    weights: Array
    vector_weights: Array


class Grid(ABC):
    """A horizontal grid of rows and columns.

    The column number rises along x, and the row number along y, which is 90° anticlockwise from x. A state's
    winds follow these two axes.
    """

    is_periodic: bool
    is_geographic = True  # Its latitudes and longitudes are places on the Earth.

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""

    @property
    @abstractmethod
    def coordinates(self) -> tuple[Array, Array]:
        """The latitude and longitude of every point, in degrees."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """A typical distance between neighbours, in m."""

    @abstractmethod
    def contains(self, latitude: Array, longitude: Array) -> Mask:
        """Tell which places, in degrees, lie within the grid."""

    @abstractmethod
    def stencil(self, latitude: Array, longitude: Array) -> Stencil:
        """Return the bilinear stencil of each place. A place outside gets the stencil of one on the edge."""

    @abstractmethod
    def coarsened(self, stride: int) -> tuple["Grid", Array, Array]:
        """Return a grid of the same area with points about `stride` apart.

        Also return the positions of its rows and its columns, as fractional indices into this grid.
        """

    def rotation(self, latitude: Array, longitude: Array) -> Array | None:
        """Return the angle from east to the x axis, anticlockwise in radians, or None if it is always 0."""
        return None

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def interpolate(self, field: Array, latitude: Array, longitude: Array) -> Array:
        """Interpolate one scalar field bilinearly to places in degrees."""
        stencil = self.stencil(latitude, longitude)
        return (field.ravel()[stencil.points] * stencil.weights).sum(axis=1)


def bilinear_weights(northness: Array, eastness: Array) -> Array:
    """Return the weights (n, 4) of a cell's corners: south-west, south-east, north-west, north-east."""
    return np.stack([y * x for y in (1 - northness, northness) for x in (1 - eastness, eastness)], axis=1)


def every_nth(count: int, stride: int) -> Indices:
    """Pick indices about `stride` apart, including both ends, and at least four for a cubic spline."""
    return np.unique(np.linspace(0, count - 1, max(4, -(-(count - 1) // stride) + 1)).round().astype(int))


def coriolis_parameter(latitude: Array) -> Array:
    """Return f = 2 Ω sin φ in 1/s, for latitudes in degrees."""
    return 2 * EARTH_ROTATION * np.sin(np.radians(latitude))


def turn(x: Array, y: Array, angle: Array) -> tuple[Array, Array]:
    """Rotate a vector anticlockwise.

    A grid's `rotation` takes a wind from the grid's axes to east and north.
    """
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * x - sine * y, sine * x + cosine * y


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """Convert places to points (..., 3) on the unit sphere, where the date line and poles are not special."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    radius = np.cos(phi)
    return np.stack(np.broadcast_arrays(radius * np.cos(lam), radius * np.sin(lam), np.sin(phi)), axis=-1)


def east_and_north(latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """Return the eastward and northward unit vectors (..., 3) at each place."""
    return unit_vectors(np.zeros_like(latitude), longitude + 90), unit_vectors(latitude + 90, longitude)
