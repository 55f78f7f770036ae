"""The built-in model's part in a cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.times import format_time
from cycler_da.io import netcdf
from cycler_da.io.products import model_level_dataset, products_dataset
from cycler_da.models.model import ForecastStep, through_window
from cycler_da.models.primitive.imbalance import pressure_tendency
from cycler_da.models.primitive.model import PrimitiveModel


@dataclass(frozen=True)
class PrimitiveForecast:
    dynamics: PrimitiveModel
    time: datetime
    trajectory: Trajectory

    @property
    def space(self) -> SpectralSpace:
        return self.dynamics.space

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        background = self.trajectory.at(self.time)
        states = {"background": background, "analysis": analysis}
        datasets = {name: model_level_dataset(self.space, state, self.time) for name, state in states.items()}
        if with_products:
            datasets["products"] = products_dataset(self.space, background, analysis, self.time)
        for name, dataset in datasets.items():
            netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(self.time)}")

    def initialise(self, analysis: Array) -> xr.Dataset:
        model, background = self.dynamics, self.trajectory.at(self.time)
        return model.restart(analysis if analysis is background else model.initialise(analysis, background))

    def imbalance(
        self, analysis: Array, following: xr.Dataset, handed_over: Array | None
    ) -> dict[str, float]:
        states = {
            "background": self.trajectory.at(self.time),
            "analysis": analysis,
            "initialised": following["state"].values.ravel() if handed_over is None else handed_over,
        }
        grid = self.space.transform.grid
        return {
            stage: float(grid.mean(abs(pressure_tendency(self.space, state))))
            for stage, state in states.items()
        }


@dataclass(frozen=True)
class PrimitiveInitialCondition:
    model: PrimitiveModel
    state: Array
    time: datetime

    @property
    def space(self) -> SpectralSpace:
        return self.model.space

    def as_member(self, state: Array, truncation: int | None, folder: Path) -> "PrimitiveInitialCondition":
        model = self.model.at_truncation(truncation or self.space.truncation)
        return PrimitiveInitialCondition(model, model.without_negative_humidity(state), self.time)

    def run(self, time: datetime, slots: Sequence[datetime]) -> PrimitiveForecast:
        return PrimitiveForecast(self.model, time, through_window(self.model, self.state, self.time, slots))

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        space = self.model.space
        for time, state in zip(times, self.model.forecast(self.state, self.time, times).states, strict=True):
            dataset, title = (
                model_level_dataset(space, state, time),
                f"forecast from {format_time(self.time)}",
            )
            yield ForecastStep(time, space, state, partial(netcdf.write, dataset, title=title))
