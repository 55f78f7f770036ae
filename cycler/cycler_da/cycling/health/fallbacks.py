"""The restarts that a run keeps in fallback/ for recovery, whatever retention or archiving removes.

The files are hard links where possible, so they take no room while their cycles are still stored. No
numerical library is imported here.
"""

import os
import shutil
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from cycler_da.config.config import Config
from cycler_da.io.runs.records import cycle_names, time_of
from cycler_da.io.system.storage import remove
from cycler_da.store.directory import RunDirectory

_SEARCHED_CYCLES = 12
_SPACING = 4  # Cycles between the older fallbacks.
# These alarms put a cycle's state in doubt. The other alarms concern data that the analysis left out.
_UNSOUND = {"recovery", "cost", "divergence", "background_error"}


def fallback_times(directory: RunDirectory, config: Config) -> list[datetime]:
    """Return the cycles worth going back to after a blow-up, newest first.

    They are the last two cycles, the last sound cycle before the newest, and two sound cycles at a wider
    spacing.
    """
    times = sorted({*directory.completed()[-_SEARCHED_CYCLES:], *_times_in_fallback(directory)}, reverse=True)
    sound = [time for time in times if not _UNSOUND & {alarm["kind"] for alarm in directory.alarms_of(time)}]
    spaced = [time for time in sound if not config.cycle_index(time) % _SPACING]
    return sorted({*times[:2], *[time for time in sound if time < times[0]][:1], *spaced[:2]}, reverse=True)


def keep_fallbacks(directory: RunDirectory, config: Config) -> None:
    """Bring fallback/ up to date with the stored cycles."""
    wanted = fallback_times(directory, config) if config.recovers and config.model.needs_start else []
    kept = _times_in_fallback(directory)
    for time in set(wanted) - set(kept):
        cycle = directory.cycle(time)
        link_files(restart_files(cycle, config), cycle, directory.fallback / cycle.name)
    # With cycles/ moved away, the newest fallback is all that the run can go on from.
    for time in set(kept) - set(wanted) if wanted or directory.latest() else ():
        remove(directory.fallback / directory.cycle(time).name)


def restart_files(cycle: Path, config: Config) -> list[Path]:
    """Return the files of a cycle's folder that a forecast from it reads, and its JSON records."""
    patterns = [
        "restart.nc",
        "*.json",
        *["analysis.*", "members/*/analysis.*"] * config.model.restarts_from_grids,
    ]
    return [path for pattern in patterns for path in cycle.glob(pattern)]


def link_files(paths: Iterable[Path], root: Path, folder: Path) -> None:
    """Replace `folder` with links to, or copies of, these files, named by their paths relative to `root`.

    The folder appears whole or not at all.
    """
    partial = folder.with_name(".partial")
    remove(partial)
    partial.mkdir(parents=True)
    for path in paths:
        copy = partial / path.relative_to(root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(path.resolve(), copy)
        except OSError:
            shutil.copyfile(path, copy)
    remove(folder)
    partial.rename(folder)


def _times_in_fallback(directory: RunDirectory) -> list[datetime]:
    return [time_of(name) for name in cycle_names(directory.fallback)]
