"""How the models on users' grids take part in a cycle: their initial conditions, forecasts and files."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time
from cycler_da.io import netcdf
from cycler_da.io.background import Background, GriddedFile, read_forecast
from cycler_da.io.formats.source import open_source
from cycler_da.io.products import preview_dataset
from cycler_da.models.kind import ModelOptions
from cycler_da.models.model import ForecastModel, ForecastStep, ModelContext, Restart, Tasks

OptionsT = TypeVar("OptionsT", bound=ModelOptions)


@dataclass(frozen=True)
class GriddedForecast:
    """The `WindowForecast` of a model on a user's grid. `background` gives the layout of its files."""

    background: Background
    trajectory: Trajectory
    dynamics: ForecastModel | None = None

    @classmethod
    def read(cls, files: list[GriddedFile], time: datetime, slots: Sequence[datetime]) -> "GriddedForecast":
        """Read the forecast through a window. If the files have only one time, it must be `time`."""
        background, trajectory = read_forecast(files, time, slots[0], slots[-1])
        if len(trajectory.times) == 1:
            background.require_valid_time()
        return cls(background, trajectory)

    @property
    def space(self) -> GridSpace:
        return self.background.snapshot.space

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        """Write background.nc and analysis.nc in the user's layout, and perhaps products.nc."""
        self.background.write(self.trajectory.at(self.background.time), folder / "background.nc")
        self.background.write(analysis, folder / "analysis.nc")
        if with_products:
            time = self.background.time
            preview = preview_dataset(self.space, self.trajectory.at(time), analysis, time)
            netcdf.write(preview, folder / "products.nc", f"products of {format_time(time)}")

    def imbalance(self, analysis: Array, restart: xr.Dataset, initialised: Array | None) -> dict[str, float]:
        """Return nothing, since a user's model does not give its pressure tendency."""
        return {}

    def initialise(self, analysis: Array) -> xr.Dataset:
        """Return an empty restart dataset, since the next forecast starts from analysis.nc."""
        return xr.Dataset(attrs={"kind": "gridded"})


@dataclass(frozen=True)
class GriddedInitialCondition:
    """An `InitialCondition` whose state is in the file at `path`, and is taken as valid at `time`."""

    model: "GriddedBuilder"
    path: Path | None
    time: datetime

    @property
    def space(self) -> GridSpace:
        return self.read().snapshot.space

    @property
    def state(self) -> Array:
        return self.read().snapshot.state

    def as_member(self, state: Array, truncation: int | None, folder: Path) -> "GriddedInitialCondition":
        """Write an ensemble member's state in `folder`, and return the initial condition that reads it."""
        folder.mkdir(parents=True, exist_ok=True)
        self.read().write(state, folder / "analysis.nc")
        return replace(self, path=folder / "analysis.nc")

    def read(self) -> Background:
        """Read the state from its file."""
        assert self.path  # Only a model that needs no start is without one.
        file = self.model.open(self.path)
        return Background(file, file.snapshot(file.starting_time(self.time)), self.time)

    def run(self, time: datetime, slots: Sequence[datetime]) -> GriddedForecast:
        return self.model.run(self, time, slots)

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        for background, state in self.model.launch(self, times):
            yield ForecastStep(
                background.time, background.snapshot.space, state, partial(background.write, state)
            )


class GriddedBuilder(ABC, Generic[OptionsT]):
    """The base of the `ModelBuilder`s on users' grids. A subclass must supply `run`."""

    def __init__(self, options: OptionsT, setting: ModelContext) -> None:
        self.options, self.setting = options, setting

    @abstractmethod
    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        """Forecast from `start` through the window of the analysis at `time`."""

    def run_members(
        self,
        starts: Sequence[GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        """Run the ensemble members one after another, which suits a model that mostly reads files."""
        return [self.run(start, time, slots) for start in starts]

    def launch(
        self, start: GriddedInitialCondition, times: Sequence[datetime]
    ) -> Iterator[tuple[Background, Array]]:
        """Run a free forecast, and yield the file layout and the state at each of `times`.

        A model that changes variables outside the analysed state must override this method.
        """
        forecast = self.run(start, times[-1], times)
        for time in times:
            yield replace(forecast.background, time=time), forecast.trajectory.at(time)

    def open(self, path: Path) -> GriddedFile:
        """Open a gridded file with the run's `background` options."""
        return GriddedFile(open_source(path), self.setting.layout)

    def cold(
        self, path: Path | None, time: datetime | None, default_time: datetime
    ) -> GriddedInitialCondition:
        """Start from a user's file, valid at `time`, else at the file's time, else at `default_time`."""
        file_time = self.open(path).starting_time(time) if path else None
        start = GriddedInitialCondition(self, path, time or file_time or default_time)
        if path:
            start.read()  # So that `cycler check` finds what is wrong with it.
        return start

    def warm(self, stored: Restart, is_analysis: bool = True) -> GriddedInitialCondition:
        """Start from the analysis.nc of another run's cycle."""
        return self.resume(stored)

    def resume(self, stored: Restart) -> GriddedInitialCondition:
        """Continue from the analysis.nc of a cycle of this run."""
        return GriddedInitialCondition(self, stored.folder / "analysis.nc", stored.time)
