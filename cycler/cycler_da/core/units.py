"""Conversion of units as CF files and table headers spell them."""

import contextlib
import functools
import math
import re
import unicodedata
from typing import Any, NamedTuple

from cycler_da.core.limits import LONGEST_WORD
from cycler_da.core.text import excerpt


class _Unit(NamedTuple):
    """A unit, whose values convert to the `base` unit as value × factor + offset."""

    base: str
    factor: float
    spellings: str  # In lower case, with no spaces or underscores within one.
    offset: float = 0


# The everyday units, by pint's names. pint is slow to load, lacks many of these spellings, and reads others
# as something else (C is a coulomb, mb a millibarn, kt a kilotonne).
_UNITS = {
    "K": _Unit("K", 1, "k degk °k degreek degreesk kelvin"),
    "degC": _Unit("K", 1, "c degc °c oc degreec degreesc celsius degreecelsius degreescelsius", 273.15),
    "degF": _Unit("K", 5 / 9, "f degf °f of degreef degreesf fahrenheit degreesfahrenheit", 459.67 * 5 / 9),
    "Pa": _Unit("Pa", 1, "pa pascal pascals"),
    "hPa": _Unit("Pa", 100, "hpa mb mbar millibar millibars hectopascal hectopascals"),
    "kPa": _Unit("Pa", 1000, "kpa"),
    "inHg": _Unit("Pa", 3386.388640341, "inhg"),
    "mmHg": _Unit("Pa", 133.322387415, "mmhg"),
    "m s-1": _Unit("m s-1", 1, "m/s ms-1 ms^-1 ms**-1 m.s-1 m/sec mps"),
    "knot": _Unit("m s-1", 1852 / 3600, "kt kts kn knot knots"),
    "km/h": _Unit("m s-1", 1 / 3.6, "km/h km/hr kmh kmh-1 kph kmph"),
    "mph": _Unit("m s-1", 0.44704, "mph mi/h"),
    "m": _Unit("m", 1, "m gpm metre metres meter meters masl"),
    "dam": _Unit("m", 10, "dam gpdam"),
    "km": _Unit("m", 1000, "km"),
    "ft": _Unit("m", 0.3048, "ft feet foot"),
    "1": _Unit("1", 1, "1 (0-1) 0-1 fraction proportion"),
    "percent": _Unit("1", 0.01, "% percent pct %rh"),
    "kg/kg": _Unit("1", 1, "kg/kg kgkg kgkg-1 kgkg**-1"),
    "g/kg": _Unit("1", 0.001, "g/kg gkg gkg-1"),
    # Water is 1000 kg/m³, so a depth of it is a mass for each unit of area.
    "kg m-2": _Unit("kg m-2", 1, "kg/m2 kg/m^2 kg/m**2 kgm-2 kgm^-2 kgm**-2 kg.m-2 l/m2"),
    "mm": _Unit("kg m-2", 1, "mm"),
    "cm": _Unit("kg m-2", 10, "cm"),
    "inch": _Unit("kg m-2", 25.4, "in inch inches"),
    "kg m-2 s-1": _Unit("kg m-2 s-1", 1, "kg/m2/s kgm-2s-1 kgm^-2s^-1 kgm**-2s**-1"),
    "mm/h": _Unit("kg m-2 s-1", 1 / 3600, "mm/h mm/hr mm/hour mmh-1 mmhr-1"),
    "mm/day": _Unit("kg m-2 s-1", 1 / 86400, "mm/d mm/day mmd-1 mmday-1"),
    "inch/h": _Unit("kg m-2 s-1", 25.4 / 3600, "in/h in/hr inch/h inches/hour"),
    "mol m-2": _Unit("mol m-2", 1, "mol/m2 molm-2"),
    "DU": _Unit("mol m-2", 4.4615e-4, "du dobson dobsons dobsonunit dobsonunits"),
    "W m-2": _Unit("W m-2", 1, "w/m2 w/m^2 wm-2 wm^-2 wm**-2"),
    "dBZ": _Unit("dBZ", 1, "dbz dbze"),
    "degree": _Unit(
        "degree",
        1,
        "° deg degree degrees degreetrue degreestrue degt degreenorth degreesnorth degreen degreesn degn °n "
        "degreeeast degreeseast degreee degreese dege °e",
    ),
}
# Any other depth of water, such as metres, goes through pint to the depth that equals each mass per area.
_AS_DEPTH = {"kg m-2": "mm", "kg m-2 s-1": "mm/s"}
_CANONICAL = {spelling: name for name, unit in _UNITS.items() for spelling in unit.spellings.split()}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _canonical(unit: str) -> str:
    """Return the name in `_UNITS` of an everyday spelling, or else the unit as it is written."""
    unit = unicodedata.normalize("NFKC", unit).strip().replace("−", "-")
    return _CANONICAL.get(re.sub(r"[ _]", "", unit.lower()), unit)


def is_everyday(unit: str, target: str) -> bool:
    """Tell whether `unit` is an everyday unit of the same quantity as `target`.

    Code that guesses at units asks this, because pint accepts almost any word as a unit.
    """
    source, goal = _UNITS.get(_canonical(unit)), _UNITS.get(_canonical(target))
    return source is not None and goal is not None and source.base == goal.base


@functools.cache
def conversion(unit: str, target: str) -> tuple[float, float]:
    """Return the factor and offset that convert a value from `unit` to `target`, or raise ValueError.

    A difference of two values takes the factor only.
    """
    names = [_canonical(unit), _canonical(target)]
    if names[0] == names[1]:
        return 1.0, 0.0
    if is_everyday(unit, target):
        source, goal = (_UNITS[name] for name in names)
        factor, offset = source.factor / goal.factor, (source.offset - goal.offset) / goal.factor
    else:
        for wanted in (names[1], *([_AS_DEPTH[names[1]]] if names[1] in _AS_DEPTH else [])):
            with contextlib.suppress(Exception):  # pint's parser raises many kinds.
                factor, offset = _by_pint(names[0], wanted)
                break
        else:
            raise ValueError(f"the unit '{excerpt(unit)}' cannot be converted to {target}")
    return float(f"{factor:.14g}"), float(f"{offset:.14g}")


def _by_pint(unit: str, target: str) -> tuple[float, float]:
    """Return the factor and offset from pint, after rewriting CF's powers (`s-1`) as pint's (`s**-1`)."""
    source, goal = (re.sub(r"(?<=[A-Za-z])(-?\d)", r"**\1", name) for name in (unit, target))
    # pint evaluates arithmetic, so anything but names with one-digit powers is kept from it.
    if len(unit) > LONGEST_WORD or not re.fullmatch(
        r"1|(?:[A-Za-z_]++(?:(?:\*\*|\^)-?\d)?[ ./*]*+)+", source
    ):
        raise ValueError(unit)
    zero, step = (float(_registry().Quantity(value, source).to(goal).magnitude) for value in (0.0, 1e6))
    if not math.isfinite(step - zero):
        raise ValueError(unit)
    return (step - zero) / 1e6, zero
