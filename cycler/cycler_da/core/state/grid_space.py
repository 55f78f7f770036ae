"""A state that is simply its fields' values on a grid, as a user's file has them."""

import functools
from collections.abc import Mapping

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.geometry.regrid import spline_weights
from cycler_da.core.linear.operator import LinearOperator, identity
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.state.space import Geometry

_VALUES_PER_CHUNK = 1_000_000


class GridSpace:
    """The space of states that are flat arrays of gridded values, as (row, y, x)."""

    def __init__(self, geometry: Geometry, positions: tuple[Array, Array] | None = None) -> None:
        """A coarsened space has `positions`: its rows and columns as fractional indices of the fine grid."""
        self.geometry, self.positions = geometry, positions
        self.size = geometry.row_count * geometry.grid.size

    @property
    def truncation(self) -> int:
        """The highest zonal wavenumber that a global grid resolves, or 0 for a regional grid."""
        grid = self.geometry.grid
        return (grid.shape[1] - 1) // 2 if grid.is_periodic else 0

    @property
    def to_grid(self) -> LinearOperator:
        return identity(self.size)

    to_state = to_grid

    @functools.cached_property
    def error_scale(self) -> Array:
        sizes = np.ones(self.geometry.row_count)
        for name, rows in self.geometry.rows.items():
            sizes[rows] = FIELDS[name].error if name in FIELDS else 1
        return sizes.repeat(self.geometry.grid.size)

    def from_grid(self, fields: Mapping[str, Array]) -> Array:
        state = np.zeros(self.size)
        for name, values in self.geometry.split(state).items():
            values[:] = np.reshape(fields[name], values.shape) if name in fields else 0
        return state

    def at_truncation(self, truncation: int) -> "GridSpace":
        """Return this space unchanged: the covariance leaves out the short waves, and the grid stays."""
        return self

    def coarsened(self, stride: int) -> "GridSpace":
        """Return the space on a grid whose points are about `stride` apart."""
        if stride < 2:
            return self
        grid, rows, columns = self.geometry.grid.coarsened(stride)
        return GridSpace(Geometry(grid, self.geometry.levels, self.geometry.rows), (rows, columns))

    def transfer(self, other: "GridSpace") -> LinearOperator:
        """Return the cubic-spline interpolation from a coarsened space to the space that it came from."""
        if self.positions is None or other.positions is not None:
            return identity(self.size)
        grid = other.geometry.grid
        north = spline_weights(self.positions[0], None)(np.arange(grid.shape[0]))
        period = grid.shape[1] if grid.is_periodic else None
        east = spline_weights(self.positions[1], period)(np.arange(grid.shape[1]))
        chunks = split(self.geometry.row_count, _VALUES_PER_CHUNK // grid.size)

        def product(left: Array, right: Array, values: Array) -> Array:
            fields = values.reshape(-1, left.shape[1], right.shape[0])
            result = np.empty((len(fields), left.shape[0], right.shape[1]))
            map_chunks(lambda part: np.matmul(left @ fields[part], right, out=result[part]), chunks)
            return result.ravel()

        return LinearOperator(
            (other.size, self.size),
            functools.partial(product, north, east.T),
            functools.partial(product, north.T, east),
        )
