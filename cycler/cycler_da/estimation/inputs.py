"""What an estimate is made from: runs' cycles, and users' files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.core.state.small_spaces import RingSpace
from cycler_da.core.state.space import StateSpace
from cycler_da.cycling.analyse import files_in
from cycler_da.diagnostics.stored import cycle_folders, is_single
from cycler_da.io.options import BackgroundOptions
from cycler_da.store.directory import RunDirectory

_SPIN_UP = timedelta(days=2)


@dataclass(frozen=True)
class EstimateInputs:
    """`layout` is for the files. A run has its own."""

    paths: Sequence[Path]
    since: datetime | None
    layout: BackgroundOptions
    progress: Callable[[str], None]

    @property
    def runs(self) -> list[Path]:
        """And single analyses. One that is given twice counts once."""
        found = (path for path in self.paths if is_single(path) or (path / "state.json").exists())
        return list({path.resolve(): path for path in found}.values())

    @property
    def files(self) -> list[Path]:
        runs = {path.resolve() for path in self.runs}
        others = [path for path in self.paths if path.resolve() not in runs]
        for path in others:
            if not path.exists():
                raise InputError(f"{path}: no such file or folder; check the path")
            if (path / "campaign.json").exists():
                raise InputError(f"{path}: is a campaign; give one or more of the runs in it")
        return list({path.resolve(): path for path, _ in files_in(others)}.values())

    def cycles(self, run: Path) -> dict[datetime, Path]:
        """By default without a cold start's first two days, or its first third if that is shorter."""
        folders, since = cycle_folders(run), self.since
        if folders and not since and not is_single(run):
            config = RunDirectory(run).config()
            if config.model.needs_start and not config.initial.run:
                since = config.cycles.start + min(_SPIN_UP, (max(folders) - config.cycles.start) / 3)
        return {time: folder for time, folder in folders.items() if not since or time >= since}

    def is_wanted(self, time: datetime | None) -> bool:
        return not (time and self.since and time < self.since)


def require_extent(space: StateSpace, run: Path) -> None:
    if isinstance(space, RingSpace) and not space.is_homogeneous:
        raise InputError(
            f"{run}: its variables are not points in space, so they have no spectra; use `ekf` or `enkf`"
        )
