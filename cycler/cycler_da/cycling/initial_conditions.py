"""Where a cycle's forecast starts: a user's file, a stored cycle, or in an OSSE a state of the nature run."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from cycler_da.config.config import Config
from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError, TryLaterError
from cycler_da.core.times import fill_template, format_time, parse_time
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.cycling.health.fallbacks import link_files
from cycler_da.cycling.restart import (
    cycle_state_of,
    hyperparameters_of,
    read_restart,
    read_restart_folder,
    statistics_of,
    varbc_state_of,
)
from cycler_da.io.system.arrivals import ArrivalOptions, Arrivals, is_url
from cycler_da.methods.method import CycleState
from cycler_da.models.model import InitialCondition, ModelContext, Restart, builder
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.osse.nature import Nature
from cycler_da.store.changes import recipe
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

# A longer first forecast is refused, since it far more often comes from a wrong date than from intent.
_LONGEST_LEAD = timedelta(days=10)


class CycleStart(NamedTuple):
    """The model's initial condition, with all else that a cycle inherits from the cycle before it."""

    initial_condition: InitialCondition
    hyperparameters: Hyperparameters  # Of B, as last fitted.
    cycle_state: CycleState = CycleState()
    restart: Restart | None = None  # Where an ensemble finds its members. A cold start has none.
    statistics: RunningStatistics = RunningStatistics()


