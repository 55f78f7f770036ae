"""What code from outside the package is told of a state: where each of its values stands."""

import functools

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.metric import Metric
from cycler_da.core.state.rows import rows_of
from cycler_da.core.state.space import Geometry


class StateLayout:
    """The meaning of each entry of a flat vector of gridded values.

    The fields stand end to end, each level by level, and each level has one value for every point.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, points = geometry, geometry.grid.size
        self.size: int = geometry.row_count * points
        self.fields: dict[str, slice] = {
            name: slice(rows.start * points, rows.stop * points) for name, rows in geometry.rows.items()
        }
        self.latitude, self.longitude = (angle.ravel() for angle in geometry.grid.coordinates)

    @functools.cached_property
    def pressure(self) -> Array:
        """Each entry's nominal pressure in Pa, or NaN in a field that has no levels."""
        return np.repeat([row.pressure for row in rows_of(self._geometry)], self.latitude.size)

    def split(self, values: Array) -> dict[str, Array]:
        """Views of a flat vector's fields by name, each as (level, point)."""
        return self._geometry.split(values)

    def distances(self, latitude: Array, longitude: Array, to: tuple[float, float]) -> Array:
        """The distance in m from each of some places `to` one latitude and longitude."""
        metric = Metric.of(self._geometry.grid)
        origin = metric.tree(metric.positions(*np.array(to, float)[:, None]))
        return metric.distance(origin.query(metric.positions(latitude, longitude))[0])
