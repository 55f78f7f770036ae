"""Recognising which physical field a file's variable holds, and converting its units to SI."""

import difflib
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.errors import InputError, WildValuesError, suggest
from cycler_da.core.state.field_names import ALOFT, FIELD_BY_COMMON_NAME, FIELDS, GRID_WINDS
from cycler_da.core.units import conversion
from cycler_da.core.variables import OZONE
from cycler_da.io.cf import ozone
from cycler_da.io.cf.attributes import attribute, plain
from cycler_da.io.options import BackgroundOptions

# The level types that are read. GRIB gives the tropopause's temperature, say, the same standard name.
_GRIB_LEVELS = re.compile(r"isobaric.*|hybrid|heightAboveGround|meanSea|surface|(entireA|a)tmosphere.*|")
_FILL_VALUES = (-999, -999.9, -9999, -9999.9, -99999, -32767, -32768, -888888)


class FieldMatch(NamedTuple):
    """The evidence that a variable holds `field`, in `unit`.

    Of several variables that match one field, the lowest `rank` wins. The rank's first number is the kind of
    evidence: 0 the config (`is_mapped`), 1 the standard name, 2 the variable's name, 3 the standard name of a
    maximum or minimum, 4 the long name, 5 a field only presumed to be near the surface. Its second number is
    the name's place among the field's common names.
    """

    field: str
    rank: tuple[int, int]
    unit: str
    is_mapped: bool = False


def match_field(
    variable: xr.DataArray, options: BackgroundOptions, extra_names: Collection[str]
) -> FieldMatch | None:
    """Identify the field that a variable holds, or return None if it holds no known field.

    `extra_names` are fields to look for besides the known ones. Their units are not checked.
    """
    label = plain(variable.name)
    unit = attribute(variable, "units")
    standard_name = attribute(variable, "standard_name")
    if str(variable.name) in options.variables:
        unit = ozone.stated_unit(variable) if OZONE in options.variables[str(variable.name)] else unit
        return _match_from_config(str(variable.name), options.variables[str(variable.name)], unit)
    level_type = attribute(variable, "GRIB_typeOfLevel")
    is_skin = level_type == "surface" and attribute(variable, "GRIB_shortName") == "t"
    if is_skin or not _GRIB_LEVELS.fullmatch(level_type):
        return None
    by_name = (
        FIELD_BY_COMMON_NAME.get(label) if label != "lsp" or unit != "m" else None
    )  # ERA5's `lsp` is rain, not ln ps.
    if by_standard := GRID_WINDS.get(standard_name) or FIELD_BY_COMMON_NAME.get(standard_name, ("",))[0]:
        # The name may say more: that a temperature is at 2 m, or which of two pressures to prefer.
        field, rank = by_name if by_name and by_name[0].endswith(by_standard) else (by_standard, 99)
        is_extreme = re.search(
            "m(ax|in)", attribute(variable, "cell_methods") + attribute(variable, "GRIB_stepType")
        )
        return FieldMatch(field, (3 if is_extreme else 1, rank), unit)
    for name in (standard_name, label):
        if name and name in extra_names and name not in FIELD_BY_COMMON_NAME:
            return FieldMatch(name, (1, 0), unit)
    # Files that must be alike often differ in their ozone, so it is left out unless something observes it.
    if label == OZONE or (any("_of_ozone" in name for name in extra_names) and ozone.is_ozone(variable)):
        return FieldMatch(OZONE, (2, 0), ozone.stated_unit(variable))
    long_name = attribute(variable, "long_name")
    # An unknown standard name rules a variable out. NASA's files copy the long name into the standard name,
    # which rules out only a name as bare as `T`.
    if standard_name not in ("", "unknown") and (
        standard_name != long_name or (by_name and by_name[0] in ALOFT)
    ):
        return None
    if by_name:
        return FieldMatch(by_name[0], (2, by_name[1]), unit)
    by_long_name = FIELD_BY_COMMON_NAME.get(plain(long_name))
    return FieldMatch(by_long_name[0], (4, 0), unit) if by_long_name else None


