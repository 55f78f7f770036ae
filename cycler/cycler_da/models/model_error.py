"""Forecasts with jumps added to the state along the way: weak-constraint model error η, or IAU's increments.

The model is restarted after each jump, so it needs only `forecast` and `linearise`.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import Trajectory
from cycler_da.models.linear import TangentLinearModel
from cycler_da.models.model import ForecastModel


def _legs(times: Sequence[datetime], stops: Collection[datetime]) -> list[Sequence[datetime]]:
    """Split `times` at the `stops` into legs, each of which includes both its ends."""
    ends = sorted({0, len(times) - 1, *(index for index, time in enumerate(times) if time in stops)})
    return [times[first : last + 1] for first, last in itertools.pairwise(ends)]


def forecast_with_model_error(
    model: ForecastModel, state: Array, times: Sequence[datetime], jumps: Mapping[datetime, Array]
) -> Trajectory:
    """Forecast from `state` at the first of `times`, and add each jump to the state at its time.

    The state that is returned for the time of a jump includes the jump.
    """
    states = [state + jumps.get(times[0], 0)]
    for leg in _legs(times, jumps):
        *between, last = model.forecast(states[-1], leg[0], leg[1:]).states
        states += [*between, last + jumps.get(leg[-1], 0)]
    return Trajectory(tuple(times), tuple(states))


def linearise_with_model_error(
    model: TangentLinearModel, about: Trajectory, stops: Sequence[datetime]
) -> LinearOperator:
    """Return the tangent-linear of `forecast_with_jumps` about a trajectory, with its adjoint.

    The input is the initial increment and then the jump at each of `stops`. The output is the increment at
    every time of `about`. Both are laid end to end.
    """
    size, times = model.space.size, about.times
    spans = [(times.index(leg[0]), times.index(leg[-1]), leg) for leg in _legs(times, stops)]
    legs = [(first, last, model.linearise(about.since(leg[0]), leg[1:])) for first, last, leg in spans]
    forced = [0, *map(times.index, stops)]

    def tangent(changes: Array) -> Array:
        states = np.zeros((len(times), size))
        states[forced] = changes.reshape(-1, size)
        for first, last, leg in legs:
            states[first + 1 : last + 1] += leg.apply(states[first]).reshape(-1, size)
        return states.ravel()

    def adjoint(gradients: Array) -> Array:
        states = gradients.reshape(-1, size).copy()
        for first, last, leg in reversed(legs):
            states[first] += leg.adjoint(states[first + 1 : last + 1].ravel())
        return states[forced].ravel()

    return LinearOperator((len(times) * size, len(forced) * size), tangent, adjoint)
