"""An ensemble's forecasts through one window."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeVar

import numpy as np

from cycler_da.base.arrays import Array
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.linear.chunks import map_chunks
from cycler_da.models.model import Dynamics

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_TASK = 5000  # Values in a state.


def each_member(
    space: StateSpace, function: Callable[[Item], Result], items: Sequence[Item] | Array
) -> list[Result]:
    return map_chunks(function, list(items)) if space.size >= _WORTH_A_TASK else list(map(function, items))


def on_grid(space: StateSpace, states: Array) -> Array:
    """(member, size) to (member, flat gridded values)."""
    if space.to_grid.shape[0] == space.size:  # Its state is its grid.
        return states
    return np.array(each_member(space, space.to_grid.apply, states))


def as_states(space: StateSpace, gridded: Array) -> Array:
    if space.to_grid.shape[0] == space.size:
        return gridded
    return np.array(each_member(space, space.to_state.apply, gridded))


@dataclass(frozen=True)
class Ensemble:
    """`states` is (time, member, size). One that `is_new` has just been drawn, with a guessed spread."""

    space: StateSpace
    times: tuple[datetime, ...]
    states: Array
    models: Sequence[Dynamics | None] = ()
    is_new: bool = False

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
        return self.states[min(range(len(self.times)), key=lambda slot: abs(self.times[slot] - time))]

    def perturbations(self, time: datetime) -> Array:
        """On the grid."""
        return on_grid(self.space, (states := self.at(time)) - states.mean(axis=0))

    def scaled(self, factor: float) -> "Ensemble":
        mean = self.states.mean(axis=1, keepdims=True)
        return replace(self, states=mean + factor * (self.states - mean))
