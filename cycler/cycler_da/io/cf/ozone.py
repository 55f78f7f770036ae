"""Ozone in gridded files, where the same names serve for a fraction by mass and one by volume."""

import re

import xarray as xr

from cycler_da.core.state.field_names import ALOFT
from cycler_da.core.variables import OZONE
from cycler_da.io.cf.attributes import attribute, labels_of

_BY_VOLUME = 47.998 / 28.9647  # Its molar mass over dry air's.
_MOLE_FRACTION = "mole_fraction_of_ozone_in_air"
_NAMES = {OZONE, _MOLE_FRACTION, *ALOFT[OZONE].names.split()}
_UNITS = {
    r"1|kg/?kg(-1)?|g/?g(-1)?": 1.0,
    r"ppmm|1e-0?6|mg/?kg(-1)?|ug/?g(-1)?": 1e-6,
    r"ppbm|1e-0?9|ug/?kg(-1)?": 1e-9,
    r"mole?/?mole?(-1)?|m3/?m-?3|v/v|vmr|ppv": _BY_VOLUME,
    r"ppmv?|umol/?mol(-1)?": 1e-6 * _BY_VOLUME,
    r"ppbv?|nmol/?mol(-1)?": 1e-9 * _BY_VOLUME,
}


def is_ozone(variable: xr.DataArray) -> bool:
    return not _NAMES.isdisjoint(labels_of(variable))


def stated_unit(variable: xr.DataArray) -> str:
    """With a bare number, such as CF's `1` or `1e-9`, spelt out if the fraction is by volume."""
    unit = attribute(variable, "units")
    if re.search("mole_fraction|vmr|volume", " ".join(labels_of(variable))):
        return {"1": "mol/mol", "1e-6": "ppmv", "1e-9": "ppbv"}.get(unit.replace("e-0", "e-"), unit)
    return unit


def to_mass_fraction(unit: str) -> float:
    """The factor. It raises ValueError for any other unit."""
    spelling = re.sub(r"[\s*^.]", "", unit.lower()).replace("µ", "u")
    for pattern, factor in _UNITS.items():
        if re.fullmatch(pattern, spelling):
            return factor
    raise ValueError(unit)
