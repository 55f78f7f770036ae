"""What a run does besides its cycles: removing old ones, and calling the user's programs."""

import logging
import tempfile
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from cycler_da.config.config import Config
from cycler_da.core.compute import programs
from cycler_da.core.errors import CycleError, TryLaterError
from cycler_da.core.times import format_time, now, parse_time
from cycler_da.cycling.health.fallbacks import keep_fallbacks
from cycler_da.io.system.downloads import Downloads
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)


def prune(directory: RunDirectory, config: Config) -> None:
    """The newest cycle is all that a restart needs, and neither limit can reach it."""
    keep_fallbacks(directory, config)
    count, age = config.retention.count, config.retention.age
    if not (count or age) or not (stored := directory.completed()):
        return
    kept = [time for time in stored[-(count or 0) :] if not age or stored[-1] - time <= age]
    for time in stored[: -len(kept)]:
        directory.discard(time)
        log.info("removed the cycle of %s", format_time(time))
    Downloads(directory.downloads).prune(kept[0])


def expect_success(directory: RunDirectory, config: Config, time: datetime) -> None:
    """Note that the hook is owed for this cycle, so that a kill just after the cycle cannot lose it."""
    if config.hooks.on_success:
        directory.record(unannounced=format_time(time))


def announce_success(directory: RunDirectory, config: Config) -> None:
    if (owed := directory.recorded("unannounced")) and (folder := directory.cycle(parse_time(owed))).exists():
        _call(
            "on_success",
            config.hooks.on_success,
            {"cycle": folder, "time": parse_time(owed)},
            directory,
            config,
        )
        directory.record(unannounced=None)


class AlarmHook:
    """Calls `on_alarm` when an alarm begins: when the cycle before had none of its kind for its type."""

    def __init__(self, directory: RunDirectory, config: Config) -> None:
        self._directory, self._config = directory, config
        self._announced = directory.recorded("announced_alarms") or {"time": None, "alarms": []}

    def catch_up(self) -> None:
        """A kill may have come between the last cycle and its hook."""
        last, announced = self._directory.latest(), self._announced["time"]
        if last and not (announced and parse_time(announced) >= last):
            self.announce(last, self._directory.alarms_of(last))

    def announce(self, time: datetime, alarms: list[dict[str, Any]]) -> None:
        keys = [[alarm["kind"], alarm["type"]] for alarm in alarms]
        if keys == self._announced["alarms"]:
            return
        known = self._announced["alarms"]
        if begun := [alarm["message"] for alarm, key in zip(alarms, keys, strict=True) if key not in known]:
            words: programs.Words = {"error": " | ".join(begun), "time": time}
            _call("on_alarm", self._config.hooks.on_alarm, words, self._directory, self._config)
        self._announced = {"time": format_time(time), "alarms": keys}
        self._directory.record(announced_alarms=self._announced)


def announce_failure(directory: RunDirectory, config: Config, message: str) -> None:
    """Cron meets one fault many times over, and the hook is called for the first."""
    time = config.cycle_time(directory.next_index(config))
    failure, last = {"message": message, "cycle": format_time(time)}, directory.recorded("last_error") or {}
    if failure.items() <= last.items() and last.get("announced"):
        return
    failure["time"] = last["time"] if failure.items() <= last.items() else format_time(now())
    announced = _call(
        "on_failure", config.hooks.on_failure, {"error": message, "time": time}, directory, config
    )
    directory.record(last_error=failure | {"announced": announced})


def _call(
    name: str, command: Sequence[str], words: programs.Words, directory: RunDirectory, config: Config
) -> bool:
    """Whether it ran well. Its failure is not the run's."""
    if not command:
        return False
    # Not on the run's disk, which may be full.
    with tempfile.TemporaryFile() as output:
        try:
            programs.call(
                command, {**words, "run": directory.path}, directory.path, config.hooks.timeout, output
            )
        except TryLaterError:  # Such as another run, which waits for its next cycle.
            return False
        except CycleError as error:
            log.warning("hooks.%s failed: %s", name, error)
            return False
        finally:
            for line in programs.printed(output):
                log.info("%s: %s", name, line)
    return True
