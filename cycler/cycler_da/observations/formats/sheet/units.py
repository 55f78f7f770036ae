"""Which unit a column's numbers are in, as its label says and its values bear out, and their SI values."""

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
_RIVALS = {
    "K": ("K", "degC", "degF"),
    "Pa": ("Pa", "hPa", "kPa", "inHg"),
    "m s-1": ("m/s", "knot", "km/h", "mph"),
    "kg kg-1": ("kg/kg", "g/kg"),
    "mol m-2": ("mol m-2", "DU"),
    "relative_humidity": ("fraction", "%"),
    "dew_point_depression": ("K", "degF"),
    "pressure": ("Pa", "hPa"),
}
# Single values may be lower than these, but hardly a whole column. The lowest is what the highest possible
# value would become in the wrong unit.
_USUAL = {
    "relative_humidity": (0.011, 1.1),
    "specific_humidity": (4.5e-5, 0.045),
    "pressure": (1100, 120_000),
}
_BULK = 0.9
_FILLS = np.array([999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 32767])
_NEGATIVE_FILLS = np.array([*-_FILLS, -32768, -777777, -888888])
_FILLS_OF_TEMPERATURE = np.array([-99.9, -99.99])


class Quantity(NamedTuple):
    """The numbers of one variable or place column. `label` is the file's name for them."""

    name: str
    label: str
    values: Array


def to_si(quantity: Quantity, unit: str) -> Array:
    """In place. A fill value stays as it is, or is −9999 if it would pass, so quality control rejects it."""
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


def errors_to_si(quantity: Quantity, unit: str) -> Array:
    """An error that is a fill value is no error."""
    values = quantity.values
    with np.errstate(over="ignore"):
        return np.where(np.isin(values, _FILLS[1:]), np.nan, values * scale(quantity.name, unit)[0])


def scale(name: str, unit: str) -> tuple[float, float]:
    factor, offset = conversion(unit or si_unit(name), si_unit(name))
    return factor, 0 if name in VARIABLES and VARIABLES[name].is_difference else offset


def infer(quantity: Quantity, likely: str = "") -> str:
    """The one unit that the values allow, or else `likely` if they allow that.

    If no unit makes sense of them they are left as they are, for quality control.
    """
    rivals = _rivals(quantity.name)
    values = _measured(quantity, "") if rivals else np.array([])
    if not values.any():
        return likely
    misfits = {unit: _misfits(quantity.name, values, unit, usual=True) for unit in rivals}
    least = min(misfits.values())
    if quantity.name == "pressure" and misfits["hPa"] == least and not _reaches_troposphere(values):
        fitting = list(rivals)  # They may as well be the numbers of a model's levels.
    elif least == values.size:
        return likely
    else:  # A few gross errors rule out nothing.
        fitting = [unit for unit in rivals if misfits[unit] <= least + _few(values.size)]
    if likely and scale(quantity.name, likely) in [scale(quantity.name, unit) for unit in fitting]:
        return likely
    if len(fitting) == 1:
        return fitting[0]
    raise ValueError(
        f"has no unit, and {_span(values)} could be in {' or '.join(fitting)}; {_mend(quantity, fitting[0])}"
    )


def check(quantity: Quantity, unit: str, rows: int, trusted: bool) -> None:
    """Refuse a unit in which the bulk of the values make no sense, if they do in another.

    `rows` is the size of the file: a handful of values in a large one may all be gross errors. A `trusted`
    unit is refused for impossible values only, and not for unlikely ones.
    """
    name = quantity.name
    # Polar and stratospheric air do have a specific humidity that is a thousandth of the usual.
    usual = not trusted and name != "specific_humidity"
    if not _rivals(name):
        return
    given = np.count_nonzero(~np.isnan(quantity.values))
    if given - _misfits(name, quantity.values, unit, usual) > (1 - _BULK) * given:
        return
    values = _measured(quantity, unit)
    if values.size < max(2, min(5, rows / 10)) or _misfits(name, values, unit, usual) < _BULK * values.size:
        return
    # A sounding in hPa may spend half of its levels above the usual range.
    most = 0.5 * values.size if name == "pressure" else (1 - _BULK) * values.size + _few(values.size)
    others = [other for other in _rivals(name) if _misfits(name, values, other, True) < most]
    if name == "pressure" and others == ["hPa"] and not _reaches_troposphere(values):
        return
    if others:
        stated = excerpt(unit) if unit else f"{si_unit(name)}, the unit when none is given"
        stated = (
            "as a fraction" if scale(name, unit) == (1, 0) and name == "relative_humidity" else f"in {stated}"
        )
        raise ValueError(
            f"{_span(values)} cannot be {name} {stated}, but could be in {' or '.join(others)}; "
            + _mend(quantity, others[0])
        )


def _rivals(name: str) -> tuple[str, ...]:
    return _RIVALS.get(name) or _RIVALS.get(si_unit(name), ())


def _few(count: int) -> float:
    return max(0.05 * count, min(2, count / 2))


def _reaches_troposphere(hectopascals: Array) -> bool:
    return bool(np.quantile(hectopascals, _BULK) >= 200)


def _misfits(name: str, values: Array, unit: str, usual: bool) -> int:
    if usual and name in _USUAL:
        lowest, highest = _USUAL[name]
    else:
        lowest, highest = VARIABLES[name][1:3] if name in VARIABLES else (0, _USUAL[name][1])
    factor, offset = scale(name, unit)
    outside = (values < (lowest - offset) / factor) | (values > (highest - offset) / factor)
    return int(np.count_nonzero(outside))


def _measured(quantity: Quantity, unit: str) -> Array:
    """The values that say something of the unit: not fills, nor the zero of a humidity or a level."""
    values = quantity.values
    keep = (np.abs(values) < 1e19) & (values != -99) & ~_is_fill(quantity, unit or _rivals(quantity.name)[1])
    return values[keep & (values != 0)] if quantity.name in _USUAL else values[keep]


def _is_fill(quantity: Quantity, unit: str) -> Mask:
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


def _span(values: Array) -> str:
    low, high = np.quantile(values, [1 - _BULK, _BULK], method="nearest")
    return f"values such as {low:g}" + (f" and {high:g}" if high != low else "")


def _mend(quantity: Quantity, unit: str) -> str:
    mapping = mapping_text({quantity.label: f"{quantity.name} [{unit}]"})
    return f"give the right unit in the file, or in the source's config, as in {mapping}"
