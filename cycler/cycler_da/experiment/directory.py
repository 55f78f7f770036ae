"""A run's directory: its state, and cycles that appear and go whole or not at all.

No numerical library is imported here, so that `status`, and a run with nothing to do, answer at once.
"""

import itertools
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from cycler_da import __version__
from cycler_da.base.errors import InputError
from cycler_da.base.layout import DIAGNOSTICS, cycle_folder
from cycler_da.base.storage import (
    FolderLock,
    flush,
    full_disk,
    is_for_want_of_room,
    remove,
    this_process,
    write_json,
    write_whole,
)
from cycler_da.base.times import format_time, now, parse_time
from cycler_da.experiment.config import Config
from cycler_da.experiment.config_file import config_text, read_config
from cycler_da.verification import score_file

FORMAT = 1
_CYCLE_NAME = re.compile(r"\d{8}T\d{4}Z")


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path, self.lock = path, FolderLock(path)
        self.log, self.scores, self._config = path / "run.log", path / "scores.csv", path / "config.yaml"
        self._state, self._cycles, self._work = path / "state.json", path / "cycles", path / ".work"
        self.model_work, self.downloads = path / ".model", path / "downloads"
        self.passing = path / ".passing"  # For the grids of cycles that are not stored.

    def cycle(self, time: datetime) -> Path:
        return cycle_folder(self.path, time)

    def completed(self) -> list[datetime]:
        """The cycles whose folders are there."""
        return sorted(map(_time_of, filter(_CYCLE_NAME.fullmatch, self._names())))

    def latest(self) -> datetime | None:
        """The last of those, which is found far sooner."""
        name = next(filter(_CYCLE_NAME.fullmatch, sorted(self._names(), reverse=True)), None)
        return _time_of(name) if name else None

    def _names(self) -> list[str]:
        return os.listdir(self._cycles) if self._cycles.is_dir() else []  # noqa: PTH208 (years of them)

    def skipped(self) -> list[datetime]:
        """The cycles that were passed over for want of a background."""
        return [parse_time(time) for time in self.recorded("skipped") or ()]

    def next_index(self, config: Config) -> int:
        reached = max(filter(None, [self.latest(), *self.skipped()]), default=None)
        return config.cycle_index(reached) + 1 if reached else 0

    @property
    def has_config(self) -> bool:
        return self._state.exists() and self._config.exists()

    def config(self) -> Config:
        self.state()
        return read_config(self._config)

    def state(self) -> dict[str, Any]:
        """What the last call recorded. It is refused if a newer release stored it."""
        return read_state(self._state, "run")

    def recorded(self, key: str) -> Any:
        return self.state().get(key) if self._state.exists() else None

    def record(self, **changes: Any) -> None:
        """Nothing is written if nothing changes, as in most calls from cron."""
        old = self.state() if self._state.exists() else {}
        new = {"state": "stopped", "error": None} | old | {"format": FORMAT, "version": __version__} | changes
        if new != old:
            write_json(self._state, new | {"updated": format_time(now()), "process": this_process()})

    @contextmanager
    def locked(self) -> Iterator[None]:
        theirs = [path.name for path in (self._config, self.scores, self._cycles) if path.exists()]
        if theirs and not self._state.exists():
            raise InputError(f"{self.path}: holds a {theirs[0]} that is not a run's; choose another --output")
        with self.lock.held():
            self.recorded("format")
            yield

    def adopt(self, config: Config) -> None:
        self.record()
        text = config_text(config)
        if not self._config.exists() or self._config.read_text("utf-8", "replace") != text:
            write_whole(self._config, text)

    def discard_unfinished(self) -> None:
        """Remove what a call that died had written of its last cycle, or not yet removed of an old one."""
        remove(self._work)
        remove(self.passing)
        score_file.cut_after(self.scores, self.latest())

    def discard(self, time: datetime) -> None:
        self.cycle(time).rename(self._work)
        remove(self._work)

    def set_aside(self, times: list[datetime]) -> None:
        """Move these last cycles to a new folder in replaced/, with all that tells of them."""
        if not times:
            return
        kept = next(
            path
            for number in itertools.count(1)
            if not (path := self.path / "replaced" / str(number)).exists()
        )
        kept.mkdir(parents=True)
        for path in filter(Path.exists, (self._config, self.scores)):
            shutil.copyfile(path, kept / path.name)
        if (diagnostics := self.path / DIAGNOSTICS).exists():
            diagnostics.rename(kept / DIAGNOSTICS)
        for time in reversed(times):  # So that a kill leaves a whole, shorter run.
            self.cycle(time).rename(kept / self.cycle(time).name)

    def recipe_of(self, time: datetime) -> dict[str, Any] | None:
        """The config that a cycle was made with, if it says."""
        with suppress(OSError, ValueError, KeyError):
            return json.loads((self.cycle(time) / "provenance.json").read_bytes())["config"]
        return None

    @contextmanager
    def new_cycle(self, time: datetime) -> Iterator[Path]:
        """A folder to fill, which becomes the cycle's by one rename once all of it is on the disk."""
        self._work.mkdir()
        try:
            yield self._work
            for path in (*self._work.iterdir(), self.scores, self._work):
                flush(path)
            self._cycles.mkdir(exist_ok=True)
            self._work.rename(self.cycle(time))
            flush(self._cycles)  # Before retention removes the cycle that a restart would else need.
        except Exception as error:
            if is_for_want_of_room(error, self.path):  # Asked now, before its files make room again.
                raise full_disk(self.path) from error
            raise
        finally:
            remove(self._work)


def _time_of(name: str) -> datetime:
    return datetime.fromisoformat(name.removesuffix("Z"))


def read_state(path: Path, kind: str) -> dict[str, Any]:
    try:
        state = json.loads(path.read_text("utf-8"))
        stored = int(state["format"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path.parent}: is not a {kind}'s directory, as it has no {path.name}") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path}: cannot be read; restore it, or start another {kind}") from None
    if stored > FORMAT:
        raise InputError(
            f"{path.parent}: is in format {stored}, and this cycler reads {FORMAT}; upgrade cycler-da"
        )
    return state
