"""The background ensemble of one window, and ways to map work over its members."""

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

_WORTH_A_TASK = 5000  # The smallest state for which a Dask task per member pays.


def map_members(
    space: StateSpace, function: Callable[[Item], Result], items: Sequence[Item] | Array
) -> list[Result]:
    """Call `function` on each item, in parallel if states in this space are large enough to gain."""
    return map_chunks(function, list(items)) if space.size >= _WORTH_A_TASK else list(map(function, items))


def transform_members(operator: LinearOperator, members: Array) -> Array:
    """Apply a transform between states and gridded fields to each member, as (member, values).

    A square transform is skipped, because such a space is its own grid.
    """
    if operator.shape[0] == operator.shape[1]:
        return members
    apply_to_all = map_chunks if min(operator.shape) >= _WORTH_A_TASK else map
    return np.array(list(apply_to_all(operator.apply, list(members))))


def centred(members: Array) -> Array:
    """Return the perturbations about the ensemble mean. The first axis is the member."""
    return members - members.mean(axis=0)


def as_fields(space: StateSpace, states: Array) -> Array:
    """Transform states, as (member, size), to the gridded fields in which localisation is applied."""
    return transform_members(localisable(space).to_fields, states)


def as_states(space: StateSpace, fields: Array) -> Array:
    """Transform localised fields, as (member, values), back to states."""
    return transform_members(localisable(space).to_state, fields)


@dataclass(frozen=True)
class Ensemble:
    """Holds the members' forecasts through one window, as `states` of shape (time, member, size).

    `is_new` marks an ensemble that has just been drawn, whose spread is only a guess.

    A window that is longer than the cycle opens before the members' forecasts begin. Then `earlier` holds the
    members' states from earlier cycles, and the members have already assimilated the observations before
    `newest_from`.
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
        """Return the members at the stored time nearest to `time`, as (member, size).

        The times need not match, because a user's model may have written other times for the background.
        """
        nearest = min([*self.times, *self.earlier], key=lambda other: abs(other - time))
        return self.states[self.times.index(nearest)] if nearest in self.times else self.earlier[nearest]

    def perturbations(self, time: datetime) -> Array:
        """Return the perturbations about the mean, as (member, flat gridded values)."""
        return transform_members(self.space.to_grid, centred(self.at(time)))

    def localisable_perturbations(self, time: datetime) -> Array:
        """Return the perturbations about the mean, as the fields in which localisation is applied."""
        return as_fields(self.space, centred(self.at(time)))

    def scaled(self, factor: float) -> "Ensemble":
        """Return the ensemble with its perturbations multiplied by `factor`."""
        mean = self.states.mean(axis=1, keepdims=True)
        return replace(self, states=mean + factor * (self.states - mean))
