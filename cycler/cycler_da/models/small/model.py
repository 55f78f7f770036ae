"""What the small models share: each steps a state, and the rest follows from that."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.errors import BlowUpError
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.options import load
from cycler_da.core.random_streams import stream
from cycler_da.core.state.small_spaces import SmallSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time
from cycler_da.models.small.options import SmallOptions

OptionsT = TypeVar("OptionsT", bound=SmallOptions)

_WILD = 1e12


class SmallModel(ABC, Generic[OptionsT]):
    """Times are the equations' own. `steps` are lengths, and `kept` the counts of them to report."""

    space: SmallSpace
    settling: ClassVar[float]  # How long it takes to forget its start.
    memory: ClassVar[float]  # Between states that are about independent.
    climate_values: ClassVar[int] = 400_000  # How many its climate is drawn from.

    def __init__(self, options: OptionsT) -> None:
        self.options, self.longest_step = options, options.time_step

    @abstractmethod
    def origin(self, random: np.random.Generator | None = None) -> Array:
        """The mean of its usual starts, or a draw of one."""

    @abstractmethod
    def nonlinear(self, state: Array, steps: Array, kept: Indices) -> Array:
        """(kept, size)."""

    @abstractmethod
    def linear(self, state: Array, steps: Array, kept: Indices) -> LinearOperator:
        """The exact derivative of `nonlinear`."""

    def at_truncation(self, truncation: int) -> Self:
        return self

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        if tuple(times) == (start,):
            return Trajectory((start,), (state,))
        states = self.integrate(state, *self._plan(start, times), when=start)
        return Trajectory(tuple(times), tuple(states))

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        return self.linear(np.ascontiguousarray(state), *self._plan(start, times))

    def integrate(self, state: Array, steps: Array, kept: Indices, when: datetime | str) -> Array:
        with np.errstate(all="ignore"):
            states = self.nonlinear(np.ascontiguousarray(state), steps, kept)
        if not np.abs(states).max() < _WILD:
            place = when if isinstance(when, str) else f"the forecast from {format_time(when)}"
            raise BlowUpError(
                f"the {self.options.kind} model blew up in {place}; set model.time_step well under "
                f"{self.options.time_step:g}, or look for a wild value in the state that it started from"
            )
        return states

    def climate(self) -> Array:
        return _climate(self.options)

    def _plan(self, start: datetime, times: Sequence[datetime]) -> tuple[Array, Indices]:
        spans = tuple((b - a) / self.options.time_unit for a, b in itertools.pairwise([start, *times]))
        return _steps(spans, self.longest_step)


@functools.lru_cache(maxsize=16)
def _steps(spans: tuple[float, ...], longest: float) -> tuple[Array, Indices]:
    """Equal ones within each span, so that stopping at its end changes nothing."""
    counts = [math.ceil(span / longest - 1e-9) for span in spans]
    lengths = [span / max(count, 1) for span, count in zip(spans, counts, strict=True)]
    return np.repeat(lengths, counts), np.cumsum(counts)


@functools.lru_cache(maxsize=4)
def small_model(options: SmallOptions) -> SmallModel:
    return load(options.model)(options)


@functools.lru_cache(maxsize=2)
def _climate(options: SmallOptions) -> Array:
    """A run of the model itself from a start of its own, so that no truth can leak into B."""
    model = small_model(options)
    first, apart = (math.ceil(time / model.longest_step) for time in (model.settling, model.memory))
    kept = first + apart * np.arange(np.clip(model.climate_values // model.space.size, 8, 10_000))
    steps = np.full(kept[-1], model.longest_step)
    return model.integrate(model.origin(stream(0, "climate")), steps, kept, "the run for its climate")
