"""A small model's part in a cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.small_spaces import PlaneSpace, SmallSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time
from cycler_da.io import netcdf
from cycler_da.io.products import products_dataset, small_dataset
from cycler_da.models.model import ForecastStep, ModelContext, Restart, Tasks, through_window
from cycler_da.models.small.model import SmallModel, small_model
from cycler_da.models.small.options import SmallOptions


@dataclass(frozen=True)
class SmallForecast:
    dynamics: SmallModel
    time: datetime
    trajectory: Trajectory

    @property
    def space(self) -> SmallSpace:
        return self.dynamics.space

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        background = self.trajectory.at(self.time)
        states = {"background": background, "analysis": analysis}
        datasets = {name: small_dataset(self.space, state, self.time) for name, state in states.items()}
        if with_products:
            datasets["products"] = products_dataset(self.space, background, analysis, self.time, np.empty(0))
        for name, dataset in datasets.items():
            netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(self.time)}")

    def initialise(self, analysis: Array) -> xr.Dataset:
        return restart(self.dynamics, analysis)

    def imbalance(
        self, analysis: Array, following: xr.Dataset, handed_over: Array | None
    ) -> dict[str, float]:
        return {}


@dataclass(frozen=True)
class SmallInitialCondition:
    model: SmallModel
    state: Array
    time: datetime

    @property
    def space(self) -> SmallSpace:
        return self.model.space

    def as_member(self, state: Array, truncation: int | None, folder: Path) -> "SmallInitialCondition":
        return SmallInitialCondition(
            self.model.at_truncation(truncation) if truncation else self.model, state, self.time
        )

    def run(self, time: datetime, slots: Sequence[datetime]) -> SmallForecast:
        return SmallForecast(self.model, time, through_window(self.model, self.state, self.time, slots))

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        title = f"forecast from {format_time(self.time)}"
        for time, state in zip(times, self.model.forecast(self.state, self.time, times).states, strict=True):
            write = partial(netcdf.write, small_dataset(self.space, state, time), title=title)
            yield ForecastStep(time, self.space, state, write)


class SmallBuilder:
    def __init__(self, options: SmallOptions, setting: ModelContext) -> None:
        self._model = small_model(options)

    def cold(self, path: Path | None, time: datetime | None, otherwise: datetime) -> SmallInitialCondition:
        if not path:
            return SmallInitialCondition(self._model, self._model.origin(), time or otherwise)
        state, own_time = read_state(path, self._model)
        return SmallInitialCondition(self._model, state, time or own_time or otherwise)

    def warm(self, stored: Restart, is_analysis: bool = True) -> SmallInitialCondition:
        kind, state, space = (
            stored.restart.attrs["kind"],
            stored.restart.variables.get("state", xr.Variable("entry", [])),
            self._model.space,
        )
        if kind != self._model.options.kind or not (
            isinstance(space, PlaneSpace) or state.size == space.size
        ):
            raise InputError(
                f"{stored.folder}: is a cycle of another model ({kind}), or of another size; keep the "
                "model as it was, or start a run without it"
            )
        # A plane's waves are in order of their length, so another truncation's are cut or padded.
        return SmallInitialCondition(
            self._model, np.r_[state.values, np.zeros(space.size)][: space.size], stored.time
        )

    def resume(self, stored: Restart) -> SmallInitialCondition:
        return SmallInitialCondition(self._model, stored.restart.variables["state"].values, stored.time)

    def run_members(
        self, starts: Sequence[SmallInitialCondition], time: datetime, slots: Sequence[datetime], tasks: Tasks
    ) -> list[SmallForecast]:
        runs = tasks([partial(through_window, own.model, own.state, own.time, slots) for own in starts])
        return [SmallForecast(own.model, time, run) for own, run in zip(starts, runs, strict=True)]


def restart(model: SmallModel, state: Array) -> xr.Dataset:
    dataset = _blank_restart(model.options.kind, state.size).copy()
    dataset.variables["state"].data = state
    return dataset


@lru_cache(maxsize=4)
def _blank_restart(kind: str, size: int) -> xr.Dataset:
    """Copying a dataset takes a fifth of the time of making one, which counts in a cycle this short."""
    variable = xr.Variable("entry", np.zeros(size), {"long_name": "the model's state"})
    return xr.Dataset({"state": variable}, attrs={"kind": kind})


def read_state(path: Path, model: SmallModel) -> tuple[Array, datetime | None]:
    """From a file like the model's own analysis.nc, with its time if it has one."""
    name, grid = model.options.variables[0], model.space.geometry.grid
    with netcdf.opened(path) as dataset:
        if (
            name not in dataset.variables
            or dataset[name].size != grid.size
            or dataset[name].dtype.kind not in "fiu"
        ):
            raise InputError(
                f"{path}: should hold one time of the variable '{name}', with {grid.size} values"
            )
        values = dataset[name].values.astype(float)
        times = netcdf.decode_times(dataset["time"]) if "time" in dataset.variables else None
    if not np.isfinite(values).all():
        raise InputError(f"{path}: '{name}' has missing values; give a whole state")
    return model.space.from_grid({name: values}), None if times is None else times.ravel()[0].item()
