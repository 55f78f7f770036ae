"""The level of each value, for formats that give a level to values with none, and the reverse."""

import logging
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Mask
from cycler_da.core.variables import OF_COLUMN, PRESSURES
from cycler_da.observations.table import LAND_TYPES, MARINE_TYPES, Observations

log = logging.getLogger(__name__)

SURFACE_TYPES = (*LAND_TYPES, *MARINE_TYPES)
_ALOFT = ("radiosonde", "dropsonde", "pilot", "profiler", "aircraft", "amv")
_NO_LEVEL = (*OF_COLUMN, "sea_surface_temperature", "surface_downwelling_longwave_flux_in_air")


def settle_levels(observations: Observations, said_surface: Mask, path: Path) -> Observations:
    """Surface values lose their nominal pressure and height.

    An upper-air value with no level would pass for a surface one, so it is flagged.
    """
    pressures = observations.of_variable(*PRESSURES)
    surface = said_surface | pressures | observations.of_type(*SURFACE_TYPES)
    # At sea the height is the instrument's, and says nothing of the ground.
    on_ground = observations.of_type(*LAND_TYPES) | observations.of_variable("surface_air_pressure")
    elevation = np.where(
        np.isnan(observations.elevation) & on_ground, observations.height, observations.elevation
    )
    levelless = surface | observations.of_variable(*_NO_LEVEL)
    lost = observations.of_type(*_ALOFT) & observations.at_surface & ~levelless
    if lost.any():
        log.warning("%s: %d upper-air values have no pressure or height, and are flagged", path, lost.sum())
    return observations.replace(
        elevation=np.where((elevation > -500) & (elevation < 8900), elevation, np.nan),
        pressure=np.where(levelless, np.nan, observations.pressure),
        height=np.where(levelless, np.nan, observations.height),
        flagged=np.where(lost, 1, observations.column("flagged")),
    )
