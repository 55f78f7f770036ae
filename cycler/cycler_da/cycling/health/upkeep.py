"""A run's housekeeping: removing old cycles, and calling the user's hooks."""

import logging
import tempfile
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
    """Update the fallbacks, and remove the cycles and downloads that `retention` no longer keeps.

    A restart needs only the newest cycle, which neither the count nor the age limit can remove.
    """
    keep_fallbacks(directory, config)
    count, age = config.retention.count, config.retention.age
    stored_times = directory.completed() if count or age else []
    if not stored_times:
        return
    kept = [time for time in stored_times[-(count or 0) :] if not age or stored_times[-1] - time <= age]
    for time in stored_times[: -len(kept)]:
        directory.discard(time)
        log.info("removed the cycle of %s", format_time(time))
    Downloads(directory.downloads).prune(kept[0])


def expect_success(directory: RunDirectory, config: Config, time: datetime) -> None:
    """Record that `on_success` is due for this cycle, so that a kill just after the cycle cannot lose it."""
    if config.hooks.on_success:
        directory.record(unannounced=format_time(time))


def announce_success(directory: RunDirectory, config: Config) -> None:
    """Call `on_success` for the cycle that `expect_success` recorded, if that cycle has been stored."""
    if not (unannounced := directory.recorded("unannounced")):
        return
    time = parse_time(unannounced)
    if (folder := directory.cycle(time)).exists():
        _call("on_success", {"cycle": folder, "time": time}, directory, config)
        directory.record(unannounced=None)


class AlarmHook:
    """Calls `on_alarm` when an alarm begins: when the previous cycle had no alarm of that kind and type."""

    def __init__(self, directory: RunDirectory, config: Config) -> None:
        self._directory, self._config = directory, config
        self._announced = directory.recorded("announced_alarms") or {"time": None, "alarms": []}

    def catch_up(self) -> None:
        """Announce the last stored cycle's alarms, in case a kill came between that cycle and its hook."""
        last, announced = self._directory.latest(), self._announced["time"]
        if last and not (announced and parse_time(announced) >= last):
            self.announce(last, self._directory.alarms_of(last))

    def announce(self, time: datetime, alarms: list[dict[str, Any]]) -> None:
        """Call the hook with the alarms that begin at `time`, and record which alarms are now active."""
        keys = [[alarm["kind"], alarm["type"]] for alarm in alarms]
        if keys == self._announced["alarms"]:
            return
        known = self._announced["alarms"]
        if begun := [alarm["message"] for alarm, key in zip(alarms, keys, strict=True) if key not in known]:
            placeholders: programs.Placeholders = {"error": " | ".join(begun), "time": time}
            _call("on_alarm", placeholders, self._directory, self._config)
        self._announced = {"time": format_time(time), "alarms": keys}
        self._directory.record(announced_alarms=self._announced)


def announce_failure(directory: RunDirectory, config: Config, message: str) -> None:
    """Call `on_failure` and record the error. A failure that cron meets repeatedly is announced once."""
    time = config.cycle_time(directory.next_index(config))
    failure = {"message": message, "cycle": format_time(time)}
    last = directory.recorded("last_error") or {}
    is_repeat = failure.items() <= last.items()
    if is_repeat and last.get("announced"):
        return
    failure["time"] = last["time"] if is_repeat else format_time(now())
    announced = _call("on_failure", {"error": message, "time": time}, directory, config)
    directory.record(last_error=failure | {"announced": announced})


def _call(name: str, placeholders: programs.Placeholders, directory: RunDirectory, config: Config) -> bool:
    """Run the hook called `name`, if it is set, and return whether it succeeded. A failure is logged."""
    if not (command := getattr(config.hooks, name)):
        return False
    # The hook's output is kept off the run's disk, which may be full.
    with tempfile.TemporaryFile() as output:
        try:
            programs.call(
                command, {**placeholders, "run": directory.path}, directory.path, config.hooks.timeout, output
            )
        except TryLaterError:  # The hook may be another run, which is waiting for its next cycle.
            return False
        except CycleError as error:
            log.warning("hooks.%s failed: %s", name, error)
            return False
        finally:
            for line in programs.printed(output):
                log.info("%s: %s", name, line)
    return True
