"""An observation operator bundled with its errors and screening, so that one file holds all of a variable."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

Operator = Callable[[ModelAtObservations], Array]
# The values to reject for each reason. The first reason that applies is the one that stays.
Rejections = Mapping[Status, Mask]


@dataclass(frozen=True)
class Observable:
    """An observed variable's operator, errors and screening. Each function gets only that variable's values.

    `errors` returns the default σo. In an OSSE the observed values are still NaN when it is called. `limits`
    rejects values where the operator is not valid; it sees one chunk at a time, and always applies. `checks`
    is part of quality control, and sees all of a window's values at once.
    """

    operator: Operator
    errors: Callable[[Observations, Surroundings], Array]
    limits: Callable[[ModelAtObservations], Rejections] = lambda air: {}
    checks: Callable[[Observations, Surroundings], Rejections] = lambda observations, surroundings: {}

    def __call__(self, air: ModelAtObservations) -> Array:
        return self.operator(air)
