"""From named columns, in the wide layout or the long, to observations. CSV and NetCDF share this."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycler_da.base.arrays import Array, Mask, group_numbers
from cycler_da.base.errors import InputError, suggest
from cycler_da.base.times import parse_time
from cycler_da.base.units import conversion
from cycler_da.base.variables import VARIABLES
from cycler_da.observations.table import LAND_TYPES, MARINE_TYPES, Observations, among

log = logging.getLogger(__name__)

REQUIRED = ("time", "latitude", "longitude")
TEXT = ("time", "type", "station", "variable", "units")
_PLACE_UNITS = {
    "latitude": "degree",
    "longitude": "degree",
    "elevation": "m",
    "pressure": "Pa",
    "height": "m",
}
_LONG = ("variable", "value", "error", "units")
_ALIASES = {
    **dict.fromkeys(["datetime", "date_time", "valid_time"], "time"),
    **dict.fromkeys(["station_id", "platform_id"], "station"),
    **dict.fromkeys(["lon", "long"], "longitude"),
    **dict.fromkeys(["surface_altitude", "station_elevation"], "elevation"),
    "lat": "latitude",
    "air_pressure": "pressure",
    "altitude": "height",
    "unit": "units",
}
MISSING_MARKS = ("", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "M", "-", "--", "?")


class Column(NamedTuple):
    """`label` is the file's own name for it, and `unit` is empty where the file gives none."""

    label: str
    unit: str
    values: pd.Series


@dataclass(frozen=True)
class Sheet:
    """Columns by standard name. `where` says where in the file a row is, as in "line 12"."""

    path: Path
    columns: dict[str, Column]
    where: Callable[[int], str]
    decimal_comma: bool = False

    def refuse(self, name: str, bad: Mask, reason: str) -> InputError:
        return InputError(
            f"{self.path}, {self.where(int(bad.argmax()))}: {self.columns[name].label}: {reason}"
        )


def standard_name(label: str) -> str:
    name = re.sub(r"[\s\-]+", "_", label.strip().lower())
    return _ALIASES.get(name, name)


def is_known(name: str) -> bool:
    return name in (*TEXT, *_PLACE_UNITS, *_LONG) or name.removesuffix("_error") in VARIABLES


def tabulate(sheet: Sheet) -> Observations:
    if absent := [name for name in REQUIRED if name not in sheet.columns]:
        raise InputError(f"{sheet.path}: has no {absent[0]} column; it needs {', '.join(REQUIRED)}")
    place: dict[str, Any] = {
        "time": _times(sheet),
        "type": _text(sheet, "type", lambda name: name.lower() or "unknown"),
        "station": _text(sheet, "station", str),
    }
    place |= {name: _numbers(sheet, name, unit) for name, unit in _PLACE_UNITS.items()}
    # Surface reports have no level, whatever fill value stands for it.
    surface = among(place["type"], (*LAND_TYPES, *MARINE_TYPES))
    place["height"][surface & ~(np.abs(place["height"] - 4000) < 4900)] = np.nan
    place["pressure"][(surface | ~np.isnan(place["height"])) & ~(np.abs(place["pressure"] - 6e4) < 6e4)] = (
        np.nan
    )
    place["elevation"][~(np.abs(place["elevation"] - 4200) < 4700)] = np.nan
    return (_long if {"variable", "value"} <= sheet.columns.keys() else _wide)(sheet, place)


def _long(sheet: Sheet, place: dict[str, Any]) -> Observations:
    variable, units = _text(sheet, "variable", standard_name), _text(sheet, "units", str)
    numbers = {name: _numbers(sheet, name) for name in ("value", "error")}
    headed = {name: sheet.columns[name].unit if name in sheet.columns else "" for name in numbers}
    if any(headed.values()) or any(units.categories):
        kinds = group_numbers(variable.codes, units.codes)
        for first in np.unique(kinds, return_index=True)[1]:
            if known := VARIABLES.get(variable[first]):
                rows, unit = kinds == kinds[first], units[first] or headed["value"]
                factor, offset = _conversion(sheet, "value", unit, known.units)
                numbers["value"][rows] = numbers["value"][rows] * factor + offset * (not known.is_difference)
                numbers["error"][rows] *= _conversion(sheet, "error", headed["error"] or unit, known.units)[0]
    return Observations.build(**place, **numbers, variable=variable)


