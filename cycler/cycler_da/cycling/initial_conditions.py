"""What a forecast starts from: a user's file, a stored cycle, or nature's weather of another day."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from cycler_da.config.config import Config
from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError, TryLaterError
from cycler_da.core.times import fill_template, format_time, parse_time
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.cycling.health.fallbacks import keep
from cycler_da.cycling.initialisation import carried_of, lasting
from cycler_da.io import netcdf
from cycler_da.io.system.arrivals import ArrivalOptions, Arrivals, is_url
from cycler_da.methods.method import CycleState
from cycler_da.models.model import InitialCondition, ModelContext, Restart, builder
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.osse.nature import Nature
from cycler_da.store.changes import recipe
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

# A longer first forecast is far more often a wrong date than a wish.
_LONGEST_LEAD = timedelta(days=10)
_SCALE = "amplitude_"  # What the name of each of B's scales starts with, among a restart's attributes.
_STATISTICS = "running_statistics"


class CycleStart(NamedTuple):
    """A start, with the scales of B that were last fitted and what else the last cycle left."""

    start: InitialCondition
    scales: Hyperparameters
    carried: CycleState = CycleState()
    stored: Restart | None = None
    statistics: RunningStatistics = RunningStatistics()


class InitialConditions:
    """`work` is a folder to fill and empty. Only a run itself `keeps_initial`, in its fallbacks."""

    def __init__(self, config: Config, work: Path, arrivals: Arrivals, keeps_initial: bool = False) -> None:
        self._keeps_initial = keeps_initial
        self._config, self._work, self._arrivals = config, work, arrivals
        setting = ModelContext(config.background, work, config.analysis.needs_model_adjoint, arrivals)
        self.builder = builder(config.model, setting)

    def of_cycle(self, directory: RunDirectory, index: int, nature: Nature | None) -> CycleStart:
        """Every later cycle starts from what is stored, and so alike whether or not the run was stopped."""
        if not index:
            return self.first(nature, directory if self._config.recovers and self._keeps_initial else None)
        if directory.recorded("cold_start") == format_time(self._config.cycle_time(index)):
            log.info("starts cold, as was asked")
            return self.cold(directory, index, nature)
        time = self._config.cycle_time(index - 1)
        if not self._config.model.needs_start and not directory.cycle(time).exists():
            if not (latest := directory.latest()):  # The cycles before were skipped.
                return CycleStart(self.stateless(time), {})
            stored = read_restart(directory, latest)
            return CycleStart(
                self.stateless(time),
                hyperparameters_of(stored),
                lasting(stored.restart),
                None,
                statistics_of(stored),
            )
        stored, changed = read_restart(directory, time), directory.recorded("changed")
        if changed and parse_time(changed) > time:
            return self._after_change(stored, directory.recipe_of(time) or {})
        return self.after(stored)

    def after(self, stored: Restart) -> CycleStart:
        carried, statistics = carried_of(stored.restart), statistics_of(stored)
        return CycleStart(
            self.builder.resume(stored), hyperparameters_of(stored), carried, stored, statistics
        )

    def _after_change(self, stored: Restart, then: dict[str, Any]) -> CycleStart:
        """A change that was accepted may have brought another model, or another method or window."""
        carried = carried_of(stored.restart) if self._is_alike(then) else lasting(stored.restart)
        statistics = self._valid_statistics(stored, then)
        return CycleStart(self.builder.warm(stored), hyperparameters_of(stored), carried, stored, statistics)

    def _is_alike(self, then: dict[str, Any]) -> bool:
        """Whether a cycle that was made with the config `then` has this run's model, method and window."""
        now = recipe(self._config)
        return all(then.get(key) == now[key] for key in ("model", "background")) and all(
            then["analysis"].get(key) == now["analysis"][key]
            for key in ("method", "window", "incremental_update")
        )

    def _valid_statistics(self, stored: Restart, then: dict[str, Any]) -> RunningStatistics:
        """Those of a cycle's running statistics that still hold, if it was made with the config `then`."""
        now, statistics = recipe(self._config), statistics_of(stored)
        if not self._is_alike(then) or then["observation_errors"] != now["observation_errors"]:
            return RunningStatistics()
        if _sources(then) != _sources(now):
            return RunningStatistics()
        if any(then[key] != now[key] for key in ("observations", "deny", "background_error")):
            return statistics.model_copy(update={"counts": {}, "scales": [], "used": []})
        return statistics

    def gone_back(self, directory: RunDirectory, time: datetime, index: int) -> CycleStart:
        """From the cycle at `time`, for a forecast past the later analyses to the cycle at `index`."""
        stored, changed = read_restart(directory, time), directory.recorded("changed")
        is_changed = changed and parse_time(changed) > time
        beginning = (
            self._after_change(stored, directory.recipe_of(time) or {}) if is_changed else self.after(stored)
        )
        age = beginning.statistics.background_age + index - 1 - self._config.cycle_index(time)
        return beginning._replace(statistics=beginning.statistics.model_copy(update={"background_age": age}))

    def cold(self, directory: RunDirectory, index: int, nature: Nature | None) -> CycleStart:
        """From `initial`, whose state is taken to be valid one interval before the cycle at `index`.

        What is known of the observations is kept: their biases, and their running statistics.
        """
        start = self._latest_initial(time := self._config.cycle_time(index - 1), directory, nature)
        if self._config.model.needs_start and start.time != time:
            # Written anew, since a file of several times has none for this one.
            start = replace(start.as_member(start.state, None, self._work / "cold"), time=time)  # type: ignore[type-var]
        for earlier in reversed(directory.restart_times()):
            with suppress(InputError):
                stored = read_restart(directory, earlier)
                statistics = statistics_of(stored).with_new_background()
                return CycleStart(start, {}, lasting(stored.restart), None, statistics)
        return CycleStart(start, {})

    def _latest_initial(
        self, time: datetime, directory: RunDirectory, nature: Nature | None
    ) -> InitialCondition:
        """What `initial` has for this time, or else for the run's start, or else the copy kept of that."""
        initial = self._config.initial
        if not self._config.model.needs_start:
            return self.stateless(time)
        with suppress(InputError, TryLaterError):
            if initial.file:
                return self.builder.cold(self._initial_file(time), time, time)
            if initial.run and (
                times := [own for own in RunDirectory(initial.run).completed() if own <= time]
            ):
                return self.builder.warm(read_restart(RunDirectory(initial.run), times[-1]))
        try:
            if initial.file:
                first = initial.time or self._config.cycle_time(-1)
                return self.builder.cold(self._initial_file(first), initial.time, first)
            return self.first(nature).start
        except (InputError, TryLaterError):
            kept = directory.fallback / "initial"
            if (kept / "restart.nc").exists() and initial.run:
                return self.builder.warm(_read_restart(kept, time))
            if not (path := next(kept.glob("*"), None)):
                raise
            return self.builder.cold(path, initial.time, time)

    def from_nature(self, nature: Nature, time: datetime) -> InitialCondition:
        """Nature's state of this time, as the run's model holds it."""
        return self.builder.warm(self._as_restart(nature, nature.at(time), time))

    def from_analysis(self, stored: Restart) -> InitialCondition:
        return self.builder.resume(stored)

    def first(self, nature: Nature | None, keeper: RunDirectory | None = None) -> CycleStart:
        """For the run's first cycle. A `keeper` gets a copy of the files, for a later cold start."""
        config, initial = self._config, self._config.initial
        if initial.run:
            stored = read_restart(other := RunDirectory(initial.run), self._warm_time(other))
            self._arrivals.note(stored.folder / "restart.nc")
            if keeper:
                files = [*stored.folder.glob("restart.nc"), *stored.folder.glob("analysis.*")]
                keep(files, stored.folder, keeper.fallback / "initial")
            statistics = self._valid_statistics(stored, other.recipe_of(stored.time) or {})
            if stored.time != config.cycle_time(-1):
                statistics = statistics.with_new_background()
            start, carried = self.builder.warm(stored), lasting(stored.restart)
            return CycleStart(start, hyperparameters_of(stored), carried, stored, statistics)
        if nature and not initial.is_given and config.model.needs_start:
            stored = self._as_restart(nature, nature.first_guess(), config.cycle_time(-1))
            return CycleStart(self.builder.warm(stored, is_analysis=False), {})
        path = self._initial_file(initial.time or config.cycle_time(-1))
        start = self.builder.cold(path, initial.time, config.cycle_time(-1))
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
        if keeper and path:
            keep([path], path.parent, keeper.fallback / "initial")
        return CycleStart(start, {})

    def stateless(self, time: datetime) -> InitialCondition:
        """For a model that needs no start."""
        return self.builder.cold(None, time, time)

    def _initial_file(self, time: datetime) -> Path | None:
        initial = self._config.initial
        if not initial.file:
            return None
        if is_url(initial.file):
            options = ArrivalOptions(files=(initial.file,), timeout=initial.timeout, retries=initial.retries)
            return self._arrivals.require(options.files, time, options)[0]
        if (path := Path(fill_template(initial.file, time))).is_file():
            self._arrivals.note(path)
        return path

    def _as_restart(self, nature: Nature, state: Array, time: datetime) -> Restart:
        (folder := self._work / "initial").mkdir(parents=True, exist_ok=True)
        return nature.as_restart(state, time, folder)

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


def _sources(made: dict[str, Any]) -> list[Any]:
    return [(source["files"], source["network"]) for source in made["observations"]]


def with_statistics(
    restart: xr.Dataset, scales: Hyperparameters, statistics: RunningStatistics
) -> xr.Dataset:
    restart.attrs.update({_SCALE + name: value for name, value in scales.items()})
    restart.attrs[_STATISTICS] = statistics.model_dump_json(exclude_defaults=True)
    return restart


def statistics_of(stored: Restart) -> RunningStatistics:
    return RunningStatistics.model_validate_json(stored.restart.attrs.get(_STATISTICS, "{}"))


def read_restart(directory: RunDirectory, time: datetime) -> Restart:
    return _read_restart(directory.restart_folder(time), time)


def _read_restart(folder: Path, time: datetime) -> Restart:
    with netcdf.opened(folder / "restart.nc") as dataset:
        return Restart(time, folder, dataset.load())


def hyperparameters_of(stored: Restart) -> Hyperparameters:
    attributes = stored.restart.attrs.items()
    return {name.removeprefix(_SCALE): float(value) for name, value in attributes if name.startswith(_SCALE)}
