"""What the cycle and the analysis ask of a model."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Protocol

import xarray as xr

from cycler_da.base.arrays import Array
from cycler_da.base.options import load
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.linear.operator import LinearOperator
from cycler_da.models.options import ModelOptions


class Model(Protocol):
    @property
    def space(self) -> StateSpace: ...

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        """The states at `times`, which rise from `start` or later. A blow-up is a `CycleError`."""

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        """The derivative of `forecast`, with its states end to end."""

    def at_truncation(self, truncation: int) -> "Model":
        """A cheaper version for an inner loop."""

    def initialise(self, state: Array, background: Array | None = None) -> Array:
        """Make an analysis of `background`, or else a cold start, fit to start a forecast."""

    def restart(self, state: Array) -> xr.Dataset:
        """What its builder needs in order to go on from `state` with the same bits."""


class Builder(Protocol):
    """Makes a model and its first state together, because either may settle the other's surface."""

    def from_file(self, path: Path, time: datetime | None) -> tuple[Model, Array, datetime | None]:
        """From a user's file, at `time` if it has several. Also returns the file's own time."""

    def from_nothing(self) -> tuple[Model, Array]:
        """From a state that needs no data, for a nature run to spin up."""

    def from_restart(self, restart: xr.Dataset) -> tuple[Model, Array]:
        """From another run's state, which may have another resolution."""

    def resume(self, restart: xr.Dataset) -> tuple[Model, Array]:
        """From this run's own."""


def builder(options: ModelOptions) -> Builder:
    return load(options.builder)(options)
