"""Recognising ozone and its units. Files use one name for both the mass and the volume mixing ratio."""

import re

import xarray as xr

from cycler_da.core.state.field_names import ALOFT
from cycler_da.core.variables import OZONE
from cycler_da.io.cf.attributes import attribute, labels_of

_VOLUME_TO_MASS = 47.998 / 28.9647  # The molar mass of ozone over that of dry air.
_MOLE_FRACTION = "mole_fraction_of_ozone_in_air"
_NAMES = {OZONE, _MOLE_FRACTION, *ALOFT[OZONE].names.split()}
_FACTOR_BY_UNIT = {
    r"1|kg/?kg(-1)?|g/?g(-1)?": 1.0,
    r"ppmm|1e-0?6|mg/?kg(-1)?|ug/?g(-1)?": 1e-6,
    r"ppbm|1e-0?9|ug/?kg(-1)?": 1e-9,
    r"mole?/?mole?(-1)?|m3/?m-?3|v/v|vmr|ppv": _VOLUME_TO_MASS,
    r"ppmv?|umol/?mol(-1)?": 1e-6 * _VOLUME_TO_MASS,
    r"ppbv?|nmol/?mol(-1)?": 1e-9 * _VOLUME_TO_MASS,
}


def is_ozone(variable: xr.DataArray) -> bool:
    """Whether a variable's name, standard name or long name is one of ozone's."""
    return not _NAMES.isdisjoint(labels_of(variable))


def stated_unit(variable: xr.DataArray) -> str:
    """Return an ozone variable's unit, made explicit if it is a volume mixing ratio.

    CF writes both ratios as a bare number, such as `1` or `1e-9`, so only the variable's names tell them
    apart.
    """
    unit = attribute(variable, "units")
    if re.search("mole_fraction|vmr|volume", " ".join(labels_of(variable))):
        return {"1": "mol/mol", "1e-6": "ppmv", "1e-9": "ppbv"}.get(unit.replace("e-0", "e-"), unit)
    return unit


def to_mass_fraction(unit: str) -> float:
    """Return the factor that converts ozone in `unit` to kg/kg. Raise ValueError if the unit is unknown."""
    spelling = re.sub(r"[\s*^.]", "", unit.lower()).replace("µ", "u")
    for pattern, factor in _FACTOR_BY_UNIT.items():
        if re.fullmatch(pattern, spelling):
            return factor
    raise ValueError(unit)
