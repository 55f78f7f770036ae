"""What a bias may depend on. Each is of order one, so that their coefficients are alike in size."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.columns import LacksError
from cycler_da.observations.bias.options import PREDICTORS
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.remote.footprints import scan_angle


def _thickness(profile: Profile, top: float, bottom: float) -> Array:
    """As the mean temperature between two σ."""
    depths = np.diff(np.log(np.clip(profile.interfaces, top, bottom)))
    return depths @ profile.temperature / depths.sum()


_AIR_MASS: dict[str, Callable[[Profile], Array]] = {
    "troposphere": lambda profile: (_thickness(profile, 0.3, 1) - 260) / 12,
    "stratosphere": lambda profile: (_thickness(profile, 0.05, 0.2) - 212) / 8,
    "column_water": lambda profile: ((profile.mass * profile.humidity).sum(axis=0) - 25) / 20,
}


def predictors(air: ModelAtObservations) -> Array:
    """(observation, predictor). One that the model has not the fields for is zero."""
    scan = scan_angle(air.place.table)
    # Legendre's polynomials, which are independent of the constant and of each other.
    found = {"constant": 1 + 0 * scan, "scan": scan}
    found |= {"scan_squared": 1.5 * scan**2 - 0.5, "scan_cubed": 2.5 * scan**3 - 1.5 * scan}
    for name, function in _AIR_MASS.items():
        with suppress(LacksError):
            found[name] = function(Profile(air))
    return np.nan_to_num([found.get(name, 0 * scan) for name in PREDICTORS]).T
