"""Starting or resuming a run. A call that has no cycle to make loads no numerical library."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from cycler_da import __version__
from cycler_da.config.config import Config
from cycler_da.config.option_notes import option_notes
from cycler_da.core.errors import CycleError, CyclerError, InputError, TryLaterError
from cycler_da.core.times import clock_at, format_time
from cycler_da.cycling import memory
from cycler_da.cycling.health import upkeep
from cycler_da.io.runs import score_file
from cycler_da.io.system.arrivals import ArrivalOptions, Arrivals, is_url
from cycler_da.io.system.storage import full_disk, is_out_of_space
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.store import changes
from cycler_da.store.directory import RunDirectory
from cycler_da.store.logs import logging_to

log = logging.getLogger(__name__)


class RunRequest(NamedTuple):
    """What one call of `run` asks for besides its config: mostly the flags of `cycler run`."""

    until: datetime | None = None
    now: datetime | None = None
    accept_changes: bool = False
    rerun_from: datetime | None = None
    shared: Path | None = None  # A campaign's cache of what its experiments have in common.
    tasks: Callable[..., list[Any]] | None = None  # Sends an ensemble's forecasts to a cluster.
    cold_start: bool = False


class ProgressListener:
    """Receives a run's progress. This base class ignores it, and the terminal's subclass shows it."""

    def begin(self, completed: int, total: int) -> None: ...

    def working_on(self, activity: str) -> None: ...

    def finished(self, summary: dict[str, Any]) -> None: ...


def run(config: Config, listener: ProgressListener, request: RunRequest) -> int:
    """Make the cycles that are due, up to and including `request.until`, and return their number."""
    directory = RunDirectory(config.output)
    memory.require(config, memory.needed_for_run(config), "this run")
    with clock_at(request.now), directory.locked(), logging_to(directory.log, config.log):

        def require_inputs(first: int) -> None:
            require_files(
                config, arrivals_for(config, directory.path), range(first, config.cycle_count(request.until))
            )

        try:
            directory.mend_records()
            changes.reconcile(
                directory,
                config,
                request.accept_changes,
                request.rerun_from,
                require_inputs,
                request.cold_start,
            )
        except InputError as error:  # The run is unchanged, but under cron it is stuck until someone is told.
            if config.follows_clock:
                with suppress(OSError):
                    directory.record(state="failed", error=str(error))
                    upkeep.announce_failure(directory, config, str(error))
            raise
        with _recording_failure(directory, config):
            directory.discard_unfinished()
            upkeep.prune(directory, config)  # Before anything is written, in case the disk is full.
            directory.adopt(config)
            upkeep.announce_success(directory, config)
            cycles_made = _catch_up(config, directory, listener, request)
            idle_state = "waiting" if config.follows_clock else "complete"
            directory.record(state="stopped" if is_due(config, directory) else idle_state, error=None)
    return cycles_made


def is_due(config: Config, directory: RunDirectory, until: datetime | None = None) -> bool:
    """Return whether the run has a cycle still to make, up to and including `until`."""
    return directory.next_index(config) < config.cycle_count(until)


def arrivals_for(config: Config, folder: Path) -> Arrivals:
    """Return the `Arrivals` that finds a run's input files, and downloads them under `folder`."""
    return Arrivals(folder / "downloads", config.cutoff, config.follows_clock)


def require_files(config: Config, arrivals: Arrivals, indices: range) -> None:
    """Raise now for any missing local file that would stop the cycles at `indices` later."""
    required: list[tuple[Sequence[str], ArrivalOptions]] = [
        ([pattern], source)
        for source in config.observations
        if source.missing == "fail"
        for pattern in source.files
    ]
    if not config.follows_clock and (ensemble := config.analysis.ensemble) and ensemble.files:
        required.append((ensemble.files, config.member_arrivals))
    for patterns, options in required:
        if not any(map(is_url, patterns)):
            without_waiting = options.model_copy(update={"settle": timedelta(0)})
            for index in indices:
                arrivals.require(patterns, config.cycle_time(index), without_waiting)
                arrivals.begin_cycle()
    if (statistics := config.chosen_background_error.statistics) and not statistics.is_file():
        raise InputError(
            f"background_error.statistics: {statistics}: no such file; make it with `cycler estimate`"
        )
    for key, model in (("model", config.model), ("nature.model", config.nature and config.nature.model)):
        for name, path in model.physics.files.items() if isinstance(model, PrimitiveOptions) else ():
            if not path.is_file():
                raise InputError(f"{key}.physics.{name}_file: {path}: no such file; check the path")


