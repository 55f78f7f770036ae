"""Which of a file's variables hold which fields, and in what units."""

import difflib
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.errors import InputError, WildValuesError, suggest
from cycler_da.core.state.field_names import ALOFT, FIELDS, GRID_WINDS, USUAL
from cycler_da.core.units import conversion
from cycler_da.core.variables import OZONE
from cycler_da.io.cf import ozone
from cycler_da.io.cf.attributes import attribute, plain
from cycler_da.io.options import BackgroundOptions

# GRIB gives a field at the tropopause, say, the standard name that it has on levels.
_GRIB_LEVELS = re.compile(r"isobaric.*|hybrid|heightAboveGround|meanSea|surface|(entireA|a)tmosphere.*|")
_FILL_VALUES = (-999, -999.9, -9999, -9999.9, -99999, -32767, -32768, -888888)


class Claim(NamedTuple):
    """Of several variables that claim to hold one field, that with the lowest `rank` is taken."""

    field: str
    rank: tuple[int, int]
    unit: str
    is_mapped: bool = False


def claim(variable: xr.DataArray, options: BackgroundOptions, others: Collection[str]) -> Claim | None:
    """`others` are further names, which have no known units, to look for."""
    label, unit, standard = (
        plain(variable.name),
        attribute(variable, "units"),
        attribute(variable, "standard_name"),
    )
    if str(variable.name) in options.variables:
        unit = ozone.stated_unit(variable) if OZONE in options.variables[str(variable.name)] else unit
        return _mapped(str(variable.name), options.variables[str(variable.name)], unit)
    level_type = attribute(variable, "GRIB_typeOfLevel")
    is_skin = level_type == "surface" and attribute(variable, "GRIB_shortName") == "t"
    if is_skin or not _GRIB_LEVELS.fullmatch(level_type):
        return None
    by_name = USUAL.get(label) if label != "lsp" or unit != "m" else None  # ERA5's is a depth of rain.
    if by_standard := GRID_WINDS.get(standard) or USUAL.get(standard, ("",))[0]:
        # The name may say more: that a temperature is at 2 m, or which of two pressures is the usual one.
        field, rank = by_name if by_name and by_name[0].endswith(by_standard) else (by_standard, 99)
        is_extreme = re.search(
            "m(ax|in)", attribute(variable, "cell_methods") + attribute(variable, "GRIB_stepType")
        )
        return Claim(field, (3 if is_extreme else 1, rank), unit)
    for name in (standard, label):
        if name and name in others and name not in USUAL:
            return Claim(name, (1, 0), unit)
    # Files that must be alike often differ in their ozone, so it is left out unless something observes it.
    if label == OZONE or (any("_of_ozone" in name for name in others) and ozone.is_ozone(variable)):
        return Claim(OZONE, (2, 0), ozone.stated_unit(variable))
    description = attribute(variable, "long_name")
    # NASA's files repeat the description there. It still rules out a name as bare as `T`.
    if standard not in ("", "unknown") and (standard != description or (by_name and by_name[0] in ALOFT)):
        return None
    if by_name:
        return Claim(by_name[0], (2, by_name[1]), unit)
    by_description = USUAL.get(plain(description))
    return Claim(by_description[0], (4, 0), unit) if by_description else None


def _mapped(label: str, meaning: str, unit: str) -> Claim | None:
    """A name that is not known makes a field of its own, unless it looks like a slip."""
    words, _, own_unit = meaning.partition("[")
    if (name := plain(words)) == "ignore":
        return None
    name = GRID_WINDS.get(name) or USUAL.get(name, (name,))[0]
    if name not in FIELDS and difflib.get_close_matches(name, FIELDS.keys() - {OZONE}, cutoff=0.85):
        raise InputError(f"background.variables.{label}: '{name}' is not known; {suggest(name, FIELDS)}")
    return Claim(name, (0, 0), own_unit.strip("] ") or unit, is_mapped=True)


def without_fill(values: Array, name: str) -> Array:
    """With NaN for the fill values that the file does not declare."""
    is_fill = ~(np.abs(values) < 1e19)
    if np.fmin.reduce(values, axis=None) <= -999 and name in FIELDS:
        # A geopotential can be that low, but hardly that very number.
        is_fill |= np.isin(values.astype(np.float32), np.array(_FILL_VALUES, np.float32)) & (
            name not in ("geopotential_height", "surface_altitude")
            or np.mean(values == np.nanmin(values)) > 1e-3
        )
    return np.where(is_fill, np.nan, values) if is_fill.any() else values


def to_si(
    values: Array, name: str, unit: str, label: str, origin: str, typical: float | None
) -> tuple[float, float]:
    """The factor and offset, checked against the values. `typical` is the size that a height should have."""
    if (known := FIELDS.get(name)) is None or name == "log_surface_pressure":
        return 1.0, 0.0
    sample = values.ravel()[:: max(1, values.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)] if np.isfinite(sample).any() else values[np.isfinite(values)]
    low, high = np.quantile(sample, [0.001, 0.999])

    def to_known(own: str) -> tuple[float, float]:
        return (ozone.to_mass_fraction(own), 0.0) if name == OZONE else _conversion(own, known.units)

    def fits(candidate: str) -> bool:
        try:
            factor, offset = to_known(candidate)
        except ValueError:
            return False
        peak = high * factor + offset
        if "relative_humidity" in name and candidate == "%" and 0 < high < 1.6:
            return False
        if typical and not 0.5 < peak / typical < 2:
            return False
        return bool(known.lowest <= low * factor + offset and peak <= known.highest)

    if fits(unit or known.units):
        return to_known(unit or known.units)
    fitting = [candidate for candidate in (known.units, *known.other_units) if fits(candidate)]
    if len(fitting) == 1 and not unit:
        return to_known(fitting[0])
    problem = f"is no {name} in {unit}" if unit else f"could be {' or '.join(fitting) or f'no {name}'}"
    mapping = f"{name} [{fitting[0]}]" if fitting else "ignore"
    raise WildValuesError(
        f"{origin}: '{label}' runs from {low:g} to {high:g}, which {problem}; correct its units attribute or "
        f"its fill value, or add to the config `background: {{variables: {{{label}: '{mapping}'}}}}`"
    )


def _conversion(unit: str, target: str) -> tuple[float, float]:
    try:
        return conversion(unit, target)
    except ValueError:
        if target != "m":
            raise
        return conversion(unit, "m2 s-2")[0] / GRAVITY, 0.0
