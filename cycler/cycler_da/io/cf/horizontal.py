"""Reading a file's horizontal grid.

Its axes are those that the config names, or else are found by CF attributes and then by common names.
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.regional import Locator, RegionalGrid, on_axes
from cycler_da.core.units import conversion
from cycler_da.io.cf.attributes import attribute, bare_variable, coordinate_names, plain, require_variable
from cycler_da.io.options import BackgroundOptions

_AXIS_LABELS = {
    "latitude": "latitude lat lats xlat nav_lat degrees_north degree_north degrees_n degree_n",
    "longitude": "longitude lon lons long xlong nav_lon degrees_east degree_east degrees_e degree_e",
    "y": "projection_y_coordinate grid_latitude rlat y geoy",
    "x": "projection_x_coordinate grid_longitude rlon x geox",
}
_FIGURE_OF_EARTH = {"earth_radius", "semi_major_axis", "crs_wkt", "spatial_ref", "reference_ellipsoid_name"}


class Horizontal(NamedTuple):
    """A file's horizontal grid, and the mapping between the grid's points and the file's.

    `dims` are the file's y and x dimensions. `rows` and `columns` give the file's index of each of the grid's
    rows and columns.
    """

    grid: Grid
    dims: tuple[Hashable, Hashable]
    rows: Indices
    columns: Indices
    # The grid's index of each of the file's columns. A file that repeats 0° at 360° has more than the grid.
    sources: Indices

    def read(self, variable: xr.Variable, position: Mapping[Hashable, int], levels: Indices) -> Array:
        """Read a variable at `position` as float64 (level, y, x), in the grid's order of rows and columns."""
        values = variable.isel(position, missing_dims="ignore").load().transpose(..., *self.dims).values
        return values.reshape(-1, *values.shape[-2:])[np.ix_(levels, self.rows, self.columns)].astype(float)


def plane(dataset: xr.Dataset, variable: xr.DataArray, options: BackgroundOptions) -> set[Hashable]:
    """Return the two horizontal dimensions of a variable, or an empty set if it has none."""
    for roles in (("latitude", "longitude"), ("y", "x")):
        y, x = (_find_axis(dataset, variable, role, options) for role in roles)
        if y is not None and x is not None and len(dims := {*y.dims, *x.dims}) == 2:
            return dims
    return set()


def read_horizontal(
    dataset: xr.Dataset, variable: xr.DataArray, options: BackgroundOptions, origin: str
) -> Horizontal:
    """Build the grid of a variable that has two horizontal dimensions.

    Latitudes and longitudes are used if the file has them, and otherwise its x and y axes and map projection.
    """
    for role in ("latitude", "longitude"):
        require_variable(dataset, getattr(options.axes, role), origin, f"axes.{role}")
    latitude, longitude, y, x = (_find_axis(dataset, variable, role, options) for role in _AXIS_LABELS)
    if min(variable.sizes[dim] for dim in plane(dataset, variable, options)) < 2:
        raise InputError(f"{origin}: '{variable.name}' has one row or column only; a grid needs two of each")
    if latitude is None or longitude is None:
        assert y is not None and x is not None  # Else the variable would have no plane.
        if projection := _projection(dataset, variable, options, origin):
            return _projected(y, x, *projection, origin)
        raise InputError(
            f"{origin}: nothing says where its axes '{y.name}' and '{x.name}' lie; add "
            "background.projection, or name its latitude and longitude under background.axes"
        )
    if not (np.all(np.abs(latitude.values) <= 90.001) and np.all(np.abs(longitude.values) <= 720)):
        raise InputError(
            f"{origin}: '{latitude.name}' and '{longitude.name}' are not all degrees on the Earth; correct "
            "them, or name others under background.axes"
        )
    if latitude.ndim == longitude.ndim == 1:
        return _regular(latitude, longitude, origin)
    latitude, longitude = xr.broadcast(latitude.reset_coords(drop=True), longitude.reset_coords(drop=True))
    for north, east in (latitude.dims, latitude.dims[::-1]):
        latitude_varies = np.ptp(latitude.values, latitude.get_axis_num(east)).any()
        longitude_varies = np.ptp(longitude.values, longitude.get_axis_num(north)).any()
        if not (latitude_varies or longitude_varies):
            return _regular(latitude.isel({east: 0}), longitude.isel({north: 0}), origin)
    return _curvilinear(latitude, longitude, y, x)


