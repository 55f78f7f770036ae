"""A run's directory: its lock, its state, and cycles that appear whole or not at all.

No numerical library is imported here, so that `status`, and a run with nothing to do, answer at once.
"""

import json
import os
import re
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import filelock

from cycler_da import __version__
from cycler_da.base.errors import InputError, TryLaterError
from cycler_da.base.times import format_time, now
from cycler_da.experiment.config import Config
from cycler_da.experiment.config_file import config_text, differences, read_config

FORMAT = 1
_CYCLE_NAME = "%Y%m%dT%H%MZ"
# Keys that can change between calls, because no finished cycle depends on them.
_HARMLESS = re.compile(r"output|workers|cycles\.(end|count)|nature\.cache|observations\.\d+\.missing")


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.log, self.scores, self._config = path / "run.log", path / "scores.csv", path / "config.yaml"
        self._state, self._cycles, self._work = path / "state.json", path / "cycles", path / ".work"
        self.model_work = path / ".model"

    def cycle(self, time: datetime) -> Path:
        return self._cycles / time.strftime(_CYCLE_NAME)

    def completed(self) -> list[datetime]:
        names = sorted(path.name for path in self._cycles.glob("????????T????Z"))
        return [datetime.strptime(name, _CYCLE_NAME) for name in names]

    def config(self) -> Config:
        self.state()
        return read_config(self._config)

    def state(self) -> dict[str, Any]:
        """What the last call recorded. It is refused if a newer release stored it."""
        try:
            state = json.loads(self._state.read_text("utf-8"))
            stored = int(state["format"])
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.path}: is not a run's directory, as it has no state.json") from None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self._state}: cannot be read; restore it, or start another run") from None
        if stored > FORMAT:
            raise InputError(
                f"{self.path}: is in format {stored}, and this cycler reads {FORMAT}; upgrade cycler-da"
            )
        return state

    def record(self, state: str, error: str | None = None) -> None:
        content = {
            "format": FORMAT,
            "version": __version__,
            "state": state,
            "error": error,
            "updated": format_time(now()),
            "process": f"process {os.getpid()} on {socket.gethostname()}",
        }
        write_whole(self._state, json.dumps(content, indent=2) + "\n")

    def status(self) -> dict[str, Any]:
        state, completed = self.state(), self.completed()
        if state["state"] == "running" and not self._is_locked():
            state["state"] = "stopped"  # It was killed before it could say so.
        last = format_time(completed[-1]) if completed else None
        progress = {"completed": len(completed), "due": self.config().cycle_count(), "last_cycle": last}
        return {key: state[key] for key in ("format", "state", "error", "updated")} | progress

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so it ends with its process however that ends."""
        theirs = [path.name for path in (self._config, self.scores, self._cycles) if path.exists()]
        if theirs and not self._state.exists():
            raise InputError(f"{self.path}: holds a {theirs[0]} that is not a run's; choose another --output")
        lock = filelock.FileLock(self.path / ".lock")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0.3)  # `status` holds it for an instant.
        except filelock.Timeout:
            holder = self.state()["process"] if self._state.exists() else "another run"
            raise TryLaterError(f"{self.path}: is in use by {holder}; try again later") from None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({error.strerror}); choose another --output"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def _is_locked(self) -> bool:
        try:
            with filelock.FileLock(self.path / ".lock", blocking=False):
                return False
        except OSError:  # Held, or not this user's to test; then the recorded state stands.
            return True

    def refuse_changes(self, config: Config) -> None:
        """Raise if going on with `config` would make a run that no one config describes."""
        if not (self._state.exists() and self.state() and (completed := self.completed())):
            return
        for key, old, new in differences(
            self.config().model_dump(mode="json"), config.model_dump(mode="json")
        ):
            if not _HARMLESS.fullmatch(key):
                raise InputError(
                    f"{self.path}: its cycles were made with {key}: {str(old)[:80]}, not {str(new)[:80]}; "
                    "change that back, or give another --output"
                )
        for index, time in enumerate(completed):
            if time != config.cycle_time(index):
                raise InputError(
                    f"{self.cycle(config.cycle_time(index))}: is missing; "
                    "restore it, or remove the later cycles too"
                )

    def adopt(self, config: Config, state: str) -> None:
        self.record(state)
        write_whole(self._config, config_text(config))

    def discard_unfinished(self) -> None:
        """Remove what a call that died had written of its last cycle."""
        shutil.rmtree(self._work, ignore_errors=True)
        if self.scores.exists():
            finished = {format_time(time) for time in self.completed()} | {"time"}
            lines = self.scores.read_text("utf-8", errors="replace").splitlines(keepends=True)
            kept = [line for line in lines if line.partition(",")[0] in finished and line.endswith("\n")]
            if kept != lines:
                write_whole(self.scores, "".join(kept))

    @contextmanager
    def new_cycle(self, time: datetime) -> Iterator[Path]:
        """A folder to fill, which becomes the cycle's by one rename once all of it is on the disk."""
        self._work.mkdir()
        try:
            yield self._work
            for path in (*self._work.iterdir(), self.scores):
                _flush(path)
            self._cycles.mkdir(exist_ok=True)
            self._work.rename(self.cycle(time))
        finally:
            shutil.rmtree(self._work, ignore_errors=True)


def write_whole(path: Path, text: str) -> None:
    """Readers see the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(text, "utf-8")
    _flush(partial)
    partial.replace(path)


def _flush(path: Path) -> None:
    with path.open("ab") as file:
        os.fsync(file.fileno())
