"""The predictors of VarBC. Each is scaled to order one, so that their coefficients are alike in size."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.columns import MissingFieldError
from cycler_da.observations.bias.options import PREDICTORS
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.remote.footprints import scan_angle


def _thickness(profile: Profile, top: float, bottom: float) -> Array:
    """Return the thickness between two σ levels, expressed as the layer's mean temperature in K."""
    depths = np.diff(np.log(np.clip(profile.interfaces, top, bottom)))
    return depths @ profile.temperature / depths.sum()


_AIR_MASS: dict[str, Callable[[Profile], Array]] = {
    "troposphere": lambda profile: (_thickness(profile, 0.3, 1) - 260) / 12,
    "stratosphere": lambda profile: (_thickness(profile, 0.05, 0.2) - 212) / 8,
    "column_water": lambda profile: ((profile.mass * profile.humidity).sum(axis=0) - 25) / 20,
}


def predictors(air: ModelAtObservations) -> Array:
    """Evaluate every predictor, as (observation, predictor). It is zero if the model lacks its fields."""
    scan = scan_angle(air.place.table)
    # The scan predictors are Legendre polynomials, orthogonal to the constant and to each other.
    by_name = {"constant": 1 + 0 * scan, "scan": scan}
    by_name |= {"scan_squared": 1.5 * scan**2 - 0.5, "scan_cubed": 2.5 * scan**3 - 1.5 * scan}
    for name, function in _AIR_MASS.items():
        with suppress(MissingFieldError):
            by_name[name] = function(Profile(air))
    return np.nan_to_num([by_name.get(name, 0 * scan) for name in PREDICTORS]).T
