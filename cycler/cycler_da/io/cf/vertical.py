"""Reading a field's vertical coordinate: pressure, sigma or hybrid levels, or a height near the ground."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.levels import Levels
from cycler_da.core.units import conversion
from cycler_da.io.cf.attributes import attribute, coordinates_of, labels_of, plain
from cycler_da.io.options import BackgroundOptions

_PRESSURE_UNITS = ("pa", "hpa", "kpa", "mb", "mbar", "millibar", "millibars")
_LEVEL_NAMES = re.compile(
    r"(p_?|pressure_|model_|sigma_?)?lev(el)?s?\d*|isobaric.*|(air_)?pres(sure)?|p|sigma"
)
_HIGHEST_SCREEN_LEVEL = 15  # In m. Surface stations measure nothing higher.
# Common names of the hybrid coefficients: two pairs on full levels, and then two on half levels.
_COEFFICIENTS = (("hyam", "hybm"), ("ap", "b"), ("hyai", "hybi"), ("ak", "bk"))


class Vertical(NamedTuple):
    """A variable's vertical coordinate.

    `levels` are in the file's order along `dim`. On an axis of heights `levels` is None, and `position` is
    the index of the screen level, or None if no height is low enough.
    """

    dim: Hashable | None
    levels: Levels | None
    position: int | None = None
    surface_pressure: str = ""  # The `ps` variable in the coordinate's `formula_terms`.
    is_ground: bool = False  # The height is zero, so a temperature is the skin temperature.


def read_vertical(
    dataset: xr.Dataset, variable: xr.DataArray, dims: set[Hashable], options: BackgroundOptions, origin: str
) -> Vertical | None:
    """Read a variable's vertical coordinate, which lies along one of `dims` or is a scalar.

    Returns None if the variable has no vertical coordinate.
    """
    listed = attribute(variable, "coordinates").split() or list(map(str, variable.coords))
    # A level that was picked out of many is a scalar coordinate, which no variable lists.
    listed_anywhere = {
        name for other in dataset.variables.values() for name in attribute(other, "coordinates").split()
    }
    listed += [str(name) for name in variable.coords if name not in listed_anywhere]
    for axis in coordinates_of(dataset, variable):
        is_along_dims = axis.ndim == 1 and axis.dims[0] in dims
        if (is_along_dims or (axis.ndim == 0 and axis.name in listed)) and axis.dtype.kind in "fiu":
            dim = axis.dims[0] if is_along_dims else None
            if _is_height(axis) and axis.name != options.axes.level:
                heights = np.abs(np.atleast_1d(axis.values))
                lowest = int(np.where(heights > 0, heights, _HIGHEST_SCREEN_LEVEL).argmin())
                is_low = heights[lowest] <= _HIGHEST_SCREEN_LEVEL and "depth" not in plain(axis.name)
                return Vertical(dim, None, lowest if is_low else None, is_ground=not heights[lowest])
            terms = dict(re.findall(r"(\w+):\s*(\S+)", attribute(axis, "formula_terms")))
            if levels := _read_levels(dataset, variable, axis, terms, options, origin):
                return Vertical(dim, levels, surface_pressure=terms.get("ps", ""))
    return None


def _is_height(axis: xr.DataArray) -> bool:
    return plain(attribute(axis, "units")) in ("m", "meter", "meters", "metre", "metres") and (
        axis.ndim > 0 or "height" in plain(axis.name)
    )


def _read_levels(
    dataset: xr.Dataset,
    variable: xr.DataArray,
    axis: xr.DataArray,
    terms: dict[str, str],
    options: BackgroundOptions,
    origin: str,
) -> Levels | None:
    """Read `axis` as pressure, sigma or hybrid levels, or return None if it is not a level axis.

    `terms` are the axis's CF `formula_terms`. If no unit is stated, consecutive numbers are taken for model
    levels, and otherwise the size of the values decides between sigma, hPa and Pa.
    """
    values = np.atleast_1d(axis.values).astype(float)
    units = plain(attribute(axis, "units"))
    labels = "_".join(labels_of(axis))
    is_level = axis.name == options.axes.level or _LEVEL_NAMES.fullmatch(plain(axis.name))
    if not (is_level or units in _PRESSURE_UNITS or re.search("hybrid|sigma|air_pressure", labels)):
        return None
    if options.level_units:
        units = options.level_units.lower()
    elif "hybrid" in labels or "model_level" in labels or terms.keys() & {"a", "ap"}:
        units = "hybrid"
    elif units not in _PRESSURE_UNITS:
        are_level_numbers = values.size > 1 and np.all(np.abs(np.diff(values)) == 1) and values.max() < 300
        by_size = "sigma" if values.max() <= 1.001 else "hpa" if values.max() < 2000 else "pa"
        units = "hybrid" if are_level_numbers else by_size
    if units == "hybrid":
        levels = _hybrid_levels(dataset, variable, values, terms)
    elif units == "sigma":
        top = _pascals(dataset[terms["ptop"]]) if terms.get("ptop") in dataset.variables else 0.0
        levels = Levels(top * (1 - values), values)
    else:
        levels = Levels(values * conversion(units.replace("kpa", "kPa"), "Pa")[0], 0 * values)
    if levels is None:
        raise InputError(
            f"{origin}: '{axis.name}' numbers a model's levels, but their coefficients are not there; add "
            "them as `hyam` (Pa) and `hybm`, use the GRIB file, or correct background.level_units"
        )
    pressure = levels.nominal_pressure
    if not (pressure.min() > 0 and pressure.max() <= 1.2e5 and np.unique(pressure).size == values.size):
        raise InputError(
            f"{origin}: the levels '{axis.name}' ({values.min():g} to {values.max():g}) are not distinct "
            f"levels in {units}; say what they are in background.level_units"
        )
    return levels


def _pascals(variable: xr.DataArray) -> Array:
    """Return a variable's values, converted to Pa if its unit is one of pressure."""
    units = attribute(variable, "units")
    return variable.values.astype(float) * (
        conversion(units, "Pa")[0] if plain(units) in _PRESSURE_UNITS else 1
    )


