"""What the models on users' grids share: how they start, and how their forecasts are stored."""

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
from cycler_da.io.background import Background, GriddedFile
from cycler_da.io.formats.source import open_source
from cycler_da.io.products import preview_dataset
from cycler_da.models.kind import ModelOptions
from cycler_da.models.model import ForecastModel, ForecastStep, ModelContext, Restart, Tasks

OptionsT = TypeVar("OptionsT", bound=ModelOptions)


@dataclass(frozen=True)
class GriddedForecast:
    background: Background
    trajectory: Trajectory
    dynamics: ForecastModel | None = None

    @property
    def space(self) -> GridSpace:
        return self.background.snapshot.space

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        self.background.write(self.trajectory.at(self.background.time), folder / "background.nc")
        self.background.write(analysis, folder / "analysis.nc")
        if with_products:
            time = self.background.time
            preview = preview_dataset(self.space, self.trajectory.at(time), analysis, time)
            netcdf.write(preview, folder / "products.nc", f"products of {format_time(time)}")

    def imbalance(
        self, analysis: Array, following: xr.Dataset, handed_over: Array | None
    ) -> dict[str, float]:
        return {}

    def initialise(self, analysis: Array) -> xr.Dataset:
        return xr.Dataset(attrs={"kind": "gridded"})


@dataclass(frozen=True)
class GriddedInitialCondition:
    """The state in `path`, which `read` takes from it, stands for `time`."""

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
        folder.mkdir(parents=True, exist_ok=True)
        self.read().write(state, folder / "analysis.nc")
        return replace(self, path=folder / "analysis.nc")

    def read(self) -> Background:
        assert self.path  # Only a model that needs no start is without one.
        file = self.model.open(self.path)
        return Background(file, file.snapshot(file.starting_time(self.time)), self.time)

    def run(self, time: datetime, slots: Sequence[datetime]) -> GriddedForecast:
        return self.model.run(self, time, slots)

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        for layout, state in self.model.launch(self, times):
            yield ForecastStep(layout.time, layout.snapshot.space, state, partial(layout.write, state))


class GriddedBuilder(ABC, Generic[OptionsT]):
    def __init__(self, options: OptionsT, setting: ModelContext) -> None:
        self.options, self.setting = options, setting

    @abstractmethod
    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast: ...

    def run_members(
        self,
        starts: Sequence[GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        """One after another, which suits a model whose work is all reading."""
        return [self.run(start, time, slots) for start in starts]

    def launch(
        self, start: GriddedInitialCondition, times: Sequence[datetime]
    ) -> Iterator[tuple[Background, Array]]:
        """Each time's state with its file. A model that changes more than the state must give its own."""
        forecast = self.run(start, times[-1], times)
        for time in times:
            yield replace(forecast.background, time=time), forecast.trajectory.at(time)

    def open(self, path: Path) -> GriddedFile:
        return GriddedFile(open_source(path), self.setting.layout)

    def cold(self, path: Path | None, time: datetime | None, otherwise: datetime) -> GriddedInitialCondition:
        own = self.open(path).starting_time(time) if path else None
        start = GriddedInitialCondition(self, path, time or own or otherwise)
        if path:
            start.read()  # So that `cycler check` finds what is wrong with it.
        return start

    def warm(self, stored: Restart, is_analysis: bool = True) -> GriddedInitialCondition:
        return self.resume(stored)

    def resume(self, stored: Restart) -> GriddedInitialCondition:
        return GriddedInitialCondition(self, stored.folder / "analysis.nc", stored.time)
