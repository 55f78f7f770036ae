"""What a forecast starts from: a user's file, a stored cycle, or nature's weather of another day."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from cycler_da.base.arrays import Array
from cycler_da.base.errors import InputError
from cycler_da.base.times import format_time
from cycler_da.covariance.amplitude import Amplitudes
from cycler_da.experiment.config import Config
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.nature import Nature
from cycler_da.grids.netcdf import opened
from cycler_da.models.model import Model, builder

# A longer first forecast is far more often a wrong date than a wish.
_LONGEST_LEAD = timedelta(days=10)


class Start(NamedTuple):
    """All that one cycle hands to the next."""

    model: Model
    state: Array
    time: datetime
    amplitudes: Amplitudes = Amplitudes()


def restart_dataset(start: Start) -> xr.Dataset:
    amplitudes = {f"amplitude_{name}": value for name, value in start.amplitudes._asdict().items()}
    return start.model.restart(start.state).assign_attrs(amplitudes)


def read_restart(
    directory: RunDirectory, time: datetime, build: Callable[[xr.Dataset], tuple[Model, Array]]
) -> Start:
    with opened(directory.cycle(time) / "restart.nc") as dataset:
        amplitudes = Amplitudes(*(float(dataset.attrs[f"amplitude_{name}"]) for name in Amplitudes._fields))
        return Start(*build(dataset), time, amplitudes)


def first_start(config: Config, nature: Nature | None) -> Start:
    if config.initial.run:
        return _warm(config, RunDirectory(config.initial.run))
    if config.initial.file:
        start = _from_file(config, config.initial.file)
    else:
        assert nature and config.nature  # The config has one of the three.
        time = config.cycle_time(-1)
        earlier = nature.at(max(time - config.nature.lag, nature.origin))
        start = Start(*builder(config.model).from_restart(nature.model.restart(earlier)), time)
    return start._replace(state=start.model.initialise(start.state))


def _from_file(config: Config, path: Path) -> Start:
    model, state, own_time = builder(config.model).from_file(path, config.initial.time)
    time = config.initial.time or own_time or config.cycle_time(-1)
    if not config.initial.time and not timedelta(0) <= config.cycles.start - time <= _LONGEST_LEAD:
        raise InputError(
            f"{path}: is valid at {format_time(time)}, but the first cycle is at "
            f"{format_time(config.cycles.start)}; correct cycles.start, or set initial.time to the time "
            "that this state should stand for"
        )
    return Start(model, state, time)


def _warm(config: Config, other: RunDirectory) -> Start:
    other.state()
    completed = other.completed()
    time = config.initial.cycle or max(
        (time for time in completed if time < config.cycles.start), default=None
    )
    if time not in completed or time is None:
        wanted = f"of {format_time(time)}" if time else f"before {format_time(config.cycles.start)}"
        held = f"{format_time(completed[0])} to {format_time(completed[-1])}" if completed else "none"
        raise InputError(
            f"{other.path}: has no cycle {wanted} (it has {held}); correct initial.cycle or cycles.start"
        )
    return read_restart(other, time, builder(config.model).from_restart)
