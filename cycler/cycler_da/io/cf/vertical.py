"""A field's levels: pressure, sigma or hybrid, or a height just above the ground."""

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
_HIGHEST_SCREEN = 15  # In m. A field any higher is not what a station measures.
# Pairs of hybrid coefficients by their usual names: at the levels, or at the interfaces between them.
_COEFFICIENTS = (("hyam", "hybm"), ("ap", "b"), ("hyai", "hybi"), ("ak", "bk"))


class Vertical(NamedTuple):
    """`levels` are in the file's order along `dim`. With none, `position` is the one near the surface."""

    dim: Hashable | None
    levels: Levels | None
    position: int | None = None
    surface_pressure: str = ""  # The variable that the levels' formula names.
    is_ground: bool = False  # At a height of zero, where a temperature is the skin's.


def read_vertical(
    dataset: xr.Dataset, variable: xr.DataArray, dims: set[Hashable], options: BackgroundOptions, origin: str
) -> Vertical | None:
    """From a coordinate along one of `dims`, or else a scalar one. None if nothing says."""
    listed = attribute(variable, "coordinates").split() or list(map(str, variable.coords))
    # A level that was picked out of many is a scalar coordinate, which no variable lists.
    owned = {name for own in dataset.variables.values() for name in attribute(own, "coordinates").split()}
    listed += [str(name) for name in variable.coords if name not in owned]
    for axis in coordinates_of(dataset, variable):
        along = axis.ndim == 1 and axis.dims[0] in dims
        if (along or (axis.ndim == 0 and axis.name in listed)) and axis.dtype.kind in "fiu":
            dim = axis.dims[0] if along else None
            if _is_height(axis) and axis.name != options.axes.level:
                heights = np.abs(np.atleast_1d(axis.values))
                lowest = int(np.where(heights > 0, heights, _HIGHEST_SCREEN).argmin())
                is_low = heights[lowest] <= _HIGHEST_SCREEN and "depth" not in plain(axis.name)
                return Vertical(dim, None, lowest if is_low else None, is_ground=not heights[lowest])
            terms = dict(re.findall(r"(\w+):\s*(\S+)", attribute(axis, "formula_terms")))
            if levels := _levels(dataset, variable, axis, terms, options, origin):
                return Vertical(dim, levels, surface_pressure=terms.get("ps", ""))
    return None


def _is_height(axis: xr.DataArray) -> bool:
    return plain(attribute(axis, "units")) in ("m", "meter", "meters", "metre", "metres") and (
        axis.ndim > 0 or "height" in plain(axis.name)
    )


def _levels(
    dataset: xr.Dataset,
    variable: xr.DataArray,
    axis: xr.DataArray,
    terms: dict[str, str],
    options: BackgroundOptions,
    origin: str,
) -> Levels | None:
    values, units = np.atleast_1d(axis.values).astype(float), plain(attribute(axis, "units"))
    words = "_".join(labels_of(axis))
    is_level = axis.name == options.axes.level or _LEVEL_NAMES.fullmatch(plain(axis.name))
    if not (is_level or units in _PRESSURE_UNITS or re.search("hybrid|sigma|air_pressure", words)):
        return None
    if options.level_units:
        units = options.level_units.lower()
    elif "hybrid" in words or "model_level" in words or terms.keys() & {"a", "ap"}:
        units = "hybrid"
    elif units not in _PRESSURE_UNITS:
        is_count = values.size > 1 and np.all(np.abs(np.diff(values)) == 1) and values.max() < 300
        by_size = "sigma" if values.max() <= 1.001 else "hpa" if values.max() < 2000 else "pa"
        units = "hybrid" if is_count else by_size
    if units == "hybrid":
        levels = _hybrid(dataset, variable, values, terms)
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
    units = attribute(variable, "units")
    return variable.values.astype(float) * (
        conversion(units, "Pa")[0] if plain(units) in _PRESSURE_UNITS else 1
    )


def _hybrid(
    dataset: xr.Dataset, variable: xr.DataArray, values: Array, terms: dict[str, str]
) -> Levels | None:
    if "GRIB_pv" in variable.attrs:
        a, b = np.split(np.asarray(variable.attrs["GRIB_pv"], float), 2)
        return _at_levels(a, b, values, True)
    for names in [(terms.get("ap") or terms.get("a"), terms.get("b")), *_COEFFICIENTS]:
        if all(name in dataset.variables for name in names):
            a, b = np.atleast_1d(_pascals(dataset[names[0]])), np.atleast_1d(dataset[names[1]].values)
            if a.max() < 1:  # Fractions of a reference pressure.
                reference = next((name for name in (terms.get("p0"), "P0", "p0") if name in dataset), None)
                a = a * (_pascals(dataset[reference]) if reference else 1e5)
            if a.ndim == 1 and a.shape == b.shape:
                return _at_levels(
                    a, b.astype(float), values, names in _COEFFICIENTS[2:] and a.size != values.size
                )
    return None


def _at_levels(a: Array, b: Array, values: Array, at_interfaces: bool) -> Levels | None:
    """Coefficients are either in step with the levels, or for all of a model whose levels count from 1."""
    if at_interfaces:
        a, b = (a[1:] + a[:-1]) / 2, (b[1:] + b[:-1]) / 2
    are_level_numbers = (
        np.array_equal(values, values.round()) and values.min() >= 1 and values.max() <= a.size
    )
    if are_level_numbers and (at_interfaces or a.size != values.size):
        return Levels(a, b)[values.astype(int) - 1]
    return Levels(a, b) if a.size == values.size else None
