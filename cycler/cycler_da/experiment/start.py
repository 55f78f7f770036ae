"""What a forecast starts from: a user's file, a stored cycle, or nature's weather of another day."""

from datetime import datetime, timedelta
from pathlib import Path

import xarray as xr

from cycler_da.analysis.options import ADJOINT_METHODS
from cycler_da.base.errors import InputError
from cycler_da.base.times import format_time
from cycler_da.covariance.covariance import Scales
from cycler_da.experiment.config import Config
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.nature import Nature
from cycler_da.grids import netcdf
from cycler_da.grids.products import model_level_dataset
from cycler_da.models.model import Setting, Start, Stored, builder

# A longer first forecast is far more often a wrong date than a wish.
_LONGEST_LEAD = timedelta(days=10)
_SCALE = "amplitude_"  # What the name of each of B's scales starts with, among a restart's attributes.


class Starts:
    """Each start comes with the scales of B that were last fitted. `work` is a folder to fill and empty."""

    def __init__(self, config: Config, work: Path) -> None:
        self._config, self._work = config, work
        needs_adjoint = config.analysis.method in ADJOINT_METHODS
        self._builder = builder(config.model, Setting(config.background, work, needs_adjoint))

    def after(self, directory: RunDirectory, time: datetime) -> tuple[Start, Scales]:
        """Every later cycle starts from the disk, and so alike whether or not the run was stopped."""
        stored = _stored(directory, time)
        return self._builder.resume(stored), _scales(stored)

    def first(self, nature: Nature | None) -> tuple[Start, Scales]:
        config, initial = self._config, self._config.initial
        if initial.run:
            stored = _stored(other := RunDirectory(initial.run), self._warm_time(other))
            return self._builder.warm(stored), _scales(stored)
        if nature and not initial.file and config.model.needs_start:
            return self._builder.warm(self._from_nature(nature), is_analysis=False), {}
        start = self._builder.cold(initial.file, initial.time, config.cycle_time(-1))
        if (
            initial.file
            and not initial.time
            and not timedelta(0) <= config.cycles.start - start.time <= _LONGEST_LEAD
        ):
            raise InputError(
                f"{initial.file}: is valid at {format_time(start.time)}, but the first cycle is at "
                f"{format_time(config.cycles.start)}; correct cycles.start, or set initial.time to the time "
                "that this state should stand for"
            )
        return start, {}

    def stateless(self, time: datetime) -> Start:
        """For a model that needs no start."""
        return self._builder.cold(None, time, time)

    def _from_nature(self, nature: Nature) -> Stored:
        assert self._config.nature
        time, folder = self._config.cycle_time(-1), self._work / "initial"
        earlier = nature.at(max(time - self._config.nature.lag, nature.origin))
        folder.mkdir(parents=True, exist_ok=True)
        dataset = model_level_dataset(nature.model.space, earlier, time)
        netcdf.write(dataset, folder / "analysis.nc", "nature's weather of another day")
        return Stored(time, folder, nature.model.restart(earlier))

    def _warm_time(self, other: RunDirectory) -> datetime:
        other.state()
        completed, first = other.completed(), self._config.cycles.start
        time = self._config.initial.cycle or max((time for time in completed if time < first), default=None)
        if time not in completed or time is None:
            wanted = f"of {format_time(time)}" if time else f"before {format_time(first)}"
            held = f"{format_time(completed[0])} to {format_time(completed[-1])}" if completed else "none"
            raise InputError(
                f"{other.path}: has no cycle {wanted} (it has {held}); correct initial.cycle or cycles.start"
            )
        return time


def with_scales(restart: xr.Dataset, scales: Scales) -> xr.Dataset:
    return restart.assign_attrs({_SCALE + name: value for name, value in scales.items()})


def _stored(directory: RunDirectory, time: datetime) -> Stored:
    with netcdf.opened(directory.cycle(time) / "restart.nc") as dataset:
        return Stored(time, directory.cycle(time), dataset.load())


def _scales(stored: Stored) -> Scales:
    attributes = stored.restart.attrs.items()
    return {name.removeprefix(_SCALE): float(value) for name, value in attributes if name.startswith(_SCALE)}
