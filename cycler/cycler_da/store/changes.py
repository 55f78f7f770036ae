"""Handles a run whose config has changed since its last call. No numerical library is imported here."""

import logging
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from cycler_da.config.config import Config
from cycler_da.config.upgrades import ChangedDefault, changed_since
from cycler_da.core.errors import InputError
from cycler_da.core.times import format_duration, format_time
from cycler_da.io.runs import score_file
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

# These keys say where, when and how fast the work is done. They do not alter a cycle's results.
_ARRIVAL = {"missing", "deadline", "after_deadline", "settle", "timeout", "retries"}
_HARMLESS = {
    **dict.fromkeys(("output", "workers", "memory_gb", "retention", "log", "hooks", "on_blow_up"), True),
    "cycles": {"end", "count", "cutoff", "store_every"},
    "nature": {"cache"},
    "initial": {"timeout", "retries"},
    "model": _ARRIVAL,
    "observations": {"__all__": _ARRIVAL},
}
_AFTERWARDS = dict.fromkeys(("forecasts", "verification"))  # These alter a cycle, but not its analysis.
_FIXED = re.compile(r"cycles\.(start|interval)")


def recipe(config: Config) -> dict[str, Any]:
    """Return the part of a config that a cycle's results depend on."""
    return config.model_dump(mode="json", exclude=_HARMLESS)  # type: ignore[arg-type]


def changes(directory: RunDirectory, config: Config) -> list[tuple[str, Any, Any]]:
    """Return the changes of config that would alter the analyses, as (dotted key, old value, new value)."""
    last = directory.reached()
    if not (directory.has_config and (last or directory.skipped())):
        return _off_schedule(directory, config)
    new = recipe(config) | _AFTERWARDS
    # A change that was accepted, but has made no cycle, may be taken back.
    if last and (last_recipe := directory.stored_config_of(last)) and last_recipe | _AFTERWARDS == new:
        return []
    upgraded = [(change.key, change.earlier) for change in new_defaults(directory, config)]
    differences = _differences(recipe(directory.config()) | _AFTERWARDS, new)
    return [(key, old, value) for key, old, value in differences if (key, old) not in upgraded]


def _off_schedule(directory: RunDirectory, config: Config) -> list[tuple[str, Any, Any]]:
    """Compare the config's start and interval with scores.csv, for a run whose stored config is lost."""
    times = score_file.analysis_times(directory.scores) if directory.reached() else []
    schedule = {"cycles.start": (format_time(times[0]), format_time(config.cycles.start))} if times else {}
    if times[1:]:
        schedule["cycles.interval"] = (
            format_duration(times[1] - times[0]),
            format_duration(config.cycles.interval),
        )
    return [(key, old, new) for key, (old, new) in schedule.items() if old != new]


def new_defaults(directory: RunDirectory, config: Config) -> list[ChangedDefault]:
    """Return the defaults that have changed since the release that made the run's last cycle."""
    last = directory.reached()
    return changed_since(directory.release_of(last), config) if last else []


def describe(differences: list[tuple[str, Any, Any]]) -> str:
    """List the first few changes for a message."""
    shown = [f"{key}: {str(old)[:80]}, not {str(new)[:80]}" for key, old, new in differences[:5]]
    return "; ".join(shown) + (f"; and {len(differences) - 5} more" if differences[5:] else "")


def reconcile(
    directory: RunDirectory,
    config: Config,
    accept: bool,
    rerun_from: datetime | None,
    require: Callable[[int], None],
    cold_start: bool = False,
) -> None:
    """Prepare the directory to continue with `config`, or raise if its changes are not accepted or not
    possible.

    `require` is called with the index of the next cycle, and may raise before anything is changed.
    """
    differences = changes(directory, config)
    if not (differences or rerun_from or cold_start):
        return
    accept = accept or (cold_start and all(key.startswith("initial.") for key, *_ in differences))
    problem = f"{directory.path}: its cycles were made with {describe(differences)}"
    skipped = directory.skipped()
    starts_again = rerun_from == config.cycles.start
    if any(_FIXED.fullmatch(key) for key, *_ in differences) and not starts_again:
        raise InputError(
            f"{problem}; change that back, or start another run from this one with `initial.run`"
        )
    if differences and not (accept or rerun_from):
        raise InputError(
            f"{problem}; change that back, give another --output, or call it once with --accept-changes "
            "(from the next cycle on) or --rerun-from TIME"
        )
    next_cycle = config.cycle_time(0 if starts_again else directory.next_index(config))
    if rerun_from and not starts_again:
        _check_rerun(directory, config, rerun_from, next_cycle)
        next_cycle = rerun_from
    require(config.cycle_index(next_cycle))
    if rerun_from:
        directory.set_aside(None if starts_again else rerun_from)
    kept = [format_time(time) for time in skipped if time < next_cycle and not starts_again]
    # A cold start that was asked for holds until its cycle is made, which may be in a later call.
    cold = format_time(next_cycle) if cold_start else None if rerun_from else directory.recorded("cold_start")
    directory.record(changed=format_time(next_cycle), skipped=kept, cold_start=cold)
    log.info(
        "goes on from %s; the config had %s",
        format_time(next_cycle),
        describe(differences) or "no other value",
    )


def _check_rerun(directory: RunDirectory, config: Config, time: datetime, next_cycle: datetime) -> None:
    """Refuse a --rerun-from time that is not a cycle of the run, or whose previous cycle is not stored."""
    index = config.cycle_index(time)
    if config.cycle_time(index) != time or not config.cycles.start < time <= next_cycle:
        raise InputError(
            f"--rerun-from: {format_time(time)} is no cycle of this run; give one from "
            f"{format_time(config.cycles.start)} to {format_time(next_cycle)}"
        )
    stored, before = directory.restart_times(), config.cycle_time(index - 1)
    if before not in stored and before not in directory.skipped():
        first = format_time(stored[0] + config.cycles.interval) if stored else "none"
        raise InputError(
            f"--rerun-from: that needs the cycle of {format_time(before)}, which is not stored; give "
            f"cycles.start, or the time that follows a stored cycle, from {first} on"
        )


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield (dotted key, old value, new value) for each place where two nested configs differ."""
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new) and all(isinstance(item, dict) for item in old + new):
            yield key, f"{len(old)} entries", len(new)
            return
        if len(old) == len(new):
            old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        # If the kind has changed, so have its other keys, and listing them would only hide the cause.
        names = [name for name in ("kind", "network") if old.get(name) != new.get(name)]
        for name in names or old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new
