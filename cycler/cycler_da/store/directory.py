"""A run's directory: its state, and cycles that appear and go whole or not at all.

No numerical library is imported here, so that `status`, and a run with nothing to do, answer at once.
"""

import itertools
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cycler_da import __version__
from cycler_da.config.config import Config
from cycler_da.config.config_file import config_text, read_config
from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time, now, parse_time
from cycler_da.io.runs import score_file
from cycler_da.io.runs.layout import DIAGNOSTICS, cycle_folder
from cycler_da.io.runs.records import (
    FORMAT,
    cycle_names,
    latest_provenance,
    read_json,
    read_state,
    run_state,
    time_of,
)
from cycler_da.io.system.storage import (
    FolderLock,
    flush,
    full_disk,
    is_for_want_of_room,
    remove,
    this_process,
    write_json,
    write_whole,
)

log = logging.getLogger(__name__)


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path, self.lock = path, FolderLock(path)
        self.log, self.scores, self._config = path / "run.log", path / "scores.csv", path / "config.yaml"
        self._state, self._cycles, self._work = path / "state.json", path / "cycles", path / ".work"
        self.model_work, self.downloads = path / ".model", path / "downloads"
        self.passing = path / ".passing"  # For the grids of cycles that are not stored.
        self.fallback = path / "fallback"

    def cycle(self, time: datetime) -> Path:
        return cycle_folder(self.path, time)

    def restart_folder(self, time: datetime) -> Path:
        """The cycle's folder, or its fallback if the folder has gone."""
        cycle = self.cycle(time)
        return kept if not cycle.exists() and (kept := self.fallback / cycle.name).exists() else cycle

    def completed(self) -> list[datetime]:
        """The cycles whose folders are there."""
        return list(map(time_of, cycle_names(self._cycles)))

    def latest(self) -> datetime | None:
        """The last cycle whose folder is there."""
        return next(map(time_of, cycle_names(self._cycles)[-1:]), None)

    def reached(self) -> datetime | None:
        """The cycle that the run goes on from: the latest, or with cycles/ moved away, the last one made."""
        return self.latest() or self._last_made()

    def _last_made(self) -> datetime | None:
        """The last cycle that was stored, whether or not its folder is still there."""
        if "reached" in (state := run_state(self.path) or {"reached": None}):
            return parse_time(state["reached"]) if state["reached"] else None
        # A state that was rebuilt, or that the first release wrote, does not say. The scores may also hold
        # the rows of cycles that a killed call had not yet stored.
        latest = self.latest() or next(map(time_of, cycle_names(self.fallback)[-1:]), None)
        scored = score_file.analysis_times(self.scores, latest)
        unstored = self.config().cycles.store_every if scored and self.has_config else 1
        return scored[-1] if len(scored) > unstored * (state["state"] != "complete") else latest

    def skipped(self) -> list[datetime]:
        """The cycles that were passed over for want of a background."""
        return [parse_time(time) for time in self.recorded("skipped") or ()]

    def next_index(self, config: Config) -> int:
        reached = max(filter(None, [self.reached(), *self.skipped()]), default=None)
        return config.cycle_index(reached) + 1 if reached else 0

    @property
    def has_config(self) -> bool:
        return bool(run_state(self.path) and self._stored_config())

    def config(self) -> Config:
        """The config of the last call, from config.yaml or else from the newest cycle's provenance."""
        self.state()
        return self._stored_config() or read_config(self._config)

    def _stored_config(self) -> Config | None:
        with suppress(InputError):
            return read_config(self._config)
        if (recipe := latest_provenance(self.path).get("config")) and (cycles := recipe.get("cycles")):
            names = cycle_names(self._cycles) or cycle_names(self.fallback)
            with suppress(ValidationError):
                schedule = cycles | {"end": time_of(names[-1])}
                return Config.model_validate(recipe | {"output": self.path, "cycles": schedule})
        return None

    def state(self) -> dict[str, Any]:
        """What the last call recorded. It is refused if a newer release stored it."""
        return run_state(self.path) or read_state(self._state, "run")

    def recorded(self, key: str) -> Any:
        return (run_state(self.path) or {}).get(key)

    def record(self, **changes: Any) -> None:
        """Nothing is written if nothing changes, as in most calls from cron."""
        old = run_state(self.path) or {}
        new = {"state": "stopped", "error": None, "started_by": __version__} | old
        if "reached" not in new:
            new["reached"] = (last := self._last_made()) and format_time(last)
        new |= {"format": FORMAT, "version": __version__} | changes
        if new.pop("is_rebuilt", False) or new != old:
            write_json(self._state, new | {"updated": format_time(now()), "process": this_process()})

    @contextmanager
    def locked(self) -> Iterator[None]:
        theirs = [
            path.name for path in (self._config, self.scores, self._cycles, self._state) if path.exists()
        ]
        if theirs and not run_state(self.path):
            raise InputError(f"{self.path}: holds a {theirs[0]} that is not a run's; choose another --output")
        with self.lock.held():
            self.recorded("format")
            yield

    def mend_records(self) -> None:
        """Write state.json and config.yaml again if they are lost or damaged."""
        if self.recorded("is_rebuilt"):
            log.warning("%s: was lost or damaged, and is rebuilt from the cycles' own records", self._state)
            self.record(skipped=self._unscored(), changed=self._pending_change())
        try:
            read_config(self._config)
        except InputError:
            if self.has_config:
                log.warning(
                    "%s: was lost or damaged, and is rebuilt from the cycles' own records", self._config
                )
                write_whole(self._config, config_text(self.config()))

    def _unscored(self) -> list[str]:
        """The cycles that were skipped, as the gaps in the scores show."""
        if not (self.has_config and (scored := set(score_file.analysis_times(self.scores)))):
            return []
        config = self.config()
        times = map(
            config.cycle_time, range(0 if config.model.needs_start else config.cycle_index(max(scored)))
        )
        return [format_time(time) for time in times if time not in scored]

    def _pending_change(self) -> str | None:
        """The next cycle's time, if config.yaml has a change that no cycle has been made with."""
        if not (self.has_config and (last := self.reached()) and (made := self.recipe_of(last))):
            return None
        stored = (config := self.config()).model_dump(mode="json")
        is_alike = all(_is_within(made[key], stored[key]) for key in ("model", "background", "analysis"))
        return None if is_alike else format_time(last + config.cycles.interval)

    def adopt(self, config: Config) -> None:
        self.record()
        text = config_text(config)
        if not self._config.exists() or self._config.read_text("utf-8", "replace") != text:
            write_whole(self._config, text)

    def discard_unfinished(self) -> None:
        """Remove what a call that died had written of its last cycle, or not yet removed of an old one."""
        remove(self._work)
        remove(self.passing)
        reached, last_made = self.reached(), self._last_made()
        if reached and last_made and last_made > reached:
            kept = self._keep_records()
            log.warning(
                "%s: the cycles after %s are gone, and will be made again; their scores are kept in %s",
                self._cycles, format_time(reached), kept,
            )  # fmt: skip
        self.record(reached=reached and format_time(reached))
        score_file.cut_after(self.scores, reached)
        for name in cycle_names(self.fallback):
            if not reached or time_of(name) > reached:
                remove(self.fallback / name)

    def discard(self, time: datetime) -> None:
        self.cycle(time).rename(self._work)
        remove(self._work)

    def set_aside(self, first: datetime | None) -> None:
        """Move the cycles from `first` on, or all, to a new folder in replaced/, with their records."""
        if not (last := self._last_made() or self.latest()) or (
            first and first > max(last, self.latest() or last)
        ):
            return
        kept = self._keep_records()
        if (diagnostics := self.path / DIAGNOSTICS).exists():
            diagnostics.rename(kept / DIAGNOSTICS)
        for time in reversed(self.completed()):  # So that a kill leaves a whole, shorter run.
            if not first or time >= first:
                self.cycle(time).rename(kept / self.cycle(time).name)
        earlier = [time for time in self.restart_times() if first and time < first]
        self.record(reached=format_time(earlier[-1]) if earlier else None)

    def restart_times(self) -> list[datetime]:
        """The cycles that a forecast can start from: those that are stored, and the fallbacks."""
        return sorted({*self.completed(), *map(time_of, cycle_names(self.fallback))})

    def _keep_records(self) -> Path:
        """Copy the config and the scores to a new folder in replaced/."""
        folders = (self.path / "replaced" / str(number) for number in itertools.count(1))
        (kept := next(folder for folder in folders if not folder.exists())).mkdir(parents=True)
        for path in filter(Path.exists, (self._config, self.scores)):
            shutil.copyfile(path, kept / path.name)
        return kept

    def recipe_of(self, time: datetime) -> dict[str, Any] | None:
        """The config that a cycle was made with, if it says."""
        return read_json(self.restart_folder(time) / "provenance.json").get("config")

    def release_of(self, time: datetime) -> str:
        """The release that made a cycle."""
        provenance = read_json(self.restart_folder(time) / "provenance.json")
        return str(provenance.get("version") or self.recorded("started_by"))

    def summary_of(self, time: datetime) -> dict[str, Any]:
        return read_json(self.restart_folder(time) / "summary.json")

    def alarms_of(self, time: datetime) -> list[dict[str, Any]]:
        return self.summary_of(time).get("alarms", [])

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
            self.record(reached=format_time(time))
        except Exception as error:
            if is_for_want_of_room(error, self.path):  # Asked now, before its files make room again.
                raise full_disk(self.path, error) from error
            raise
        finally:
            remove(self._work)


def _is_within(part: Any, whole: Any) -> bool:
    """Whether `whole` has every key of `part`, at any depth, with the same value."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(_is_within(value, whole.get(key)) for key, value in part.items())
    return bool(part == whole)