def _wide(sheet: Sheet, place: dict[str, Any]) -> Observations:
    names = [name for name in sheet.columns if name in VARIABLES]
    unknown = [name for name in sheet.columns if not is_known(name)]
    if not names:
        hint = f"'{unknown[0]}' is not one; {suggest(unknown[0], VARIABLES)}" if unknown else "add one"
        raise InputError(
            f"{sheet.path}: has no column named for a variable, nor `variable` and `value`; {hint}"
        )
    if unknown:
        labels = ", ".join(f"'{sheet.columns[name].label}'" for name in unknown)
        log.warning("%s: not read, as they name no known variable: %s", sheet.path, labels)
    values = np.array([_numbers(sheet, name, VARIABLES[name].units) for name in names])
    errors = np.array([_errors(sheet, name) for name in names])
    if "geopotential_height" in names:  # With no pressure beside it, it says where the other values are.
        height = values[names.index("geopotential_height")]
        places = np.isnan(place["pressure"]) & ~np.isnan(height) & (np.isfinite(values).sum(axis=0) > 1)
        place["height"] = np.where(places & np.isnan(place["height"]), height, place["height"])
        height[places] = np.nan
    row, column = np.nonzero(~np.isnan(values.T))
    return Observations.build(
        **{name: given[row] for name, given in place.items()},
        variable=pd.Categorical.from_codes(column, names),
        value=values[column, row],
        error=errors[column, row],
    )


def _errors(sheet: Sheet, name: str) -> Array:
    """An error with no unit of its own has its value's."""
    own = sheet.columns.get(f"{name}_error", sheet.columns[name]).unit
    factor = _conversion(sheet, f"{name}_error", own or sheet.columns[name].unit, VARIABLES[name].units)[0]
    return factor * _numbers(sheet, f"{name}_error")


def _conversion(sheet: Sheet, name: str, unit: str, target: str) -> tuple[float, float]:
    try:
        return conversion(unit or target, target)
    except ValueError as error:
        label = sheet.columns[name].label if name in sheet.columns else name
        raise InputError(f"{sheet.path}: {label}: {error}; correct the unit") from None


def _numbers(sheet: Sheet, name: str, target: str | None = None) -> Array:
    if name not in sheet.columns:
        return np.full(len(sheet.columns["time"].values), np.nan)
    column = sheet.columns[name]
    values = column.values
    if values.dtype.kind not in "fiu":
        text = values.fillna("").astype(str).str.strip().str.replace("−", "-")
        text = text.mask(text.isin(MISSING_MARKS))
        values = pd.to_numeric(text.str.replace(",", ".") if sheet.decimal_comma else text, errors="coerce")
        if (bad := (values.isna() & text.notna()).to_numpy()).any():
            raise sheet.refuse(name, bad, f"'{text[bad].iloc[0][:40]}' is not a number; correct or empty it")
    numbers = values.to_numpy(float, na_value=np.nan, copy=True)
    if target is None:
        return numbers
    factor, offset = _conversion(sheet, name, column.unit, target)
    with np.errstate(over="ignore"):
        return numbers * factor + (0 if name in VARIABLES and VARIABLES[name].is_difference else offset)


def _text(sheet: Sheet, name: str, clean: Callable[[str], str]) -> pd.Categorical:
    if name not in sheet.columns:
        return pd.Categorical.from_codes(np.zeros(len(sheet.columns["time"].values), np.int8), [clean("")])
    codes, distinct = pd.factorize(sheet.columns[name].values)  # An empty cell gets −1: the last entry below.
    names = [clean(_as_text(entry).strip()) for entry in [*distinct, ""]]
    merged, categories = pd.factorize(np.array(names, object))
    return pd.Categorical.from_codes(merged[codes], categories)


def _as_text(entry: Any) -> str:
    if isinstance(entry, bytes):
        return entry.decode(errors="replace")
    return f"{entry:.0f}" if isinstance(entry, float) and entry.is_integer() else str(entry)


def _times(sheet: Sheet) -> Array:
    if (values := sheet.columns["time"].values).dtype.kind == "M":
        if values.isna().any():
            raise sheet.refuse("time", values.isna().to_numpy(), "is missing; give every row a time")
        return values.to_numpy("datetime64[s]")
    text = _text(sheet, "time", str).remove_unused_categories()
    times = []
    for entry in text.categories:
        try:
            times.append(parse_time(entry))
        except ValueError as error:
            raise sheet.refuse("time", np.asarray(text == entry), str(error)) from None
    return np.array(times, "datetime64[s]")[text.codes]
