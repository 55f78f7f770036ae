"""Reading the global model's boundary conditions from users' files onto its grid.

The shapes of the results are those that `Surface` documents.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.spatial
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.surface import cell_means
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.variables import OZONE
from cycler_da.io.cf import ozone
from cycler_da.io.cf.attributes import attribute, labels_of, plain
from cycler_da.io.cf.quantities import to_si, without_fill
from cycler_da.io.climatology import Climatology, climatology

_SST, _ALTITUDE = "sea_surface_temperature", "surface_altitude"
_SST_NAMES = "|".join([_SST, *FIELDS[_SST].names.split(), "sstk", "tosbcs", "sst_cpl"])
_DEVIATION_NAMES = (
    "sdor|sdfor|sgh|stddev|oro_?std|sso_stdh|.*(standard_deviation|std_?dev).*(orog|topo|height|elev).*"
)
_HEIGHT_NAMES = "|".join([_ALTITUDE, *FIELDS[_ALTITUDE].names.split(), "z|hgt|height|elev(ation)?|altitude"])
_COLDEST_READING = -90  # Lower numbers mark land or ice, in any unit.
_POINTS_PER_CELL = 2  # The fewest points across a model cell that give the orography a variance there.


def read_sea_temperature(path: Path, grid: LatLonGrid) -> Array:
    """Read sea-surface temperature in K, as (month, latitude, longitude) with 1 or 12 months."""
    with climatology(path, [_named(_SST_NAMES)], "sea-surface temperature", "sst") as file:
        file.require_globe(55)
        months = []
        for values, *_ in file.months():
            is_kelvin = np.any((values > 200) & (values < 400))  # Then a zero marks land too.
            sea = np.where((values < _COLDEST_READING) | (is_kelvin & (values == 0)), np.nan, values)
            unit = attribute(file.variable, "units") or ("K" if is_kelvin else "degC")
            months.append(_on_grid(file, _in_si(file, sea, _SST, unit), grid))
    return np.array(months)


def read_ozone(path: Path, grid: LatLonGrid) -> tuple[Array, Array]:
    """Read an ozone climatology: pressures in Pa, and kg/kg as (month, level, latitude, longitude).

    A level that lacks any month is left out. A zonal mean keeps a single column.
    """
    with climatology(path, [ozone.is_ozone], "ozone", "o3") as file:
        if file.pressure.size < 2:
            raise file.refusal("is not on pressure levels", "give two or more, on an axis with units of hPa")
        file.require_globe(70)
        months = []
        unit = ozone.stated_unit(file.variable)
        for values in file.months():
            levels = np.maximum(_in_si(file, values, OZONE, unit), 0)
            months.append([_on_grid(file, level, grid) for level in levels])
    field: Array = np.array(months)[..., : 1 if file.is_zonal else None]
    is_complete = np.isfinite(field).all(axis=(0, 2, 3))
    if is_complete.sum() < 2:
        raise file.refusal("has values all year on fewer than two levels", "fill its gaps")
    return file.pressure[is_complete], field[:, is_complete]


def read_subgrid_orography(path: Path, grid: LatLonGrid) -> Array:
    """Return the standard deviation of the orography within each of the model's cells, in m.

    The file holds either a finer orography, or a standard deviation, which is averaged as a variance. Gaps
    and the sea floor count as sea level.
    """
    is_deviation = _named(_DEVIATION_NAMES)
    what = "orography, nor its standard deviation"
    with climatology(path, [is_deviation, _is_orography], what, "orog' or 'sdor") as file:
        file.require_globe(75)
        values = without_fill(next(file.months())[0], _ALTITUDE)
        unit = attribute(file.variable, "units")
    if is_deviation(file.variable) and plain(unit) in ("~", "1", "dimensionless", "numeric"):  # ECMWF's.
        unit = "m"
    heights = np.nan_to_num(_in_si(file, np.maximum(values, 0), _ALTITUDE, unit))
    mean, mean_square = cell_means(np.array([heights, heights**2]), file.latitudes, file.longitudes, grid)
    if is_deviation(file.variable):
        return np.sqrt(mean_square)
    spacing = np.median(np.diff(file.longitudes))
    cell = 360 / grid.shape[1]
    if spacing * _POINTS_PER_CELL > 1.001 * cell:
        cause = f"has a spacing of {spacing:.2g}°, too coarse to vary within the model's cells of {cell:.2g}°"
        raise file.refusal(cause, "give a finer orography, or its standard deviation as 'sdor'")
    return np.sqrt(np.maximum(mean_square - mean**2, 0))


def _named(pattern: str) -> Callable[[xr.DataArray], bool]:
    """Make a test of whether a variable's name, standard name or long name matches `pattern`."""
    return lambda variable: any(re.fullmatch(pattern, label) for label in labels_of(variable))


def _is_orography(variable: xr.DataArray) -> bool:
    """Whether a variable is the surface height. Heights aloft have the same names, but have levels."""
    is_aloft = attribute(variable, "GRIB_typeOfLevel").startswith("isobaric")
    return _named(_HEIGHT_NAMES)(variable) and sum(size > 1 for size in variable.shape) <= 2 and not is_aloft


def _in_si(file: Climatology, values: Array, name: str, unit: str) -> Array:
    """Convert the field `name` from `unit` to SI, with NaN for fill values."""
    if not np.isfinite(values := without_fill(values, name)).any():
        raise file.refusal("has a field with no values", "fill it")
    try:
        factor, offset = to_si(values, name, unit, str(file.label), str(file.path), None)
    except InputError as error:  # Its last advice is a `background` key, which does not apply to this file.
        raise InputError(str(error).partition(", or add to the config")[0]) from None
    return values * factor + offset


def _on_grid(file: Climatology, values: Array, grid: LatLonGrid) -> Array:
    """Average a field over each of the model's cells, leaving out NaN.

    A cell with no value takes the nearest cell's mean. The result is all NaN if the field is.
    """
    values_and_mask = np.array([np.nan_to_num(values), np.isfinite(values)])
    total, coverage = cell_means(values_and_mask, file.latitudes, file.longitudes, grid)
    means = np.divide(total, coverage, out=np.full(grid.shape, np.nan), where=coverage > 0)
    if (gaps := np.isnan(means)).any() and not gaps.all():
        points = unit_vectors(*grid.coordinates)
        means[gaps] = means[~gaps][scipy.spatial.KDTree(points[~gaps]).query(points[gaps])[1]]
    return means
