"""Default observation errors for a format that needs one for every value, when no model is at hand."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import LAPSE_RATE, STANDARD_TEMPERATURE, TROPOPAUSE_HEIGHT
from cycler_da.core.thermodynamics import standard_height, standard_pressure
from cycler_da.observations.errors import default_errors
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.table import Observations, rows_by_name

# For variables that the default tables lack, in SI units.
_LAST_RESORT = {
    "wind_from_direction": 20.0,
    "brightness_temperature": 2.0,
    "equivalent_reflectivity_factor": 5.0,
}
_RELATIVE_LAST_RESORT = 0.02


def in_standard_atmosphere(table: Observations) -> Array:
    """Return the default error of each value, as if the background were the standard atmosphere."""
    ground = np.clip(np.nan_to_num(table.elevation), -500, 9000)
    height = np.clip(np.where(np.isnan(table.height) | table.at_surface, ground, table.height), -500, 1e5)
    placed = ~table.at_surface & (table.pressure > 0) & (table.pressure < 1.2e5)
    pressure = np.where(placed, table.pressure, standard_pressure(height))
    temperature = STANDARD_TEMPERATURE - LAPSE_RATE * np.minimum(standard_height(pressure), TROPOPAUSE_HEIGHT)
    everywhere = np.ones(len(table), bool)
    surroundings = Surroundings(
        orography=ground,
        ground=ground,
        land=np.ones(len(table)),
        pressure=pressure,
        surface_pressure=standard_pressure(ground),
        temperature=temperature,
        supported=everywhere,
        covered=everywhere,
        above_top=~everywhere,
        has_surface_field=~everywhere,
        equivalents=table.value,
        limit_status=np.zeros(len(table), int),
    )
    errors = default_errors(table, surroundings)
    for variable, rows in rows_by_name(table.variable, ~(errors > 0)):
        relative = _RELATIVE_LAST_RESORT * np.maximum(np.abs(table.value[rows]), 1e-3)
        errors[rows] = _LAST_RESORT.get(variable, relative)
    return errors
