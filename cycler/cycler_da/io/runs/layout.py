"""The names in a run's directory by which one run finds another's files."""

import functools
import re
from datetime import datetime, timedelta
from pathlib import Path

CYCLE_NAME = "%Y%m%dT%H%MZ"
DIAGNOSTICS = "diagnostics"


def cycle_folder(run: Path, time: datetime) -> Path:
    return run / "cycles" / time.strftime(CYCLE_NAME)


def forecast_name(lead: timedelta) -> str:
    hours, minutes = divmod(lead // timedelta(minutes=1), 60)
    return f"forecast_{hours:03d}h{f'{minutes:02d}' if minutes else ''}.nc"


def forecast_lead(name: str) -> timedelta | None:
    found = re.fullmatch(r"forecast_(\d+)h(\d\d)?\.nc", name)
    return timedelta(hours=int(found[1]), minutes=int(found[2] or 0)) if found else None


@functools.lru_cache(maxsize=256)
def member_folder(cycle: Path, index: int) -> Path:
    return cycle / "members" / f"{index + 1:03d}"