def gather_inputs(config: Config, arrivals: Arrivals, index: int) -> bool:
    """Find or download a cycle's input files. Return False if the cycle is to be skipped.

    A missing file raises an error if the run must wait for it, or must fail without it.
    """
    time = config.cycle_time(index)
    arrivals.begin_cycle()
    if not config.model.has_inputs(arrivals, config.cycle_time(index - 1), time):
        return False
    for source in config.observations:
        for pattern in source.files:
            arrivals.require([pattern], time, source)
    if (ensemble := config.analysis.ensemble) and ensemble.files:
        arrivals.require(ensemble.files, time, config.member_arrivals)
    if (statistics := config.chosen_background_error.statistics) and statistics.is_file():
        arrivals.note(statistics)
    return True


def _catch_up(
    config: Config, directory: RunDirectory, listener: ProgressListener, request: RunRequest
) -> int:
    """Make or skip each cycle that is due, and return the number that were made."""
    index = directory.next_index(config)
    alarm_hook = upkeep.AlarmHook(directory, config)
    alarm_hook.catch_up()
    count, reached = config.cycle_count(request.until), directory.reached()
    # Cron would mail this warning at every call, and such a run resumes from its fallback by itself.
    if reached and not directory.latest() and not config.follows_clock:
        log.warning(
            "%s: its cycles up to %s are gone from cycles/, and their scores are kept; to make them again, "
            "give --rerun-from %s", directory.path, format_time(reached), format_time(config.cycles.start),
        )  # fmt: skip
    if index >= count:
        return 0
    directory.record(state="running", error=None)
    score_file.add_new_columns(directory.scores)
    log.info("cycler %s starts on cycles %d to %d", __version__, index + 1, count)
    arrivals = arrivals_for(config, request.shared or directory.path)
    # A run that follows the clock should get as far as it can; any other should fail before its long work.
    if not config.follows_clock:
        require_files(config, arrivals, range(index, count))
    cycles_made, experiment = 0, None
    with ExitStack() as stack:
        while index < (count := config.cycle_count(request.until)):  # More may fall due meanwhile.
            if gather_inputs(config, arrivals, index):
                listener.begin(index, count)
                if not experiment:  # The numerical libraries are loaded only once a cycle is to be made.
                    from cycler_da.core.compute.chunks import workers
                    from cycler_da.cycling.experiment import Experiment

                    _log_notes(config, directory)
                    stack.enter_context(workers(config.workers))
                    experiment = Experiment(
                        config, directory, arrivals, listener.working_on, request.shared, request.tasks
                    )
                time = config.cycle_time(index)
                is_nth = (index + 1) % config.cycles.store_every == 0
                is_stored = is_nth or index + 1 == count or bool(config.leads(time))
                if is_stored:
                    upkeep.expect_success(directory, config, time)
                summary, alarms = experiment.cycle(index, is_stored)
                alarm_hook.announce(time, [alarm._asdict() for alarm in alarms])
                if summary:
                    listener.finished(summary)
                    upkeep.announce_success(directory, config)
                    upkeep.prune(directory, config)
                cycles_made += 1
            else:
                skipped = [*directory.skipped(), config.cycle_time(index)]
                directory.record(skipped=list(map(format_time, skipped)))
            index += 1
    return cycles_made


def _log_notes(config: Config, directory: RunDirectory) -> None:
    """Log the notes on the options, and any default that a new release has changed.

    The notes are warnings only in a run's first call, since cron mails every warning.
    """
    for note in option_notes(config):
        log.log(logging.INFO if directory.reached() else logging.WARNING, "%s", note)
    for change in changes.new_defaults(directory, config):
        log.info(
            "from this cycle on, a new default of cycler %s applies: %s (%s)",
            change.release, change.key, change.meaning,
        )  # fmt: skip


@contextmanager
def _recording_failure(directory: RunDirectory, config: Config) -> Iterator[None]:
    """Record any error in run.log and state.json, call the failure hook, and raise a readable error."""
    try:
        yield
    except BaseException as error:
        reported, state = error, "failed"
        if isinstance(error, TryLaterError):
            state = "waiting"
        elif not isinstance(error, Exception):
            state = "stopped"
        elif is_out_of_space(error, directory.path):
            reported = full_disk(directory.path, error)
        elif not isinstance(error, CyclerError):
            reported = CycleError(f"the cycle failed ({type(error).__name__}: {error}); see {directory.log}")
        log.log(
            logging.ERROR if state == "failed" else logging.INFO,
            "%s: %s",
            state,
            reported,
            exc_info=state == "failed",
        )
        with suppress(OSError):  # The disk may be what failed.
            directory.record(state=state, error=None if state == "stopped" else str(reported))
        if state == "failed":
            with suppress(OSError):
                upkeep.announce_failure(directory, config, str(reported))
        raise reported from None
