"""How the built-in models, primitive-equation and small alike, take part in a cycle."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import ClassVar, Self

import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.times import format_time
from cycler_da.io import netcdf
from cycler_da.io.products import products_dataset
from cycler_da.models.model import ForecastStep, Tasks, through_window


class BuiltInModel(ABC):
    """A `ForecastModel` whose state is one vector in memory, and which writes its own files."""

    space: StateSpace
    product_levels: ClassVar[Array]  # The pressures of products.nc, in Pa.

    @abstractmethod
    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        """Run the nonlinear model from `state` at `start`, and return its states at `times`."""

    @abstractmethod
    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        """Return the tangent-linear of `forecast`, with its adjoint."""

    @abstractmethod
    def dataset(self, state: Array, time: datetime) -> xr.Dataset:
        """Return a state's gridded fields, in the layout of analysis.nc."""

    @abstractmethod
    def restart(self, state: Array) -> xr.Dataset:
        """Return the restart dataset, whose variable `state` holds the state to the last bit."""

    def at_truncation(self, truncation: int) -> Self:
        """Return the model at a lower resolution, or the model itself if it has only one."""
        return self

    def initialise(self, state: Array, background: Array | None = None) -> Array:
        """Prepare an analysis to start a forecast. By default the analysis is used as it is."""
        return state

    def without_negative_humidity(self, state: Array) -> Array:
        """Remove negative humidity from a state. A model without humidity has nothing to do."""
        return state

    def imbalance(self, states: Mapping[str, Array]) -> dict[str, float]:
        """Return the mean |∂ps/∂t| of each named state in Pa/s, or nothing if the model has no ps."""
        return {}


@dataclass(frozen=True)
class BuiltInForecast:
    """A built-in model's `WindowForecast` for the analysis at `time`."""

    dynamics: BuiltInModel
    time: datetime
    trajectory: Trajectory

    @property
    def space(self) -> StateSpace:
        return self.dynamics.space

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        """Write background.nc, analysis.nc and, if wanted, products.nc."""
        model, time = self.dynamics, self.time
        background = self.trajectory.at(time)
        datasets = {"background": model.dataset(background, time), "analysis": model.dataset(analysis, time)}
        if with_products:
            datasets["products"] = products_dataset(
                self.space, background, analysis, time, model.product_levels
            )
        for name, dataset in datasets.items():
            netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(time)}")

    def initialise(self, analysis: Array) -> xr.Dataset:
        """Initialise the analysis, unless it is the background itself, and return the restart dataset."""
        model, background = self.dynamics, self.trajectory.at(self.time)
        return model.restart(analysis if analysis is background else model.initialise(analysis, background))

    def imbalance(self, analysis: Array, restart: xr.Dataset, initialised: Array | None) -> dict[str, float]:
        """Return the mean |∂ps/∂t| of the background, the analysis and the initialised analysis."""
        if initialised is None:
            initialised = restart.variables["state"].values.ravel()
        return self.dynamics.imbalance(
            {"background": self.trajectory.at(self.time), "analysis": analysis, "initialised": initialised}
        )


@dataclass(frozen=True)
class BuiltInInitialCondition:
    """A built-in model's `InitialCondition`: the model, and its state at `time`."""

    model: BuiltInModel
    state: Array
    time: datetime

    @property
    def space(self) -> StateSpace:
        return self.model.space

    def as_member(self, state: Array, truncation: int | None, folder: Path) -> "BuiltInInitialCondition":
        """Return an ensemble member's initial condition, with any negative humidity removed."""
        model = self.model.at_truncation(truncation) if truncation else self.model
        return BuiltInInitialCondition(model, model.without_negative_humidity(state), self.time)

    def run(self, time: datetime, slots: Sequence[datetime]) -> BuiltInForecast:
        """Forecast through the window of the analysis at `time`."""
        return BuiltInForecast(self.model, time, through_window(self.model, self.state, self.time, slots))

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        """Run a free forecast, and yield its state at each of `times`."""
        title = f"forecast from {format_time(self.time)}"
        for time, state in zip(times, self.model.forecast(self.state, self.time, times).states, strict=True):
            write = partial(netcdf.write, self.model.dataset(state, time), title=title)
            yield ForecastStep(time, self.space, state, write)


class BuiltInBuilder:
    """The part of a `ModelBuilder` that every built-in model shares."""

    def run_members(
        self,
        starts: Sequence[BuiltInInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[BuiltInForecast]:
        """Forecast every ensemble member through the window, as one task for each member."""
        runs = tasks(
            [partial(through_window, start.model, start.state, start.time, slots) for start in starts]
        )
        return [BuiltInForecast(start.model, time, run) for start, run in zip(starts, runs, strict=True)]