def _find_axis(
    dataset: xr.Dataset, variable: xr.DataArray, role: str, options: BackgroundOptions
) -> xr.DataArray | None:
    """Find a variable's coordinate for `role`, which is "latitude", "longitude", "y" or "x"."""
    configured = getattr(options.axes, role, None)
    candidates = list(coordinate_names(dataset, variable))
    for label in ("standard_name", "units", "_CoordinateAxisType", None, "axis"):
        for name in candidates:
            axis = dataset.variables[name]
            text = plain(attribute(axis, label) if label else name)
            # Rotated axes are often labelled as degrees north and east.
            rotated = attribute(axis, "standard_name").startswith("grid_") or name in ("rlat", "rlon")
            is_match = text in _AXIS_LABELS[role].split() and not (
                rotated and role in ("latitude", "longitude")
            )
            if (name == configured if configured else is_match) and axis.dtype.kind in "fiu" and axis.ndim:
                # WRF repeats its coordinates for each time.
                return bare_variable(dataset, name).isel(dict.fromkeys(axis.dims[:-2], 0))
    return None


def _sorted_axis(axis: xr.DataArray, origin: str, period: float | None = None) -> tuple[Array, Indices]:
    """Return an axis's distinct values in ascending order, and the file's index of each.

    `period` is 360 for longitudes, which are unwrapped so that they ascend across the date line.
    """
    values = axis.values.astype(float)
    if axis.dtype == np.float32:  # So that 45.1 is 45.1, and a report on the edge is inside.
        values = np.array([float(str(value)) for value in axis.values])
    wrapped = values if period is None else (values % period).round(6) % period
    distinct, order = np.unique(wrapped, return_index=True)
    if distinct.size < max(2, values.size - (3 if period else 0)) or not np.isfinite(distinct).all():
        raise InputError(f"{origin}: the axis '{axis.name}' has repeated or missing values; correct it")
    if period:  # The grid starts after the widest gap, wherever 0° and 180° fall.
        gaps = np.diff(distinct, prepend=distinct[-1] - period)
        first = gaps.argmax() if gaps.max() > 1.01 * np.median(gaps) else 0
        distinct, order = np.unwrap(np.roll(distinct, -first), period=period), np.roll(order, -first)
    return distinct, order


def _regular(latitude: xr.DataArray, longitude: xr.DataArray, origin: str) -> Horizontal:
    """Build a grid from 1-D latitudes and longitudes. It is global if its columns go evenly round."""
    north, rows = _sorted_axis(latitude, origin)
    east, columns = _sorted_axis(longitude, origin, 360)
    north = np.clip(north, -90, 90)
    grid: Grid
    if np.abs(east - east[0] - np.arange(east.size) * 360 / east.size).max() < 0.02 * 360 / east.size:
        grid = LatLonGrid.from_axes(north, east[0], east.size)
    else:
        latitudes, longitudes = np.meshgrid(north, east, indexing="ij")
        grid = RegionalGrid(
            latitudes, longitudes, on_axes(_unwrapped(lambda *place: place, east), north, east)
        )
    separation = (longitude.values[:, None] - east + 180) % 360 - 180
    return Horizontal(
        grid, (latitude.dims[0], longitude.dims[0]), rows, columns, np.abs(separation).argmin(axis=1)
    )


def _unwrapped(project: Locator, east: Array) -> Locator:
    """Wrap a projection so that its longitudes lie within 180° of the middle of the axis `east`."""
    west = (east[0] + east[-1]) / 2 - 180

    def nearest(latitude: Array, longitude: Array) -> tuple[Array, Array]:
        y, x = project(latitude, longitude)
        return y, west + (x - west) % 360

    return nearest


