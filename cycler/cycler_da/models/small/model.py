"""The base class of the small models.

Each supplies its time stepping, and inherits forecasts and a climate.
"""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import ClassVar, Generic, TypeVar

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.errors import BlowUpError
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.options import load
from cycler_da.core.random_streams import stream
from cycler_da.core.state.small_spaces import SmallSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time
from cycler_da.io.products import small_dataset
from cycler_da.models.built_in import BuiltInModel
from cycler_da.models.small.options import SmallOptions

OptionsT = TypeVar("OptionsT", bound=SmallOptions)

_WILD = 1e12  # A value this large means that the model has blown up.


class SmallModel(BuiltInModel, Generic[OptionsT]):
    """A small model, such as Lorenz's, with time in the units of its equations.

    In every method, `steps` holds the length of each time step, and `kept` the step counts after which the
    state is returned.
    """

    space: SmallSpace
    product_levels = np.empty(0)
    settling: ClassVar[float]  # The spin-up time, in which the model forgets its initial state.
    memory: ClassVar[float]  # The decorrelation time, after which two states are about independent.
    climate_values: ClassVar[int] = 400_000  # The size of the climate's sample, in values.

    def __init__(self, options: OptionsT) -> None:
        self.options, self.longest_step = options, options.time_step

    @abstractmethod
    def origin(self, random: np.random.Generator | None = None) -> Array:
        """Return the mean of the model's customary initial states, or a random one if `random` is given."""

    @abstractmethod
    def nonlinear(self, state: Array, steps: Array, kept: Indices) -> Array:
        """Integrate the nonlinear model, and return the states as (kept, size)."""

    @abstractmethod
    def linear(self, state: Array, steps: Array, kept: Indices) -> LinearOperator:
        """Return the exact tangent-linear of `nonlinear`, with its adjoint."""

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        """Run the nonlinear model from `state` at `start`, and return its states at `times`."""
        if tuple(times) == (start,):
            return Trajectory((start,), (state,))
        states = self.integrate(state, *self._plan(start, times), when=start)
        return Trajectory(tuple(times), tuple(states))

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        """Return the tangent-linear of `forecast`, with its adjoint."""
        return self.linear(np.ascontiguousarray(state), *self._plan(start, times))

    def integrate(self, state: Array, steps: Array, kept: Indices, when: datetime | str) -> Array:
        """Run `nonlinear`, and raise `BlowUpError` if it goes unstable.

        `when` names the run in the message.
        """
        with np.errstate(all="ignore"):
            states = self.nonlinear(np.ascontiguousarray(state), steps, kept)
        if not np.abs(states).max() < _WILD:
            place = when if isinstance(when, str) else f"the forecast from {format_time(when)}"
            raise BlowUpError(
                f"the {self.options.kind} model blew up in {place}; set model.time_step well under "
                f"{self.options.time_step:g}, or look for a wild value in the state that it started from"
            )
        return states

    def dataset(self, state: Array, time: datetime) -> xr.Dataset:
        """Return a state's gridded fields, in double precision."""
        return small_dataset(self.space, state, time)

    def restart(self, state: Array) -> xr.Dataset:
        """Return the restart dataset, which holds only the state."""
        dataset = _blank_restart(self.options.kind, state.size).copy()
        dataset.variables["state"].data = state
        return dataset

    def climate(self) -> Array:
        """Return nearly independent states of a long free run, as (sample, size)."""
        return _climate(self.options)

    def _plan(self, start: datetime, times: Sequence[datetime]) -> tuple[Array, Indices]:
        spans = tuple((b - a) / self.options.time_unit for a, b in itertools.pairwise([start, *times]))
        return _steps(spans, self.longest_step)


@functools.lru_cache(maxsize=4)
def _blank_restart(kind: str, size: int) -> xr.Dataset:
    """Return a restart to copy. Copying is five times as fast as building, which counts in short cycles."""
    variable = xr.Variable("entry", np.zeros(size), {"long_name": "the model's state"})
    return xr.Dataset({"state": variable}, attrs={"kind": kind})


@functools.lru_cache(maxsize=16)
def _steps(spans: tuple[float, ...], longest: float) -> tuple[Array, Indices]:
    """Divide each span into equal steps, so that stopping at a span's end changes nothing.

    Returns the steps' lengths, and the number of steps to the end of each span.
    """
    counts = [math.ceil(span / longest - 1e-9) for span in spans]
    lengths = [span / max(count, 1) for span, count in zip(spans, counts, strict=True)]
    return np.repeat(lengths, counts), np.cumsum(counts)


@functools.lru_cache(maxsize=4)
def small_model(options: SmallOptions) -> SmallModel:
    """Return the small model that the options describe."""
    return load(options.model)(options)


@functools.lru_cache(maxsize=2)
def _climate(options: SmallOptions) -> Array:
    """Sample a free run from a random initial state, so that nothing of the truth can leak into B."""
    model = small_model(options)
    spin_up, interval = (math.ceil(time / model.longest_step) for time in (model.settling, model.memory))
    kept = spin_up + interval * np.arange(np.clip(model.climate_values // model.space.size, 8, 10_000))
    steps = np.full(kept[-1], model.longest_step)
    return model.integrate(model.origin(stream(0, "climate")), steps, kept, "the run for its climate")
