"""Copying a NetCDF file with some variables changed. The others keep their types, attributes and bits."""

import logging
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from cycler_da.io.formats import netcdf_writing
from cycler_da.io.netcdf import Changes, Selection

log = logging.getLogger(__name__)

# An analysis may leave the range that a packed variable can hold, so it is stored unpacked.
_PACKING = ("scale_factor", "add_offset", "_Unsigned", "missing_value", "_FillValue")
_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range")


def copy(source: Path, target: Path, group: str, selection: Selection, changes: Changes) -> None:
    """Copy `source` to `target`, cut to `selection` and with `changes` replacing variables.

    The names in `selection` and `changes` are looked up from `group`. Each selected slice has length one.
    """
    with netCDF4.Dataset(source) as old, netcdf_writing.created(target, old.data_model) as new:
        old.set_auto_maskandscale(False)
        old.set_auto_chartostring(False)
        analysed = old if group == "/" else old[group]
        cuts = {_identity(_dimension(analysed, str(name))): part for name, part in selection.items()}
        _copy_group(old, new, cuts, {(analysed.path, name): variable for name, variable in changes.items()})


def _dimension(group: Any, name: str) -> Any:
    """Find a dimension by name, in a group or the nearest of its ancestors."""
    return group.dimensions[name] if name in group.dimensions else _dimension(group.parent, name)


def _identity(dimension: Any) -> tuple[str, str]:
    """Return a key that tells a dimension from its namesakes in other groups."""
    return dimension.group().path, dimension.name


def _copy_group(old: Any, new: Any, cuts: dict[Any, slice], changes: dict[Any, xr.Variable]) -> None:
    """Copy a group and its subgroups. `cuts` and `changes` are keyed by (group's path, name)."""
    new.setncatts(old.__dict__)
    for name, dimension in old.dimensions.items():
        size = 1 if _identity(dimension) in cuts else len(dimension)
        new.createDimension(name, None if dimension.isunlimited() else size)
    for name, variable in old.variables.items():
        if not (isinstance(variable.datatype, np.dtype) or variable.dtype is str):
            log.warning("'%s' is of a type that its file defines for itself, and is not copied", name)
            continue
        attributes = dict(variable.__dict__)
        dtype = variable.dtype
        if (change := changes.get((old.path, name))) is None:
            values = variable[
                tuple(cuts.get(_identity(dim), slice(None)) for dim in variable.get_dims()) or ...
            ]
        else:
            values, dtype, attributes = _encoded(change.values, variable, attributes)
        filters = variable.filters() or {}
        compression = {"zlib": True, "complevel": 1, "shuffle": True} if filters.get("zlib") else {}
        created = new.createVariable(
            name, dtype, variable.dimensions, fill_value=attributes.pop("_FillValue", None), **compression
        )
        created.set_auto_maskandscale(False)
        created.set_auto_chartostring(False)
        created.setncatts(attributes)
        if np.size(values):
            created[tuple(slice(0, size) for size in np.shape(values)) or ...] = values
    for name, subgroup in old.groups.items():
        _copy_group(subgroup, new.createGroup(name), cuts, changes)


def _encoded(values: Any, variable: Any, attributes: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """Return the values, type and attributes with which to store a changed variable, always unpacked."""
    attributes = {name: value for name, value in attributes.items() if name not in _RANGES}
    is_packed = attributes.keys() & {"scale_factor", "add_offset"}
    if variable.dtype.kind == "f" and not is_packed:
        fill = np.ravel(attributes.get("_FillValue", attributes.get("missing_value", np.nan)))[0]
        return np.where(np.isnan(values), fill, values), variable.dtype, attributes
    attributes = {name: value for name, value in attributes.items() if name not in _PACKING}
    if values.ndim < 2:  # A time, which needs every digit and has no gaps.
        return values, np.float64, attributes
    return values, np.float32, attributes | {"_FillValue": np.float32(np.nan)}
