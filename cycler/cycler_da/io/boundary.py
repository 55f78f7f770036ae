"""The global model's boundary conditions, from users' files to its grid: see `Surface` for their shapes."""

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

_SEA, _ALTITUDE = "sea_surface_temperature", "surface_altitude"
_SEA_NAMES = "|".join([_SEA, *FIELDS[_SEA].names.split(), "sstk", "tosbcs", "sst_cpl"])
_SPREAD_NAMES = (
    "sdor|sdfor|sgh|stddev|oro_?std|sso_stdh|.*(standard_deviation|std_?dev).*(orog|topo|height|elev).*"
)
_HEIGHT_NAMES = "|".join([_ALTITUDE, *FIELDS[_ALTITUDE].names.split(), "z|hgt|height|elev(ation)?|altitude"])
_COLDEST_READING = -90  # Lower numbers mark land or ice, in any unit.
_FINER = 2  # An orography must have this many points across a cell, to have a spread in it.


def read_sea_temperature(path: Path, grid: LatLonGrid) -> Array:
    with climatology(path, [_named(_SEA_NAMES)], "sea-surface temperature", "sst") as file:
        file.require_globe(55)
        months = []
        for values, *_ in file.months():
            is_kelvin = np.any((values > 200) & (values < 400))  # Then a zero marks land too.
            sea = np.where((values < _COLDEST_READING) | (is_kelvin & (values == 0)), np.nan, values)
            unit = attribute(file.variable, "units") or ("K" if is_kelvin else "degC")
            months.append(_on_grid(file, _in_si(file, sea, _SEA, unit), grid))
    return np.array(months)


def read_ozone(path: Path, grid: LatLonGrid) -> tuple[Array, Array]:
    """Levels that lack a month are left out. A zonal mean keeps a single column."""
    with climatology(path, [ozone.is_ozone], "ozone", "o3") as file:
        if file.pressure.size < 2:
            raise file.refusal("is not on pressure levels", "give two or more, on an axis with units of hPa")
        file.require_globe(70)
        months, unit = [], ozone.stated_unit(file.variable)
        for values in file.months():
            levels = np.maximum(_in_si(file, values, OZONE, unit), 0)
            months.append([_on_grid(file, level, grid) for level in levels])
    field: Array = np.array(months)[..., : 1 if file.is_zonal else None]
    if (held := np.isfinite(field).all(axis=(0, 2, 3))).sum() < 2:
        raise file.refusal("has values all year on fewer than two levels", "fill its gaps")
    return file.pressure[held], field[:, held]


def read_subgrid_orography(path: Path, grid: LatLonGrid) -> Array:
    """A standard deviation is averaged as a variance. Gaps and the sea floor count as sea level."""
    is_spread = _named(_SPREAD_NAMES)
    what = "orography, nor its standard deviation"
    with climatology(path, [is_spread, _is_ground], what, "orog' or 'sdor") as file:
        file.require_globe(75)
        values, unit = without_fill(next(file.months())[0], _ALTITUDE), attribute(file.variable, "units")
    if is_spread(file.variable) and plain(unit) in ("~", "1", "dimensionless", "numeric"):  # As ECMWF has it.
        unit = "m"
    heights = np.nan_to_num(_in_si(file, np.maximum(values, 0), _ALTITUDE, unit))
    mean, square = cell_means(np.array([heights, heights**2]), file.latitudes, file.longitudes, grid)
    if is_spread(file.variable):
        return np.sqrt(square)
    own, cell = np.median(np.diff(file.longitudes)), 360 / grid.shape[1]
    if own * _FINER > 1.001 * cell:
        cause = f"has a spacing of {own:.2g}°, too coarse to vary within the model's cells of {cell:.2g}°"
        raise file.refusal(cause, "give a finer orography, or its standard deviation as 'sdor'")
    return np.sqrt(np.maximum(square - mean**2, 0))


def _named(pattern: str) -> Callable[[xr.DataArray], bool]:
    return lambda variable: any(re.fullmatch(pattern, label) for label in labels_of(variable))


def _is_ground(variable: xr.DataArray) -> bool:
    """The same names serve for heights aloft, which have levels."""
    is_aloft = attribute(variable, "GRIB_typeOfLevel").startswith("isobaric")
    return _named(_HEIGHT_NAMES)(variable) and sum(size > 1 for size in variable.shape) <= 2 and not is_aloft


def _in_si(file: Climatology, values: Array, name: str, unit: str) -> Array:
    if not np.isfinite(values := without_fill(values, name)).any():
        raise file.refusal("has a field with no values", "fill it")
    try:
        factor, offset = to_si(values, name, unit, str(file.label), str(file.path), None)
    except InputError as error:  # Its last mend is a key of `background`, which says nothing of this file.
        raise InputError(str(error).partition(", or add to the config")[0]) from None
    return values * factor + offset


def _on_grid(file: Climatology, values: Array, grid: LatLonGrid) -> Array:
    """Each cell's mean of the values that it has, or else the nearest cell's. All NaN if there are none."""
    known = np.array([np.nan_to_num(values), np.isfinite(values)])
    total, share = cell_means(known, file.latitudes, file.longitudes, grid)
    means = np.divide(total, share, out=np.full(grid.shape, np.nan), where=share > 0)
    if (gaps := np.isnan(means)).any() and not gaps.all():
        places = unit_vectors(*grid.coordinates)
        means[gaps] = means[~gaps][scipy.spatial.KDTree(places[~gaps]).query(places[gaps])[1]]
    return means
