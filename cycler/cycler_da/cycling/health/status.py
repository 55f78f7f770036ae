"""Where a run stands, for a person or a monitor. No numerical library is imported here."""

from typing import Any

from cycler_da.core.times import format_time, now
from cycler_da.store.directory import RunDirectory


def status(directory: RunDirectory) -> dict[str, Any]:
    """Return the report of `cycler status`: the run's state, its progress and its last cycle's alarms."""
    state, stored_times, holder = directory.state(), directory.completed(), directory.lock.holder()
    if state["state"] == "running" and not holder:
        state["state"] = "stopped"  # The process was killed before it could record its end.
    report = {key: state.get(key) for key in ("format", "state", "error", "updated", "version", "last_error")}
    skipped = len(directory.skipped())
    reached = due = 0
    next_time = None
    if directory.has_config:  # The run's first call may have been killed before it stored the config.
        config = directory.config()
        reached, due = directory.next_index(config), config.cycle_count()
        next_time = config.cycle_time(reached) if config.follows_clock or reached < due else None
    last = directory.reached()
    summary = directory.summary_of(last) if last else {}
    return report | {
        "completed": reached - skipped,
        "due": due,
        "behind": max(0, due - reached),
        "skipped": skipped,
        "stored": len(stored_times),
        "last_cycle": format_time(last) if last else None,
        "last_cycle_age_seconds": round((now() - last).total_seconds()) if last else None,
        "next_cycle": next_time and format_time(next_time),
        "holder": holder,
        "used": summary.get("used"),
        "alarms": _alarms(summary),
    }


def _alarms(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a cycle's alarms. The first release stored none, so its `no_data` alarm is inferred."""
    is_empty = summary.get("used") == 0 and summary.get("method") != "none"
    no_data = {"kind": "no_data", "type": None, "message": "the last cycle used no observation"}
    return summary.get("alarms", [no_data] * is_empty)
