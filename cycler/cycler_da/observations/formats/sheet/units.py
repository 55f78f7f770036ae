"""Checking or inferring a column's unit from its values, and converting the values to SI."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.text import excerpt
from cycler_da.core.units import conversion
from cycler_da.core.variables import VARIABLES
from cycler_da.observations.formats.sheet.columns import mapping_text
from cycler_da.observations.formats.sheet.names import PLACE_UNITS, si_unit

# The units that people give each kind of quantity in, with SI first.
_CANDIDATE_UNITS = {
    "K": ("K", "degC", "degF"),
    "Pa": ("Pa", "hPa", "kPa", "inHg"),
    "m s-1": ("m/s", "knot", "km/h", "mph"),
    "kg kg-1": ("kg/kg", "g/kg"),
    "mol m-2": ("mol m-2", "DU"),
    "relative_humidity": ("fraction", "%"),
    "dew_point_depression": ("K", "degF"),
    "pressure": ("Pa", "hPa"),
}
# Single values may lie below these ranges, but hardly a whole column. Each lower bound is what the highest
# possible value would become in the wrong unit.
_TYPICAL_RANGES = {
    "relative_humidity": (0.011, 1.1),
    "specific_humidity": (4.5e-5, 0.045),
    "pressure": (1100, 120_000),
}
_BULK = 0.9
_FILLS = np.array([999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 32767])
_NEGATIVE_FILLS = np.array([*-_FILLS, -32768, -777777, -888888])
_FILLS_OF_TEMPERATURE = np.array([-99.9, -99.99])


class ColumnValues(NamedTuple):
    """The numbers of one variable or coordinate, with its standard `name` and the file's `label`."""

    name: str
    label: str
    values: Array


def to_si(quantity: ColumnValues, unit: str) -> Array:
    """Convert the values to SI in place, leaving fill values for quality control to reject.

    A fill value is not converted, and becomes −9999 if it would pass for a possible value.
    """
    name, _, values = quantity
    factor, offset = scale(name, unit)
    rows = np.flatnonzero(_is_fill(quantity, unit))
    fills = values[rows]
    if name in VARIABLES:
        fills[(fills >= VARIABLES[name].lowest) & (fills <= VARIABLES[name].highest)] = -9999
    with np.errstate(over="ignore"):
        values *= factor
    if offset:
        values += offset
    values[rows] = fills
    return values


def errors_to_si(quantity: ColumnValues, unit: str) -> Array:
    """Convert observation errors to SI, with NaN for fill values."""
    values = quantity.values
    with np.errstate(over="ignore"):
        return np.where(np.isin(values, _FILLS[1:]), np.nan, values * scale(quantity.name, unit)[0])


def scale(name: str, unit: str) -> tuple[float, float]:
    """Return the factor and offset from `unit` to SI. A difference of temperatures has no offset."""
    factor, offset = conversion(unit or si_unit(name), si_unit(name))
    return factor, 0 if name in VARIABLES and VARIABLES[name].is_difference else offset


def infer(quantity: ColumnValues, likely: str = "") -> str:
    """Return the only unit in which the values are plausible, or `likely` if they are plausible in it.

    Raise ValueError if several units fit. If none fits, return `likely`, and leave the values to quality
    control.
    """
    candidates = _candidate_units(quantity.name)
    values = _informative_values(quantity, "") if candidates else np.array([])
    if not values.any():
        return likely
    misfits = {unit: _misfits(quantity.name, values, unit, typical=True) for unit in candidates}
    least = min(misfits.values())
    if quantity.name == "pressure" and misfits["hPa"] == least and not _reaches_troposphere(values):
        fitting = list(candidates)  # They may as well be the numbers of a model's levels.
    elif least == values.size:
        return likely
    else:  # A few gross errors rule out nothing.
        fitting = [unit for unit in candidates if misfits[unit] <= least + _tolerated_outliers(values.size)]
    if likely and scale(quantity.name, likely) in [scale(quantity.name, unit) for unit in fitting]:
        return likely
    if len(fitting) == 1:
        return fitting[0]
    raise ValueError(
        f"has no unit, and {_describe_values(values)} could be in {' or '.join(fitting)}; "
        + _remedy(quantity, fitting[0])
    )


