"""Distances, directions and neighbours: on the sphere, or on a small model's periodic domain."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.spatial

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import Grid, east_and_north, turn, unit_vectors
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.neighbours import Neighbours
from cycler_da.core.geometry.periodic import METRES_PER_DEGREE, PeriodicGrid

# Up to this chord, the series of arcsin(x) / x in x² is exact to rounding, and six times as fast as arcsin.
_SHORT_CHORD = 0.5 * EARTH_RADIUS
_ARCSINE = tuple(math.comb(2 * k, k) / (4**k * (2 * k + 1)) for k in reversed(range(13)))


class Metric:
    """Distances on the sphere. A position is a 3-D point in m, so a k-d tree's distances are chords."""

    dimensions = 2

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @staticmethod
    def of(grid: Grid) -> "Metric":
        """Return the metric that suits a grid."""
        return PeriodicMetric(grid) if isinstance(grid, PeriodicGrid) else Metric(grid)

    def positions(self, latitude: Array, longitude: Array) -> Array:
        """Convert places in degrees to positions."""
        return EARTH_RADIUS * unit_vectors(latitude, longitude)

    def grid_positions(self) -> Array:
        """Return the positions of all the grid's points."""
        if isinstance(grid := self._grid, LatLonGrid):
            return self.positions(grid.latitudes[:, None], grid.longitudes).reshape(-1, 3)
        return self.positions(*(angle.ravel() for angle in grid.coordinates))

    def axes(self, latitude: Array, longitude: Array) -> Array:
        """Return the grid's x and y directions at each place, as (2, place, 3)."""
        east, north = east_and_north(latitude, longitude)
        angle = self._grid.rotation(latitude, longitude)
        return np.array((east, north) if angle is None else turn(east, north, -angle[:, None]))

    def tree(self, positions: Array) -> scipy.spatial.KDTree:
        """Build a k-d tree of positions."""
        return scipy.spatial.KDTree(positions)

    def neighbours(self, sites: Array, radius: float) -> Callable[[Array], scipy.sparse.csr_array]:
        """Return a function that finds the `sites` within `radius` of any positions.

        The function returns a sparse matrix (position, site) of distances in m.
        """
        search = self._search(sites, self.chord(radius))

        def near(positions: Array) -> scipy.sparse.csr_array:
            distances = search(positions)
            distances.data = self.distance(distances.data)
            return distances

        return near

    def _search(self, sites: Array, reach: float) -> Callable[[Array], scipy.sparse.csr_array]:
        return Neighbours(sites, reach, EARTH_RADIUS)

    def chord(self, distance: float) -> float:
        """Convert a great-circle distance to a chord. Half the circumference or more gives infinity."""
        return (
            2 * EARTH_RADIUS * np.sin(distance / (2 * EARTH_RADIUS))
            if distance < np.pi * EARTH_RADIUS
            else np.inf
        )

    def distance(self, chord: Array) -> Array:
        """Convert chords to great-circle distances."""
        if chord.max(initial=0) < _SHORT_CHORD:
            return _short_arcs(chord.ravel()).reshape(chord.shape)
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))

    def offsets(self, positions: Array, others: Array, axes: Array) -> Array:
        """Project `others` (place, neighbour, 3) on each place's tangent plane, as (2, place, neighbour)."""
        return np.einsum("pnc,apc->apn", others - positions[:, None], axes)


class PeriodicMetric(Metric):
    """Distances on a ring or a doubly periodic square. A position is (x, y) in m."""

    def __init__(self, grid: PeriodicGrid) -> None:
        super().__init__(grid)
        self._width = METRES_PER_DEGREE * grid.width
        self.dimensions = 2 - grid.is_ring

    def positions(self, latitude: Array, longitude: Array) -> Array:
        plane = np.stack([longitude, latitude * (self.dimensions > 1)], axis=-1)
        return METRES_PER_DEGREE * plane % self._width % self._width  # One % alone can round up to the width.

    def axes(self, latitude: Array, longitude: Array) -> Array:
        return np.broadcast_to(np.eye(2)[:, None], (2, latitude.size, 2))

    def tree(self, positions: Array) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(positions, boxsize=self._width)

    def _search(self, sites: Array, reach: float) -> Callable[[Array], scipy.sparse.csr_array]:
        tree = self.tree(sites)

        def search(positions: Array) -> scipy.sparse.csr_array:
            near = self.tree(positions).sparse_distance_matrix(tree, reach, output_type="ndarray")
            return scipy.sparse.csr_array((near["v"], (near["i"], near["j"])), (len(positions), len(sites)))

        return search

    def chord(self, distance: float) -> float:
        return distance

    def distance(self, chord: Array) -> Array:
        return chord

    def offsets(self, positions: Array, others: Array, axes: Array) -> Array:
        half = self._width / 2
        return np.moveaxis((others - positions[:, None] + half) % self._width - half, -1, 0)


@kernel
def _short_arcs(chords: Array) -> Array:
    """Convert chords under `_SHORT_CHORD` to great-circle distances, by the series of arcsin."""
    arcs = np.empty(len(chords))
    for at in range(len(chords)):
        square, total = (chords[at] * (0.5 / EARTH_RADIUS)) ** 2, 0.0
        for term in _ARCSINE:
            total = total * square + term
        arcs[at] = chords[at] * total
    return arcs
