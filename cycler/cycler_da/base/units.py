"""Conversion of units as CF files and table headers spell them."""

import functools
import re
import unicodedata
from typing import Any

# Spellings that pint lacks, or reads as something else (C is a coulomb, mb a millibarn, kt a kilotonne).
_SPELLINGS = {
    "degC": ["c", "degc", "°c", "oc", "deg c", "deg_c", "degree_c", "degrees_c", "degrees c", "celsius"],
    "degF": ["f", "degf", "°f", "deg f", "deg_f", "degree_f", "degrees_f", "degrees f", "fahrenheit"],
    "K": ["k", "degk", "°k", "deg k", "deg_k", "degree_k", "degrees_k", "kelvin"],
    "Pa": ["pa"],
    "hPa": ["hpa", "mb", "mbar", "millibar", "millibars"],
    "knot": ["kt", "kts", "kn", "knot", "knots"],
    "m": ["m", "gpm", "metres", "meters"],
    "m s-1": ["m/s", "m s-1", "ms-1", "m/sec", "mps"],
    "g/kg": ["g/kg"],
    "kg/kg": ["kg/kg"],
    "degree": [
        *["°", "deg", "degree", "degrees", "degree_true", "degrees_true", "degree true"],
        *["degree_north", "degrees_north", "degree_n", "degrees_n", "°n"],
        *["degree_east", "degrees_east", "degree_e", "degrees_e", "°e"],
    ],
    "percent": ["%"],
    "1": ["(0 - 1)", "0-1", "fraction", "proportion"],
}
_CANONICAL = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}


@functools.cache
def _registry() -> Any:
    import pint  # Slow to load, and files in SI never need it.

    return pint.UnitRegistry()


def _canonical(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip().replace("−", "-")
    return _CANONICAL.get(unit.lower(), unit)


@functools.cache
def conversion(unit: str, target: str) -> tuple[float, float]:
    """The factor and offset that take a value from `unit` to `target`. A difference takes the factor only."""
    names = [_canonical(unit), _canonical(target)]
    if names[0] == names[1]:
        return 1.0, 0.0
    source, goal = (re.sub(r"(?<=[A-Za-z])(-?\d)", r"**\1", name) for name in names)
    try:
        # pint evaluates arithmetic, so anything but names with one-digit powers is kept from it.
        if not re.fullmatch(r"1|(?:[A-Za-z_]++(?:(?:\*\*|\^)-?\d)?[ ./*]*+)+", source):
            raise ValueError(unit)
        zero, step = (float(_registry().Quantity(value, source).to(goal).magnitude) for value in (0.0, 1e6))
    except Exception:  # pint's parser raises many kinds.
        raise ValueError(f"the unit '{unit}' cannot be converted to {target}") from None
    return float(f"{(step - zero) / 1e6:.14g}"), float(f"{zero:.14g}")
