"""Starting a run, or going on with one."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, Protocol

from cycler_da import __version__
from cycler_da.base.errors import CycleError, CyclerError, TryLaterError
from cycler_da.experiment.config import Config
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.logs import logging_to
from cycler_da.observations.files import require_files

log = logging.getLogger(__name__)


class Listener(Protocol):
    """Whoever shows a run's progress."""

    def begin(self, completed: int, total: int) -> None: ...

    def working_on(self, words: str) -> None: ...

    def finished(self, summary: dict[str, Any]) -> None: ...


def run(config: Config, listener: Listener, until: datetime | None = None) -> int:
    """Make the cycles that are due, up to and including `until`. Returns how many that was."""
    directory = RunDirectory(config.output)
    with directory.locked():
        directory.refuse_changes(config)
        indices = range(len(directory.completed()), config.cycle_count(until))
        if indices:
            directory.adopt(config, "running")
            with logging_to(directory.log), _recording_failure(directory):
                log.info("cycler %s starts on cycles %d to %d", __version__, indices.start + 1, indices.stop)
                _cycle(config, directory, indices, listener)
        if len(directory.completed()) < config.cycle_count():
            directory.adopt(config, "stopped")
        else:
            directory.adopt(config, "waiting" if config.cycles.end == "now" else "complete")
    return len(indices)


def _cycle(config: Config, directory: RunDirectory, indices: range, listener: Listener) -> None:
    # A run that follows the clock should get as far as it can; any other should fail before its long work.
    if config.cycles.end != "now":
        require_files(config.observations, map(config.cycle_time, indices))

    # The numerical libraries take a second to load, which a call with nothing to do is spared.
    from cycler_da.experiment.cycle import Experiment
    from cycler_da.linear.chunks import workers

    directory.discard_unfinished()
    listener.begin(indices.start, indices.stop)
    with workers(config.workers):
        experiment = Experiment(config, directory, listener.working_on)
        for summary in experiment.cycles(indices):
            listener.finished(summary)


@contextmanager
def _recording_failure(directory: RunDirectory) -> Iterator[None]:
    """Put the traceback in the log and the message in the state, and raise what the user should read."""
    try:
        yield
    except BaseException as error:
        shown, state = error, "failed"
        if isinstance(error, TryLaterError):
            state = "waiting"
        elif not isinstance(error, Exception):
            state = "stopped"
        elif not isinstance(error, CyclerError):
            shown = CycleError(f"the cycle failed ({type(error).__name__}: {error}); see {directory.log}")
        log.error("%s: %s", state, shown, exc_info=state == "failed")
        with suppress(OSError):  # The disk may be what failed.
            directory.record(state, str(shown) or None)
        raise shown from None