def check(quantity: ColumnValues, unit: str, rows: int, trusted: bool) -> None:
    """Raise ValueError if most of the values are implausible in `unit` but plausible in another unit.

    `rows` is the size of the file: a handful of values in a large file may all be gross errors. A `trusted`
    unit is refused only for impossible values, and not for unlikely ones.
    """
    name = quantity.name
    # Polar and stratospheric air do have a specific humidity that is a thousandth of the usual.
    typical = not trusted and name != "specific_humidity"
    if not _candidate_units(name):
        return
    count = np.count_nonzero(~np.isnan(quantity.values))
    if count - _misfits(name, quantity.values, unit, typical) > (1 - _BULK) * count:
        return
    values = _informative_values(quantity, unit)
    if values.size < max(2, min(5, rows / 10)) or _misfits(name, values, unit, typical) < _BULK * values.size:
        return
    # A sounding in hPa may spend half of its levels above the usual range.
    most = (
        0.5 * values.size
        if name == "pressure"
        else (1 - _BULK) * values.size + _tolerated_outliers(values.size)
    )
    others = [other for other in _candidate_units(name) if _misfits(name, values, other, True) < most]
    if name == "pressure" and others == ["hPa"] and not _reaches_troposphere(values):
        return
    if others:
        stated = excerpt(unit) if unit else f"{si_unit(name)}, the unit when none is given"
        stated = (
            "as a fraction" if scale(name, unit) == (1, 0) and name == "relative_humidity" else f"in {stated}"
        )
        raise ValueError(
            f"{_describe_values(values)} cannot be {name} {stated}, but could be in {' or '.join(others)}; "
            + _remedy(quantity, others[0])
        )


def _candidate_units(name: str) -> tuple[str, ...]:
    return _CANDIDATE_UNITS.get(name) or _CANDIDATE_UNITS.get(si_unit(name), ())


def _tolerated_outliers(count: int) -> float:
    """Return how many of `count` values may be gross errors without ruling out a unit."""
    return max(0.05 * count, min(2, count / 2))


def _reaches_troposphere(hectopascals: Array) -> bool:
    return bool(np.quantile(hectopascals, _BULK) >= 200)


def _misfits(name: str, values: Array, unit: str, typical: bool) -> int:
    """Count the values that, in this unit, lie outside the possible range, or the `typical` one."""
    if typical and name in _TYPICAL_RANGES:
        lowest, highest = _TYPICAL_RANGES[name]
    else:
        lowest, highest = VARIABLES[name][1:3] if name in VARIABLES else (0, _TYPICAL_RANGES[name][1])
    factor, offset = scale(name, unit)
    outside = (values < (lowest - offset) / factor) | (values > (highest - offset) / factor)
    return int(np.count_nonzero(outside))


def _informative_values(quantity: ColumnValues, unit: str) -> Array:
    """Return the values that are evidence of the unit: not fill values, nor a zero humidity or level."""
    values = quantity.values
    keep = (
        (np.abs(values) < 1e19)
        & (values != -99)
        & ~_is_fill(quantity, unit or _candidate_units(quantity.name)[1])
    )
    return values[keep & (values != 0)] if quantity.name in _TYPICAL_RANGES else values[keep]


def _is_fill(quantity: ColumnValues, unit: str) -> Mask:
    """Return a mask of conventional fill values, such as 9999, that cannot be measurements in this unit."""
    name, _, values = quantity
    fills: list[ArrayLike] = [_NEGATIVE_FILLS, _FILLS_OF_TEMPERATURE if si_unit(name) == "K" else []]
    if si_unit(name) not in ("Pa", "m"):
        fills.append(_FILLS)
    elif name not in PLACE_UNITS or name == "elevation":
        # 999 hPa, 9999 m and 99999 Pa are measured every day.
        fills.append(_FILLS[_FILLS >= 9999] if scale(name, unit) != (1, 0) else [])
    marks = np.concatenate(fills)
    is_fill = (values < marks[marks < 0].max() + 1) | (values > marks[marks > 0].min(initial=np.inf) - 1)
    with np.errstate(over="ignore"):  # Rounded, since a file may hold them in single precision.
        is_fill[is_fill] = np.isin(values[is_fill].round(2), marks)
    return is_fill


def _describe_values(values: Array) -> str:
    low, high = np.quantile(values, [1 - _BULK, _BULK], method="nearest")
    return f"values such as {low:g}" + (f" and {high:g}" if high != low else "")


def _remedy(quantity: ColumnValues, unit: str) -> str:
    mapping = mapping_text({quantity.label: f"{quantity.name} [{unit}]"})
    return f"give the right unit in the file, or in the source's config, as in {mapping}"
