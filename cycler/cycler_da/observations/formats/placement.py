"""Separating surface values from upper-air values, for formats that do not keep them apart (IODA, DART)."""

import logging
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Mask
from cycler_da.core.variables import OF_COLUMN, PRESSURES
from cycler_da.observations.table import LAND_TYPES, MARINE_TYPES, Observations

log = logging.getLogger(__name__)

SURFACE_TYPES = (*LAND_TYPES, *MARINE_TYPES)
_UPPER_AIR_TYPES = ("radiosonde", "dropsonde", "pilot", "profiler", "aircraft", "amv")
_NO_LEVEL = (*OF_COLUMN, "sea_surface_temperature", "surface_downwelling_longwave_flux_in_air")


def assign_levels(observations: Observations, stated_surface: Mask, path: Path) -> Observations:
    """Remove the nominal pressure and height of surface values, and flag upper-air values with no level.

    Without the flag, an upper-air value with no level would be taken for a surface value. `stated_surface`
    marks the rows that the file itself places at the surface.
    """
    pressures = observations.of_variable(*PRESSURES)
    surface = stated_surface | pressures | observations.of_type(*SURFACE_TYPES)
    # At sea the height is the instrument's, and says nothing of the ground.
    on_ground = observations.of_type(*LAND_TYPES) | observations.of_variable("surface_air_pressure")
    elevation = np.where(
        np.isnan(observations.elevation) & on_ground, observations.height, observations.elevation
    )
    levelless = surface | observations.of_variable(*_NO_LEVEL)
    lacks_level = observations.of_type(*_UPPER_AIR_TYPES) & observations.at_surface & ~levelless
    if lacks_level.any():
        log.warning(
            "%s: %d upper-air values have no pressure or height, and are flagged", path, lacks_level.sum()
        )
    return observations.replace(
        elevation=np.where((elevation > -500) & (elevation < 8900), elevation, np.nan),
        pressure=np.where(levelless, np.nan, observations.pressure),
        height=np.where(levelless, np.nan, observations.height),
        flagged=np.where(lacks_level, 1, observations.column("flagged")),
    )
