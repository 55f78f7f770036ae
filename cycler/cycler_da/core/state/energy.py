"""The total-energy norm, in which a perturbation of the state is measured."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import CP_DRY, R_DRY
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.state.fields import areas
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import WIND_COMPONENTS

_REFERENCE_TEMPERATURE, _REFERENCE_PRESSURE = 270.0, 1e5


def energy_weights(geometry: Geometry) -> Array:
    """Return the diagonal C for which xᵀ C x is a gridded perturbation's dry total energy in J/kg.

        ½ ⟨u² + v² + cp T² / Tr + R Tr (ln ps)²⟩

    The mean ⟨⟩ is by area and mass. A state with no wind or temperature aloft is measured in units of each
    field's typical error instead.
    """
    pressure = R_DRY * _REFERENCE_TEMPERATURE
    factors = dict.fromkeys(WIND_COMPONENTS, 1.0) | {"air_temperature": CP_DRY / _REFERENCE_TEMPERATURE}
    if factors.keys() & geometry.levels.keys():
        factors |= {
            "log_surface_pressure": pressure,
            "surface_air_pressure": pressure / _REFERENCE_PRESSURE**2,
        }
    else:
        factors = {name: FIELDS[name].error ** -2 if name in FIELDS else 1 for name in geometry.rows}
    weights = mass_weights(geometry).reshape(geometry.row_count, -1)
    for name, rows in geometry.rows.items():
        weights[rows] *= factors.get(name, 0) / 2
    return weights.ravel()


def mass_weights(geometry: Geometry) -> Array:
    """Return each gridded value's share of its field, by area and mass. A masked value has none."""
    weights, area = np.zeros((geometry.row_count, *geometry.grid.shape)), areas(geometry.grid)
    for name, rows in geometry.rows.items():
        levels = geometry.levels[name].nominal_pressure if name in geometry.levels else np.ones(1)
        mass = np.diff([0, *(levels[1:] + levels[:-1]) / 2, _REFERENCE_PRESSURE]) / _REFERENCE_PRESSURE
        weights[rows] = mass[:, None, None] * area / area.sum()
        weights[rows] *= np.logical_not(geometry.masks.get(name, False))
    return weights.ravel()