def _hybrid_levels(
    dataset: xr.Dataset, variable: xr.DataArray, values: Array, terms: dict[str, str]
) -> Levels | None:
    """Find the coefficients of the hybrid levels p = a + b ps, or return None if the file has none."""
    if "GRIB_pv" in variable.attrs:
        a, b = np.split(np.asarray(variable.attrs["GRIB_pv"], float), 2)
        return _full_levels(a, b, values, True)
    for names in [(terms.get("ap") or terms.get("a"), terms.get("b")), *_COEFFICIENTS]:
        if all(name in dataset.variables for name in names):
            a = np.atleast_1d(_pascals(dataset[names[0]]))
            b = np.atleast_1d(dataset[names[1]].values)
            if a.max() < 1:  # Fractions of a reference pressure.
                reference = next((name for name in (terms.get("p0"), "P0", "p0") if name in dataset), None)
                a = a * (_pascals(dataset[reference]) if reference else 1e5)
            if a.ndim == 1 and a.shape == b.shape:
                at_interfaces = names in _COEFFICIENTS[2:] and a.size != values.size
                return _full_levels(a, b.astype(float), values, at_interfaces)
    return None


def _full_levels(a: Array, b: Array, values: Array, at_interfaces: bool) -> Levels | None:
    """Match hybrid coefficients to the level axis's `values`, or return None if they do not fit.

    Half-level coefficients are first averaged to full levels. The coefficients either run in step with the
    axis, or cover a whole model whose levels the axis numbers from 1.
    """
    if at_interfaces:
        a, b = (a[1:] + a[:-1]) / 2, (b[1:] + b[:-1]) / 2
    are_numbers = np.array_equal(values, values.round()) and values.min() >= 1 and values.max() <= a.size
    is_subset = are_numbers and a.size != values.size
    if is_subset or (at_interfaces and np.array_equal(np.sort(values), np.arange(a.size) + 1)):
        return Levels(a, b)[values.astype(int) - 1]
    return Levels(a, b) if a.size == values.size else None
