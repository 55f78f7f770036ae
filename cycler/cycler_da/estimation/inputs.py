"""The inputs of an estimate: the cycles of runs, and users' files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.core.state.small_spaces import RingSpace
from cycler_da.core.state.space import StateSpace
from cycler_da.cycling.analyse import files_in
from cycler_da.diagnostics.stored import cycle_folders, is_single_analysis
from cycler_da.io.options import BackgroundOptions
from cycler_da.store.directory import RunDirectory

_SPIN_UP = timedelta(days=2)


@dataclass(frozen=True)
class EstimateInputs:
    """The paths given to `cycler estimate`. `layout` says how to read the files; a run's config says so
    itself.
    """

    paths: Sequence[Path]
    since: datetime | None
    layout: BackgroundOptions
    progress: Callable[[str], None]

    @property
    def runs(self) -> list[Path]:
        """The paths that are runs or single analyses, without duplicates."""
        runs = (path for path in self.paths if is_single_analysis(path) or (path / "state.json").exists())
        return list({path.resolve(): path for path in runs}.values())

    @property
    def files(self) -> list[Path]:
        """The files that the other paths name or hold, without duplicates."""
        runs = {path.resolve() for path in self.runs}
        others = [path for path in self.paths if path.resolve() not in runs]
        for path in others:
            if not path.exists():
                raise InputError(f"{path}: no such file or folder; check the path")
            if (path / "campaign.json").exists():
                raise InputError(f"{path}: is a campaign; give one or more of the runs in it")
        return list({path.resolve(): path for path, _ in files_in(others)}.values())

    def cycles(self, run: Path) -> dict[datetime, Path]:
        """Return a run's cycle folders from `since` on.

        By default a cold start's spin-up is left out: two days, or a third of the run if that is shorter.
        """
        folders = cycle_folders(run)
        since = self.since
        if folders and not since and not is_single_analysis(run):
            config = RunDirectory(run).config()
            if config.model.needs_start and not config.initial.run:
                since = config.cycles.start + min(_SPIN_UP, (max(folders) - config.cycles.start) / 3)
        return {time: folder for time, folder in folders.items() if not since or time >= since}

    def is_wanted(self, time: datetime | None) -> bool:
        """Return whether a time is unknown, or not before `since`."""
        return not (time and self.since and time < self.since)


def require_extent(space: StateSpace, run: Path) -> None:
    """Refuse a model such as Lorenz-63, whose variables are not points in space."""
    if isinstance(space, RingSpace) and not space.is_homogeneous:
        raise InputError(
            f"{run}: its variables are not points in space, so they have no spectra; use `ekf` or `enkf`"
        )
