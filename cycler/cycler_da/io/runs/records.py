"""Reading a run's state.json, and rebuilding it from the cycles' records if it is lost.

No numerical library is imported here.
"""

import os
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time
from cycler_da.io.runs import score_file
from cycler_da.io.system.storage import read_json

FORMAT = 1
FIRST_RELEASE = "0.1.0"
_CYCLE_NAME = re.compile(r"\d{8}T\d{4}Z")


def cycle_names(folder: Path) -> list[str]:
    """Return the names of the cycle folders in `folder`, oldest first."""
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208 (faster for years of cycles)
    return sorted(filter(_CYCLE_NAME.fullmatch, names))


def time_of(name: str) -> datetime:
    """Return the analysis time that a cycle folder's name stands for."""
    return datetime.fromisoformat(name.removesuffix("Z"))


def read_state(path: Path, kind: str) -> dict[str, Any]:
    """Read the state file of a run or a campaign, as `kind` says. Raise if it is missing or too new."""
    if not path.exists():
        raise InputError(f"{path.parent}: is not a {kind}'s directory, as it has no {path.name}")
    state = read_json(path)
    if not isinstance(state.get("format"), int):
        raise InputError(f"{path}: cannot be read; restore it, or start another {kind}")
    return _of_known_format(state, path.parent)


def _of_known_format(state: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return `state`, or raise if a newer release stored it in a format that this one cannot read."""
    if state["format"] > FORMAT:
        raise InputError(
            f"{folder}: is in format {state['format']}, and this cycler reads {FORMAT}; upgrade cycler-da"
        )
    return state


def run_state(run: Path) -> dict[str, Any] | None:
    """Return the content of a run's state.json, rebuilt if it is lost, or None if no run has begun."""
    state = read_json(run / "state.json")
    if isinstance(state.get("format"), int):
        return _of_known_format({"started_by": state.get("version", FIRST_RELEASE)} | state, run)
    is_run = (run / "run.log").exists() and (
        (run / "state.json").exists() or score_file.has_header(run / "scores.csv")
    )
    if not (is_run or any((folder / "restart.nc").exists() for folder in _restart_folders(run))):
        return None
    provenance = latest_provenance(run)
    version = provenance.get("version", FIRST_RELEASE)
    rebuilt = {"format": provenance.get("format", 1), "version": version, "state": "stopped", "error": None}
    rebuilt |= {"started_by": provenance.get("started_by", version), "is_rebuilt": True}
    return _of_known_format(rebuilt, run)


def latest_provenance(run: Path) -> dict[str, Any]:
    """Return the newest readable provenance.json among a run's cycles, or an empty dict."""
    records = (read_json(folder / "provenance.json") for folder in _restart_folders(run))
    return next((record for record in records if "config" in record), {})


def first_cycle_time(run: Path) -> str | None:
    """Return `cycles.start` as a run's provenance records it, or else the first time in its scores."""
    if start := latest_provenance(run).get("config", {}).get("cycles", {}).get("start"):
        return str(start)
    return next(map(format_time, score_file.analysis_times(run / "scores.csv")), None)


def _restart_folders(run: Path) -> list[Path]:
    """Return the folders of the stored cycles and the fallbacks, newest first."""
    folders = [run / place / name for place in ("fallback", "cycles") for name in cycle_names(run / place)]
    return sorted(folders, key=lambda folder: folder.name)[::-1]
