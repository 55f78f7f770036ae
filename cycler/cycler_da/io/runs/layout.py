"""The names of the folders and files in a run's directory."""

import functools
import re
from datetime import datetime, timedelta
from pathlib import Path

CYCLE_NAME = "%Y%m%dT%H%MZ"
DIAGNOSTICS = "diagnostics"


def cycle_folder(run: Path, time: datetime) -> Path:
    """Return the folder of a run's cycle at the analysis time `time`."""
    return run / "cycles" / time.strftime(CYCLE_NAME)


def forecast_name(lead: timedelta) -> str:
    """Return the file name of a forecast, such as `forecast_012h.nc` or `forecast_001h30.nc`."""
    hours, minutes = divmod(lead // timedelta(minutes=1), 60)
    return f"forecast_{hours:03d}h{f'{minutes:02d}' if minutes else ''}.nc"


def forecast_lead(name: str) -> timedelta | None:
    """Return the lead time in a forecast's file name, or None if the name is not a forecast's."""
    match = re.fullmatch(r"forecast_(\d+)h(\d\d)?\.nc", name)
    return timedelta(hours=int(match[1]), minutes=int(match[2] or 0)) if match else None


@functools.lru_cache(maxsize=256)
def member_folder(cycle: Path, index: int) -> Path:
    """Return the folder of an ensemble member. `index` counts from 0, and the folders from 001."""
    return cycle / "members" / f"{index + 1:03d}"
