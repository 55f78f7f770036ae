"""An operator that brings its own errors and screening, so that one file holds all of a variable."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

Operator = Callable[[ModelAtObservations], Array]
Reasons = Mapping[Status, Mask]  # Which values to reject. The first reason that holds is the one that stays.


@dataclass(frozen=True)
class Observable:
    """Each function gets only values of its own variable.

    `errors` are the default standard deviations; in an OSSE the values are still NaN when they are asked for.
    `limits` say where the operator does not hold, some values at a time, and always apply.
    `checks` see all of a window's values at once, and are part of quality control.
    """

    operator: Operator
    errors: Callable[[Observations, Surroundings], Array]
    limits: Callable[[ModelAtObservations], Reasons] = lambda air: {}
    checks: Callable[[Observations, Surroundings], Reasons] = lambda observations, surroundings: {}

    def __call__(self, air: ModelAtObservations) -> Array:
        return self.operator(air)
