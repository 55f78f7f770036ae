"""Test flows and integrals for the model's tests, quick and slow."""

import numpy as np

from cycler_da.core.constants import CP_DRY, GRAVITY
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.models.primitive.baroclinic import steady_state
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions

ADIABATIC = {"forcing": "off", "boundary_layer": "off"}


def jets(truncation, levels, bump, **options):
    space, state = steady_state(truncation, SigmaLevels(levels), bump)
    return PrimitiveModel(PrimitiveOptions(truncation=truncation, physics=ADIABATIC, **options), space), state


def gridded(model, state):
    geometry = model.space.geometry
    fields = geometry.split(model.space.to_grid.apply(state))
    return {name: field.reshape(-1, *geometry.grid.shape) for name, field in fields.items()}


def invariants(model, state):
    """Global means per square metre."""
    fields, geometry = gridded(model, state), model.space.geometry
    mass = np.exp(fields["log_surface_pressure"][0]) / GRAVITY

    def total(specific):
        return geometry.grid.mean(mass * np.tensordot(model.space.levels.thickness, specific, 1))

    kinetic = 0.5 * (fields["eastward_wind"] ** 2 + fields["northward_wind"] ** 2)
    energy = total(kinetic + CP_DRY * fields["air_temperature"] + GRAVITY * geometry.orography)
    return {
        "mass": geometry.grid.mean(mass),
        "water": total(fields["specific_humidity"]),
        "energy": energy,
        "kinetic": total(kinetic),
    }