def _curvilinear(
    latitude: xr.DataArray, longitude: xr.DataArray, y: xr.DataArray | None, x: xr.DataArray | None
) -> Horizontal:
    """Build a right-handed grid from 2-D latitudes and longitudes.

    The file's positions are trusted over its grid mapping, which often omits the figure of the Earth.
    """
    dims = latitude.dims
    rows, columns = map(np.arange, latitude.shape)
    if y is not None and x is not None and y.ndim == x.ndim == 1 and {*y.dims, *x.dims} == set(dims):
        dims = (*y.dims, *x.dims)
        rows, columns = np.argsort(y.values), np.argsort(x.values)
    elif plain(dims[0]) in ("x", "west_east", "rlon", "i", "nx"):
        dims, rows, columns = dims[::-1], columns, rows

    def grid() -> RegionalGrid:
        kept = np.ix_(rows, columns)
        north, east = (axis.transpose(*dims).values.astype(float)[kept] for axis in (latitude, longitude))
        return RegionalGrid(north, east)

    if not grid().is_right_handed:
        rows = rows[::-1]
    return Horizontal(grid(), (dims[0], dims[1]), rows, columns, np.argsort(columns))


def _projection(
    dataset: xr.Dataset, variable: xr.DataArray, options: BackgroundOptions, origin: str
) -> tuple[Locator, Locator, bool] | None:
    """Set up the map projection from the config or the CF grid mapping, or return None if neither has one.

    Returns the map from (latitude, longitude) to (y, x), its inverse, and whether y and x are angles, as they
    are on a rotated pole.
    """
    mapping_name = attribute(variable, "grid_mapping").partition(":")[0]
    grid_mappings = [item for item in dataset.variables.values() if "grid_mapping_name" in item.attrs]
    grid_mappings = [dataset.variables[mapping_name]] if mapping_name in dataset.variables else grid_mappings
    if not (options.projection or grid_mappings):
        return None
    import pyproj  # Slow to load, and most files never need it.

    try:
        if options.projection:
            crs = pyproj.CRS(options.projection)
        else:
            attributes = dict(grid_mappings[0].attrs)
            sphere = {} if attributes.keys() & _FIGURE_OF_EARTH else {"earth_radius": EARTH_RADIUS}
            crs = pyproj.CRS.from_cf(attributes | sphere)
        earth = crs.source_crs if crs.is_geographic and crs.source_crs else crs.geodetic_crs
        transformer = pyproj.Transformer.from_crs(earth, crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{origin}: its map projection cannot be set up ({str(error)[:120]}); give it as a PROJ string "
            "in background.projection"
        ) from None

    def locator(direction: str) -> Locator:
        return lambda y, x: transformer.transform(x, y, direction=direction)[::-1]

    return locator("FORWARD"), locator("INVERSE"), crs.is_geographic


def _projected(
    y: xr.DataArray, x: xr.DataArray, project: Locator, unproject: Locator, is_angular: bool, origin: str
) -> Horizontal:
    """Build a grid from 1-D y and x axes and their map projection."""
    north, rows = _sorted_axis(y, origin)
    east, columns = _sorted_axis(x, origin, 360 if is_angular else None)
    if is_angular:
        project = _unwrapped(project, east)
    else:
        try:
            north, east = (
                values * conversion(attribute(axis, "units") or "m", "m")[0]
                for values, axis in ((north, y), (east, x))
            )
        except ValueError as error:
            raise InputError(f"{origin}: '{x.name}': {error}; correct its units attribute") from None
    latitude, longitude = unproject(*np.meshgrid(north, east, indexing="ij"))
    if not np.isfinite(latitude + longitude).all() or columns.size < x.size:
        raise InputError(f"{origin}: its axes run off the Earth; check their units, and the projection")
    grid = RegionalGrid(latitude, longitude, on_axes(project, north, east))
    return Horizontal(grid, (y.dims[0], x.dims[0]), rows, columns, np.argsort(columns))
