"""An ensemble's forecasts through one window."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TypeVar

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.localisable import localisable
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.models.model import ForecastModel

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_TASK = 5000  # Values in a state.


def each_member(
    space: StateSpace, function: Callable[[Item], Result], items: Sequence[Item] | Array
) -> list[Result]:
    return map_chunks(function, list(items)) if space.size >= _WORTH_A_TASK else list(map(function, items))


def each_through(operator: LinearOperator, members: Array) -> Array:
    """Between states and fields, as (member, values). A space with as many of each is its own grid."""
    if operator.shape[0] == operator.shape[1]:
        return members
    is_large = min(operator.shape) >= _WORTH_A_TASK
    return np.array(
        map_chunks(operator.apply, list(members)) if is_large else list(map(operator.apply, members))
    )


def as_fields(space: StateSpace, states: Array) -> Array:
    """Those that can be localised."""
    return each_through(localisable(space).to_fields, states)


def as_states(space: StateSpace, fields: Array) -> Array:
    return each_through(localisable(space).to_state, fields)


@dataclass(frozen=True)
class Ensemble:
    """The members' forecasts through one window, as `states` of the shape (time, member, size).

    An ensemble that `is_new` has just been drawn, with a guessed spread. A window that is longer than the
    cycle opens before the members' forecasts begin. Then `earlier` holds their states from earlier cycles,
    and only the observations from `newest_from` on are new to them.
    """

    space: StateSpace
    times: tuple[datetime, ...]
    states: Array
    models: Sequence[ForecastModel | None] = ()
    is_new: bool = False
    earlier: Mapping[datetime, Array] = field(default_factory=dict)
    newest_from: np.datetime64 | None = None

    def __len__(self) -> int:
        return self.states.shape[1]

    @functools.cached_property
    def mean(self) -> Trajectory:
        return Trajectory(self.times, tuple(self.states.mean(axis=1)))

    @property
    def members(self) -> list[Trajectory]:
        return [Trajectory(self.times, tuple(self.states[:, member])) for member in range(len(self))]

    def at(self, time: datetime) -> Array:
        """At the nearest of its times, since a user's model may have written others for the background."""
        nearest = min([*self.times, *self.earlier], key=lambda other: abs(other - time))
        return self.states[self.times.index(nearest)] if nearest in self.times else self.earlier[nearest]

    def perturbations(self, time: datetime) -> Array:
        """On the grid."""
        return each_through(self.space.to_grid, (states := self.at(time)) - states.mean(axis=0))

    def to_localise(self, time: datetime) -> Array:
        """The same perturbations, as fields for that."""
        return as_fields(self.space, (states := self.at(time)) - states.mean(axis=0))

    def scaled(self, factor: float) -> "Ensemble":
        mean = self.states.mean(axis=1, keepdims=True)
        return replace(self, states=mean + factor * (self.states - mean))
