"""The long-wave flux that a clear sky sends to the ground, by Brunt's (1932) formula."""

import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import STEFAN_BOLTZMANN
from cycler_da.core.thermodynamics import vapour_pressure
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.conventional import specific_humidity
from cycler_da.observations.operators.observable import Observable

_A, _B = 0.52, 0.0065  # Brunt's coefficients, for a vapour pressure in Pa.
_DRIEST = 10.0  # In Pa. The root has no derivative at zero, and a model's humidity can fall below that.
_ERROR = 30.0  # In W/m². Most of it is the formula's, not the instrument's.


def downward_longwave(air: ModelAtObservations) -> Array:
    """Return σT⁴(a + b√e), in W/m². For a value with no level, T and e are at the station's screen."""
    vapour = np.maximum(vapour_pressure(specific_humidity(air), air.rough_pressure), _DRIEST)
    return STEFAN_BOLTZMANN * air["air_temperature"] ** 4 * (_A + _B * np.sqrt(vapour))


DOWNWARD_LONGWAVE = Observable(downward_longwave, errors=lambda table, _: np.full(len(table), _ERROR))
