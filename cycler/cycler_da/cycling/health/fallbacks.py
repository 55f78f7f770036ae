"""The restarts that a run keeps in fallback/ for its recovery, whatever retention or an archive takes away.

They are hard links where the file system has those, and so take no room while their cycles are still stored.
No numerical library is imported here.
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
# After these alarms a cycle's own state is in doubt. The others are of its data, which were left out.
_UNSOUND = {"recovery", "cost", "divergence", "background_error"}


def fallback_times(directory: RunDirectory, config: Config) -> list[datetime]:
    """The cycles worth going back to, newest first: the last two, the last sound one, and two older ones."""
    times = sorted({*directory.completed()[-_SEARCHED_CYCLES:], *_kept(directory)}, reverse=True)
    sound = [time for time in times if not _UNSOUND & {alarm["kind"] for alarm in directory.alarms_of(time)}]
    spaced = [time for time in sound if not config.cycle_index(time) % _SPACING]
    return sorted({*times[:2], *[time for time in sound if time < times[0]][:1], *spaced[:2]}, reverse=True)


def keep_fallbacks(directory: RunDirectory, config: Config) -> None:
    """Bring fallback/ up to date with the stored cycles."""
    wanted = fallback_times(directory, config) if config.recovers and config.model.needs_start else []
    kept = _kept(directory)
    for time in set(wanted) - set(kept):
        keep(restart_files(cycle := directory.cycle(time), config), cycle, directory.fallback / cycle.name)
    # With cycles/ moved away, the newest fallback is all that the run can go on from.
    for time in set(kept) - set(wanted) if wanted or directory.latest() else ():
        remove(directory.fallback / directory.cycle(time).name)


def restart_files(cycle: Path, config: Config) -> list[Path]:
    """The files of a cycle that a forecast from it reads, and its records."""
    patterns = [
        "restart.nc",
        "*.json",
        *["analysis.*", "members/*/analysis.*"] * config.model.restarts_from_grids,
    ]
    return [path for pattern in patterns for path in cycle.glob(pattern)]


def keep(paths: Iterable[Path], root: Path, folder: Path) -> None:
    """Make `folder` hold these files, by their names under `root`. It appears whole or not at all."""
    remove(partial := folder.with_name(".partial"))
    partial.mkdir(parents=True)
    for path in paths:
        (copy := partial / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(path.resolve(), copy)
        except OSError:
            shutil.copyfile(path, copy)
    remove(folder)
    partial.rename(folder)


def _kept(directory: RunDirectory) -> list[datetime]:
    return [time_of(name) for name in cycle_names(directory.fallback)]