class InitialConditions:
    """Makes the `CycleStart` of any cycle of a run.

    `work` is a scratch folder. With `keeps_initial`, which only a real run sets, the first cycle's initial
    files are copied to fallback/ for a later cold start.
    """

    def __init__(self, config: Config, work: Path, arrivals: Arrivals, keeps_initial: bool = False) -> None:
        self._keeps_initial = keeps_initial
        self.config, self.work, self.arrivals = config, work, arrivals
        context = ModelContext(config.background, work, config.analysis.needs_model_adjoint, arrivals)
        self.builder = builder(config.model, context)

    def of_cycle(self, directory: RunDirectory, index: int, nature: Nature | None) -> CycleStart:
        """Return the start of the cycle at `index`.

        Every cycle after the first starts from stored files, so stopping and resuming a run changes no bit.
        """
        if not index:
            return self.first(nature, directory if self.config.recovers and self._keeps_initial else None)
        if directory.recorded("cold_start") == format_time(self.config.cycle_time(index)):
            log.info("starts cold, as was asked")
            return self.cold(directory, index, nature)
        time = self.config.cycle_time(index - 1)
        if self.config.model.needs_start or directory.cycle(time).exists():
            return self._from_stored_cycle(directory, time)
        # The previous cycle was skipped, so only what earlier cycles learnt can be inherited.
        if not (latest := directory.latest()):
            return CycleStart(self.stateless(time), {})
        restart = read_restart(directory, latest)
        return CycleStart(
            self.stateless(time),
            hyperparameters_of(restart),
            varbc_state_of(restart),
            None,
            statistics_of(restart),
        )

    def from_restart(self, restart: Restart) -> CycleStart:
        """Resume exactly from a cycle that was made with this run's config."""
        return CycleStart(
            self.builder.resume(restart),
            hyperparameters_of(restart),
            cycle_state_of(restart.restart),
            restart,
            statistics_of(restart),
        )

    def _from_stored_cycle(self, directory: RunDirectory, time: datetime) -> CycleStart:
        """Start from the stored cycle at `time`, keeping only what a later change of config leaves valid."""
        restart = read_restart(directory, time)
        changed = directory.recorded("changed")
        if not changed or parse_time(changed) <= time:
            return self.from_restart(restart)
        old = directory.stored_config_of(time) or {}
        cycle_state = (
            cycle_state_of(restart.restart) if self._is_same_system(old) else varbc_state_of(restart)
        )
        statistics = self._valid_statistics(restart, old)
        return CycleStart(
            self.builder.warm(restart), hyperparameters_of(restart), cycle_state, restart, statistics
        )

    def _is_same_system(self, old: dict[str, Any]) -> bool:
        """Return whether a cycle made with the config `old` had this run's model, method and window."""
        new = recipe(self.config)
        return all(old.get(key) == new[key] for key in ("model", "background")) and all(
            old["analysis"].get(key) == new["analysis"][key]
            for key in ("method", "window", "incremental_update")
        )

    def _valid_statistics(self, restart: Restart, old: dict[str, Any]) -> RunningStatistics:
        """Return the running statistics that are still valid, of a cycle made with the config `old`."""
        new, statistics = recipe(self.config), statistics_of(restart)
        if not self._is_same_system(old) or old["observation_errors"] != new["observation_errors"]:
            return RunningStatistics()
        if _observation_sources(old) != _observation_sources(new):
            return RunningStatistics()
        if any(old[key] != new[key] for key in ("observations", "deny", "background_error")):
            return statistics.model_copy(update={"counts": {}, "scales": [], "used": []})
        return statistics

    def from_earlier_cycle(self, directory: RunDirectory, time: datetime, index: int) -> CycleStart:
        """Start the cycle at `index` from the older cycle at `time`, ignoring the analyses between them."""
        start = self._from_stored_cycle(directory, time)
        age = start.statistics.background_age + index - 1 - self.config.cycle_index(time)
        return start._replace(statistics=start.statistics.model_copy(update={"background_age": age}))

    def cold(self, directory: RunDirectory, index: int, nature: Nature | None) -> CycleStart:
        """Cold-start the cycle at `index` from the config's `initial` section.

        The initial state is taken to be valid one interval before the cycle. What is known of the
        observations is kept from the newest readable restart: the VarBC coefficients and the running
        statistics.
        """
        time = self.config.cycle_time(index - 1)
        initial_condition = self._latest_initial(time, directory, nature)
        if self.config.model.needs_start and initial_condition.time != time:
            # The state is written to a new file, since a file of several times has no entry for this time.
            rewritten = initial_condition.as_member(initial_condition.state, None, self.work / "cold")
            initial_condition = replace(rewritten, time=time)  # type: ignore[type-var]
        for earlier in reversed(directory.restart_times()):
            with suppress(InputError):
                restart = read_restart(directory, earlier)
                statistics = statistics_of(restart).with_new_background()
                return CycleStart(initial_condition, {}, varbc_state_of(restart), None, statistics)
        return CycleStart(initial_condition, {})

    def _latest_initial(
        self, time: datetime, directory: RunDirectory, nature: Nature | None
    ) -> InitialCondition:
        """Return the state that `initial` offers for `time`.

        Failing that, return its state for the run's start, or else the copy of that state in fallback/.
        """
        initial = self.config.initial
        if not self.config.model.needs_start:
            return self.stateless(time)
        with suppress(InputError, TryLaterError):
            if initial.file:
                return self.builder.cold(self._initial_file(time), time, time)
            if initial.run:
                other_run = RunDirectory(initial.run)
                if times := [completed for completed in other_run.completed() if completed <= time]:
                    return self.builder.warm(read_restart(other_run, times[-1]))
        try:
            if initial.file:
                first = initial.time or self.config.cycle_time(-1)
                return self.builder.cold(self._initial_file(first), initial.time, first)
            return self.first(nature).initial_condition
        except (InputError, TryLaterError):
            saved = directory.fallback / "initial"
            if (saved / "restart.nc").exists() and initial.run:
                return self.builder.warm(read_restart_folder(saved, time))
            if not (path := next(saved.glob("*"), None)):
                raise
            return self.builder.cold(path, initial.time, time)

    def from_nature(self, nature: Nature, time: datetime) -> InitialCondition:
        """Return the nature run's state at `time`, converted to the run's model."""
        return self.builder.warm(self._as_restart(nature, nature.at(time), time))

    def first(self, nature: Nature | None, copy_to: RunDirectory | None = None) -> CycleStart:
        """Return the start of the run's first cycle: from another run, the nature run, a file or none.

        The initial files are copied to the fallbacks of the run `copy_to`, for a later cold start.
        """
        config, initial = self.config, self.config.initial
        if initial.run:
            other_run = RunDirectory(initial.run)
            restart = read_restart(other_run, self._warm_start_time(other_run))
            self.arrivals.note(restart.folder / "restart.nc")
            if copy_to:
                files = [*restart.folder.glob("restart.nc"), *restart.folder.glob("analysis.*")]
                link_files(files, restart.folder, copy_to.fallback / "initial")
            statistics = self._valid_statistics(restart, other_run.stored_config_of(restart.time) or {})
            if restart.time != config.cycle_time(-1):
                statistics = statistics.with_new_background()
            return CycleStart(
                self.builder.warm(restart),
                hyperparameters_of(restart),
                varbc_state_of(restart),
                restart,
                statistics,
            )
        if nature and not initial.is_given and config.model.needs_start:
            restart = self._as_restart(nature, nature.first_guess(), config.cycle_time(-1))
            return CycleStart(self.builder.warm(restart, is_analysis=False), {})
        path = self._initial_file(initial.time or config.cycle_time(-1))
        initial_condition = self.builder.cold(path, initial.time, config.cycle_time(-1))
        if (
            initial.file
            and not initial.time
            and not timedelta(0) <= config.cycles.start - initial_condition.time <= _LONGEST_LEAD
        ):
            raise InputError(
                f"{initial.file}: is valid at {format_time(initial_condition.time)}, but the first cycle is "
                f"at {format_time(config.cycles.start)}; correct cycles.start, or set initial.time to the "
                "time that this state should stand for"
            )
        if copy_to and path:
            link_files([path], path.parent, copy_to.fallback / "initial")
        return CycleStart(initial_condition, {})

    def stateless(self, time: datetime) -> InitialCondition:
        """Return the initial condition of a model that needs no state, since it reads its backgrounds."""
        return self.builder.cold(None, time, time)

    def _initial_file(self, time: datetime) -> Path | None:
        """Return the path of `initial.file` for `time`, after downloading the file if it is a URL."""
        initial = self.config.initial
        if not initial.file:
            return None
        if is_url(initial.file):
            options = ArrivalOptions(files=(initial.file,), timeout=initial.timeout, retries=initial.retries)
            return self.arrivals.require(options.files, time, options)[0]
        if (path := Path(fill_template(initial.file, time))).is_file():
            self.arrivals.note(path)
        return path

    def _as_restart(self, nature: Nature, state: Array, time: datetime) -> Restart:
        folder = self.work / "initial"
        folder.mkdir(parents=True, exist_ok=True)
        return nature.as_restart(state, time, folder)

    def _warm_start_time(self, other_run: RunDirectory) -> datetime:
        """Choose the cycle of another run to start from: `initial.cycle`, or its last before our first."""
        other_run.state()  # Raises if the folder is not a run's.
        completed, first = other_run.completed(), self.config.cycles.start
        time = self.config.initial.cycle or max((time for time in completed if time < first), default=None)
        if time not in completed or time is None:
            wanted = f"of {format_time(time)}" if time else f"before {format_time(first)}"
            available = (
                f"{format_time(completed[0])} to {format_time(completed[-1])}" if completed else "none"
            )
            raise InputError(
                f"{other_run.path}: has no cycle {wanted} (it has {available}); correct initial.cycle or "
                "cycles.start"
            )
        return time


def _observation_sources(config_recipe: dict[str, Any]) -> list[Any]:
    return [(source["files"], source["network"]) for source in config_recipe["observations"]]
