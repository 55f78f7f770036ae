"""Mapping NCEP's report types (TYP) to observation types. Mass reports are 1xx, and wind reports 2xx."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.compute.groups import group_numbers

_TYPES: dict[str, Sequence[int]] = {
    "bogus": (111, 191, 197, 199, 210, 297, 299),
    "radiosonde": (120, 122, 220, 222),
    "pilot": (221,),
    "profiler": (223, 227, 228, 229),
    "vad": (224,),
    "rass": (126,),
    "aircraft": (130, 131, 133, 134, 135, 136, 230, 231, 233, 234, 235, 236),
    "dropsonde": (132, 137, 182, 232, 237),
    "sfmr": (213,),
    "amv": range(240, 261),
    "ssmi": (150, 152, 283),
    "gnss": (153,),
    "satellite_sounding": (151, 154, *range(156, 180)),
    "tower": (270, 271),
    "ship": (180, 280),
    "buoy": (282,),
    "synop": (181, 183, 192, 194, 196, 198, 281, 284, 292, 294, 296, 298),
    "metar": (187, 193, 287, 293),
    "mesonet": (188, 195, 288, 295),
    "scatterometer": (285, 286, 289, 290, 291),
}
_BY_NUMBER: dict[float, str] = {number: name for name, numbers in _TYPES.items() for number in numbers}
# Several surface types mix platforms, which the type in NCEP's archive (T29) tells apart.
_PLATFORMS: dict[float, str] = {
    **dict.fromkeys((511, 514), "synop"),
    512: "metar",
    **dict.fromkeys((522, 523, 524, 525, 530, 531, 532, 534), "ship"),
    540: "mesonet",
    **dict.fromkeys((561, 562, 563, 564), "buoy"),
}
_SATELLITE_SOUNDING, _FLIGHT_LEVEL = 61, 1


def type_names(numbers: Array, platforms: Array, subtypes: Array) -> pd.Categorical:
    """Return observation types from the report type (TYP), the dump type (T29) and the subtype (TSB)."""
    groups = group_numbers(numbers, platforms, subtypes)
    firsts = np.unique(groups, return_index=True)[1]
    return pd.Categorical([_name(numbers[row], platforms[row], subtypes[row]) for row in firsts])[groups]


def _name(number: float, platform: float, subtype: float) -> str:
    """Return the observation type for one combination of TYP, T29 and TSB."""
    name = _BY_NUMBER.get(number, "other")
    if name in ("synop", "metar", "ship"):
        return _PLATFORMS.get(platform, name)
    if number in (132, 232) and subtype == _FLIGHT_LEVEL:
        return "aircraft"
    if number in (170, 171) and platform != _SATELLITE_SOUNDING:  # The numbers were given out twice.
        return "tower"
    return name
