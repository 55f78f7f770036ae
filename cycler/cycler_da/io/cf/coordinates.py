"""Latitude and longitude as the coordinates of a dataset that is being written."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import Grid

LATITUDE_ATTRIBUTES = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE_ATTRIBUTES = {"standard_name": "longitude", "units": "degrees_east"}


def latlon_axes(grid: Grid) -> tuple[Array, Array] | None:
    """Return the latitude of each row and the unwrapped longitude of each column, in degrees.

    Returns None for a projected or curvilinear grid, whose rows and columns are not parallels and meridians.
    """
    latitude, longitude = grid.coordinates
    if np.ptp(latitude, axis=1).any() or np.ptp(longitude, axis=0).any():
        return None
    return latitude[:, 0], np.unwrap(longitude[0], period=360)
