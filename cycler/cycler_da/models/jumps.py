"""A model's run with something added to its state along the way: an error of the model, or an increment.

The model starts again after each jump, so this asks nothing of it but `forecast` and `linearise`.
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
    """The stretches between the stops, each with both its ends."""
    ends = sorted({0, len(times) - 1, *(index for index, time in enumerate(times) if time in stops)})
    return [times[first : last + 1] for first, last in itertools.pairwise(ends)]


def forecast_with_jumps(
    model: ForecastModel, state: Array, times: Sequence[datetime], jumps: Mapping[datetime, Array]
) -> Trajectory:
    """From the first of `times`. The state at the time of a jump has that jump in it."""
    states = [state + jumps.get(times[0], 0)]
    for leg in _legs(times, jumps):
        *between, last = model.forecast(states[-1], leg[0], leg[1:]).states
        states += [*between, last + jumps.get(leg[-1], 0)]
    return Trajectory(tuple(times), tuple(states))


def linearise_with_jumps(
    model: TangentLinearModel, about: Trajectory, stops: Sequence[datetime]
) -> LinearOperator:
    """From changes in the first state and in the jump at each of `stops`, to those in every state."""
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
