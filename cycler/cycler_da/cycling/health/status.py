"""Where a run stands, for a person or a monitor. No numerical library is imported here."""

from typing import Any

from cycler_da.core.times import format_time, now
from cycler_da.store.directory import RunDirectory


def status(directory: RunDirectory) -> dict[str, Any]:
    state, stored, holder = directory.state(), directory.completed(), directory.lock.holder()
    if state["state"] == "running" and not holder:
        state["state"] = "stopped"  # It was killed before it could say so.
    report = {key: state.get(key) for key in ("format", "state", "error", "updated", "version", "last_error")}
    reached, due, skipped, following = 0, 0, len(directory.skipped()), None
    if directory.has_config:  # Its first call may have been killed before it stored one.
        config = directory.config()
        reached, due = directory.next_index(config), config.cycle_count()
        following = config.cycle_time(reached) if config.follows_clock or reached < due else None
    last = directory.reached()
    summary = directory.summary_of(last) if last else {}
    return report | {
        "completed": reached - skipped,
        "due": due,
        "behind": max(0, due - reached),
        "skipped": skipped,
        "stored": len(stored),
        "last_cycle": format_time(last) if last else None,
        "last_cycle_age_seconds": round((now() - last).total_seconds()) if last else None,
        "next_cycle": following and format_time(following),
        "holder": holder,
        "used": summary.get("used"),
        "alarms": _alarms(summary),
    }


def _alarms(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """A cycle of the first release has no list of them, but does say if it had no data."""
    is_empty = summary.get("used") == 0 and summary.get("method") != "none"
    no_data = {"kind": "no_data", "type": None, "message": "the last cycle used no observation"}
    return summary.get("alarms", [no_data] * is_empty)
