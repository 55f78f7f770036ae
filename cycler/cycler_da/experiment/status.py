"""Where a run stands, for a person or a monitor. No numerical library is imported here."""

from typing import Any

from cycler_da.base.times import format_time, now
from cycler_da.experiment.directory import RunDirectory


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
    return report | {
        "completed": reached - skipped,
        "due": due,
        "behind": max(0, due - reached),
        "skipped": skipped,
        "stored": len(stored),
        "last_cycle": format_time(stored[-1]) if stored else None,
        "last_cycle_age_seconds": round((now() - stored[-1]).total_seconds()) if stored else None,
        "next_cycle": following and format_time(following),
        "holder": holder,
    }