def _match_from_config(label: str, meaning: str, unit: str) -> FieldMatch | None:
    """Parse an entry of `background.variables`, such as `air_temperature [K]`.

    An unknown name defines a new field, unless it looks like a misspelling of a known one.
    """
    field_name, _, configured_unit = meaning.partition("[")
    if (name := plain(field_name)) == "ignore":
        return None
    name = GRID_WINDS.get(name) or FIELD_BY_COMMON_NAME.get(name, (name,))[0]
    if name not in FIELDS and difflib.get_close_matches(name, FIELDS.keys() - {OZONE}, cutoff=0.85):
        raise InputError(f"background.variables.{label}: '{name}' is not known; {suggest(name, FIELDS)}")
    return FieldMatch(name, (0, 0), configured_unit.strip("] ") or unit, is_mapped=True)


def without_fill(values: Array, name: str) -> Array:
    """Replace with NaN the common fill values that a file uses without declaring them."""
    is_fill = ~(np.abs(values) < 1e19)
    if np.fmin.reduce(values, axis=None) <= -999 and name in FIELDS:
        # A real geopotential can be below -999, so there the value must also cover 0.1 % of the points.
        is_fill |= np.isin(values.astype(np.float32), np.array(_FILL_VALUES, np.float32)) & (
            name not in ("geopotential_height", "surface_altitude")
            or np.mean(values == np.nanmin(values)) > 1e-3
        )
    return np.where(is_fill, np.nan, values) if is_fill.any() else values


def to_si(
    values: Array, name: str, unit: str, label: str, origin: str, typical_height: float | None
) -> tuple[float, float]:
    """Return the factor and offset that convert the field `name` from `unit` to SI.

    The converted values must lie in the field's plausible range, or WildValuesError is raised. A missing unit
    is inferred if exactly one of the field's common units fits. `typical_height` is the height in m that a
    geopotential height must match within a factor of two.
    """
    field = FIELDS.get(name)
    if field is None or name == "log_surface_pressure":
        return 1.0, 0.0
    sample = values.ravel()[:: max(1, values.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)] if np.isfinite(sample).any() else values[np.isfinite(values)]
    low, high = np.quantile(sample, [0.001, 0.999])

    def conversion_from(candidate: str) -> tuple[float, float]:
        return (
            (ozone.to_mass_fraction(candidate), 0.0) if name == OZONE else _conversion(candidate, field.units)
        )

    def fits(candidate: str) -> bool:
        try:
            factor, offset = conversion_from(candidate)
        except ValueError:
            return False
        peak = high * factor + offset
        if "relative_humidity" in name and candidate == "%" and 0 < high < 1.6:
            return False
        if typical_height and not 0.5 < peak / typical_height < 2:
            return False
        return bool(field.lowest <= low * factor + offset and peak <= field.highest)

    if fits(unit or field.units):
        return conversion_from(unit or field.units)
    fitting = [candidate for candidate in (field.units, *field.other_units) if fits(candidate)]
    if len(fitting) == 1 and not unit:
        return conversion_from(fitting[0])
    problem = f"is no {name} in {unit}" if unit else f"could be {' or '.join(fitting) or f'no {name}'}"
    mapping = f"{name} [{fitting[0]}]" if fitting else "ignore"
    raise WildValuesError(
        f"{origin}: '{label}' runs from {low:g} to {high:g}, which {problem}; correct its units attribute or "
        f"its fill value, or add to the config `background: {{variables: {{{label}: '{mapping}'}}}}`"
    )


def _conversion(unit: str, target: str) -> tuple[float, float]:
    """Return the factor and offset from `unit` to `target`. A geopotential converts to a height."""
    try:
        return conversion(unit, target)
    except ValueError:
        if target != "m":
            raise
        return conversion(unit, "m2 s-2")[0] / GRAVITY, 0.0
