"""What happens when a run is called with another config than its last. No numerical library is imported."""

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

# Keys that say where, when and how fast the work is done, and nothing of what a cycle makes of its inputs.
_HARMLESS = {
    **dict.fromkeys(("output", "workers", "memory_gb", "retention", "log", "hooks", "on_blow_up"), True),
    "cycles": {"end", "count", "cutoff", "store_every"},
    "nature": {"cache"},
    "initial": {"timeout", "retries"},
    "model": (_ARRIVAL := {"missing", "deadline", "after_deadline", "settle", "timeout", "retries"}),
    "observations": {"__all__": _ARRIVAL},
}
_AFTERWARDS = dict.fromkeys(("forecasts", "verification"))  # These alter a cycle, but not its analysis.
_FIXED = re.compile(r"cycles\.(start|interval)")


def recipe(config: Config) -> dict[str, Any]:
    """All of a config that a cycle's results depend on."""
    return config.model_dump(mode="json", exclude=_HARMLESS)  # type: ignore[arg-type]


def changes(directory: RunDirectory, config: Config) -> list[tuple[str, Any, Any]]:
    """Those that would give other analyses, as a dotted key and its old and new values."""
    last = directory.reached()
    if not (directory.has_config and (last or directory.skipped())):
        return _off_schedule(directory, config)
    new = recipe(config) | _AFTERWARDS
    # A change that was accepted, but has made no cycle, may be taken back.
    if last and (made := directory.recipe_of(last)) and made | _AFTERWARDS == new:
        return []
    upgraded = [(change.key, change.earlier) for change in new_defaults(directory, config)]
    found = _differences(recipe(directory.config()) | _AFTERWARDS, new)
    return [(key, old, value) for key, old, value in found if (key, old) not in upgraded]


def _off_schedule(directory: RunDirectory, config: Config) -> list[tuple[str, Any, Any]]:
    """With no record of a run's config, its scores still tell when its cycles were."""
    times = score_file.analysis_times(directory.scores) if directory.reached() else []
    found = {"cycles.start": (format_time(times[0]), format_time(config.cycles.start))} if times else {}
    if times[1:]:
        found["cycles.interval"] = (
            format_duration(times[1] - times[0]),
            format_duration(config.cycles.interval),
        )
    return [(key, old, new) for key, (old, new) in found.items() if old != new]


def new_defaults(directory: RunDirectory, config: Config) -> list[ChangedDefault]:
    """The defaults that apply to the next cycle, and did not to the last, which an earlier release made."""
    last = directory.reached()
    return changed_since(directory.release_of(last), config) if last else []


def describe(found: list[tuple[str, Any, Any]]) -> str:
    shown = [f"{key}: {str(old)[:80]}, not {str(new)[:80]}" for key, old, new in found[:5]]
    return "; ".join(shown) + (f"; and {len(found) - 5} more" if found[5:] else "")


def reconcile(
    directory: RunDirectory,
    config: Config,
    accept: bool,
    rerun_from: datetime | None,
    require: Callable[[int], None],
    cold_start: bool = False,
) -> None:
    """Make the directory ready to go on with `config`, or raise if that is not asked for or cannot be.

    `require` is given the index of the cycle that will be next, and may raise before anything is changed.
    """
    found = changes(directory, config)
    if not (found or rerun_from or cold_start):
        return
    accept = accept or (cold_start and all(key.startswith("initial.") for key, *_ in found))
    made = f"{directory.path}: its cycles were made with {describe(found)}"
    skipped = directory.skipped()
    starts_again = rerun_from == config.cycles.start
    if any(_FIXED.fullmatch(key) for key, *_ in found) and not starts_again:
        raise InputError(f"{made}; change that back, or start another run from this one with `initial.run`")
    if found and not (accept or rerun_from):
        raise InputError(
            f"{made}; change that back, give another --output, or call it once with --accept-changes (from "
            "the next cycle on) or --rerun-from TIME"
        )
    following = config.cycle_time(0 if starts_again else directory.next_index(config))
    if rerun_from and not starts_again:
        _check_rerun(directory, config, rerun_from, following)
        following = rerun_from
    require(config.cycle_index(following))
    if rerun_from:
        directory.set_aside(None if starts_again else rerun_from)
    kept = [format_time(time) for time in skipped if time < following and not starts_again]
    # A cold start that was asked for holds until its cycle is made, which may be in a later call.
    cold = format_time(following) if cold_start else None if rerun_from else directory.recorded("cold_start")
    directory.record(changed=format_time(following), skipped=kept, cold_start=cold)
    log.info(
        "goes on from %s; the config had %s", format_time(following), describe(found) or "no other value"
    )


def _check_rerun(directory: RunDirectory, config: Config, time: datetime, following: datetime) -> None:
    index = config.cycle_index(time)
    if config.cycle_time(index) != time or not config.cycles.start < time <= following:
        raise InputError(
            f"--rerun-from: {format_time(time)} is no cycle of this run; give one from "
            f"{format_time(config.cycles.start)} to {format_time(following)}"
        )
    stored, before = directory.restart_times(), config.cycle_time(index - 1)
    if before not in stored and before not in directory.skipped():
        first = format_time(stored[0] + config.cycles.interval) if stored else "none"
        raise InputError(
            f"--rerun-from: that needs the cycle of {format_time(before)}, which is not stored; give "
            f"cycles.start, or the time that follows a stored cycle, from {first} on"
        )


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new) and all(isinstance(item, dict) for item in old + new):
            yield key, f"{len(old)} entries", len(new)
            return
        if len(old) == len(new):
            old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        # Another kind has other keys, which would only hide the cause.
        names = [name for name in ("kind", "network") if old.get(name) != new.get(name)]
        for name in names or old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new
