"""A run's directory: its state, and its cycles, each of which is stored or removed atomically.

No numerical library is imported here, so that `status` and a run with nothing to do answer at once.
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
    is_out_of_space,
    remove,
    this_process,
    write_atomically,
    write_json,
)

log = logging.getLogger(__name__)

_REBUILT = "%s: was lost or damaged, and is rebuilt from the cycles' own records"


class RunDirectory:
    """The paths and records of one run, and the operations that keep them consistent after a crash."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = FolderLock(path)
        self.log = path / "run.log"
        self.scores = path / "scores.csv"
        self._config = path / "config.yaml"
        self._state = path / "state.json"
        self._cycles = path / "cycles"
        self._work = path / ".work"  # The cycle that is being written or removed.
        self.model_work = path / ".model"
        self.downloads = path / "downloads"
        self.passing = path / ".passing"  # For the grids of cycles that are not stored.
        self.fallback = path / "fallback"

    def cycle(self, time: datetime) -> Path:
        """Return the folder of the cycle at this time, whether or not it exists."""
        return cycle_folder(self.path, time)

    def restart_folder(self, time: datetime) -> Path:
        """Return the cycle's folder, or its fallback copy if the folder is gone."""
        cycle = self.cycle(time)
        fallback = self.fallback / cycle.name
        return fallback if not cycle.exists() and fallback.exists() else cycle

    def completed(self) -> list[datetime]:
        """Return the times of the cycles whose folders exist, in order."""
        return list(map(time_of, cycle_names(self._cycles)))

    def latest(self) -> datetime | None:
        """Return the time of the last cycle whose folder exists."""
        return next(map(time_of, cycle_names(self._cycles)[-1:]), None)

    def reached(self) -> datetime | None:
        """Return the cycle that the run resumes from: the latest, or the last one made if cycles/ is gone."""
        return self.latest() or self._last_made()

    def _last_made(self) -> datetime | None:
        """Return the last cycle that was stored, whether or not its folder still exists."""
        state = run_state(self.path) or {"reached": None}
        if "reached" in state:
            return parse_time(state["reached"]) if state["reached"] else None
        # A state that was rebuilt, or that the first release wrote, lacks the key. The scores may also hold
        # the rows of cycles that a killed call had not yet stored.
        latest = self.latest() or next(map(time_of, cycle_names(self.fallback)[-1:]), None)
        scored = score_file.analysis_times(self.scores, latest)
        unstored = self.config().cycles.store_every if scored and self.has_config else 1
        return scored[-1] if len(scored) > unstored * (state["state"] != "complete") else latest

    def skipped(self) -> list[datetime]:
        """Return the cycles that were skipped because they had no background."""
        return [parse_time(time) for time in self.recorded("skipped") or ()]

    def next_index(self, config: Config) -> int:
        """Return the index of the next cycle to make, counting from zero."""
        reached = max(filter(None, [self.reached(), *self.skipped()]), default=None)
        return config.cycle_index(reached) + 1 if reached else 0

    @property
    def has_config(self) -> bool:
        """Whether the directory holds a run whose config can be recovered."""
        return bool(run_state(self.path) and self._stored_config())

    def config(self) -> Config:
        """Return the config of the last call, from config.yaml or else from the newest cycle's provenance."""
        self.state()  # Raises if the directory holds no run that this release can read.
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
        """Return the contents of state.json, or raise if there is none or a newer release wrote it."""
        return run_state(self.path) or read_state(self._state, "run")

    def recorded(self, key: str) -> Any:
        """Return one key of state.json, or None if it is not there."""
        return (run_state(self.path) or {}).get(key)

    def record(self, **changes: Any) -> None:
        """Update state.json. Nothing is written if nothing changes, as in most calls from cron."""
        old = run_state(self.path) or {}
        new = {"state": "stopped", "error": None, "started_by": __version__} | old
        if "reached" not in new:
            new["reached"] = (last := self._last_made()) and format_time(last)
        new |= {"format": FORMAT, "version": __version__} | changes
        if new.pop("is_rebuilt", False) or new != old:
            write_json(self._state, new | {"updated": format_time(now()), "process": this_process()})

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the run's lock. A folder whose files would be overwritten and are not a run's is refused."""
        existing = [
            path.name for path in (self._config, self.scores, self._cycles, self._state) if path.exists()
        ]
        if existing and not run_state(self.path):
            raise InputError(
                f"{self.path}: holds a {existing[0]} that is not a run's; choose another --output"
            )
        with self.lock.held():
            self.recorded("format")  # Raises if a newer release stored the run.
            yield

    def mend_records(self) -> None:
        """Write state.json and config.yaml again if they are lost or damaged."""
        if self.recorded("is_rebuilt"):
            log.warning(_REBUILT, self._state)
            self.record(skipped=self._unscored(), changed=self._pending_change())
        try:
            read_config(self._config)
        except InputError:
            if self.has_config:
                log.warning(_REBUILT, self._config)
                write_atomically(self._config, config_text(self.config()))

    def _unscored(self) -> list[str]:
        """Return the cycles that were skipped, as the gaps in scores.csv show them."""
        if not (self.has_config and (scored := set(score_file.analysis_times(self.scores)))):
            return []
        config = self.config()
        times = map(
            config.cycle_time, range(0 if config.model.needs_start else config.cycle_index(max(scored)))
        )
        return [format_time(time) for time in times if time not in scored]

    def _pending_change(self) -> str | None:
        """Return the next cycle's time if config.yaml has a change that no cycle has yet been made with."""
        if not (self.has_config and (last := self.reached()) and (made := self.stored_config_of(last))):
            return None
        config = self.config()
        stored = config.model_dump(mode="json")
        is_alike = all(_is_within(made[key], stored[key]) for key in ("model", "background", "analysis"))
        return None if is_alike else format_time(last + config.cycles.interval)

    def adopt(self, config: Config) -> None:
        """Record `config` as the run's config.yaml."""
        self.record()
        text = config_text(config)
        if not self._config.exists() or self._config.read_text("utf-8", "replace") != text:
            write_atomically(self._config, text)

    def discard_unfinished(self) -> None:
        """Remove what a killed call left behind: a half-written or half-removed cycle, and its scores."""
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
        """Remove a cycle's folder, renaming it first so that a kill leaves no half of a cycle."""
        self.cycle(time).rename(self._work)
        remove(self._work)

    def set_aside(self, first: datetime | None) -> None:
        """Move the cycles from `first` on, or all, to a new folder in replaced/, with their records."""
        last = self._last_made() or self.latest()
        if not last or (first and first > max(last, self.latest() or last)):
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
        """Return the cycles that a forecast can start from: the stored cycles and the fallback copies."""
        return sorted({*self.completed(), *map(time_of, cycle_names(self.fallback))})

    def _keep_records(self) -> Path:
        """Copy the config and the scores to a new folder in replaced/."""
        folders = (self.path / "replaced" / str(number) for number in itertools.count(1))
        kept = next(folder for folder in folders if not folder.exists())
        kept.mkdir(parents=True)
        for path in filter(Path.exists, (self._config, self.scores)):
            shutil.copyfile(path, kept / path.name)
        return kept

    def stored_config_of(self, time: datetime) -> dict[str, Any] | None:
        """Return the config that a cycle was made with, if its provenance records it."""
        return read_json(self.restart_folder(time) / "provenance.json").get("config")

    def release_of(self, time: datetime) -> str:
        """Return the version of cycler that made a cycle."""
        provenance = read_json(self.restart_folder(time) / "provenance.json")
        return str(provenance.get("version") or self.recorded("started_by"))

    def summary_of(self, time: datetime) -> dict[str, Any]:
        """Return a cycle's summary.json."""
        return read_json(self.restart_folder(time) / "summary.json")

    def alarms_of(self, time: datetime) -> list[dict[str, Any]]:
        """Return the alarms that a cycle raised."""
        return self.summary_of(time).get("alarms", [])

    @contextmanager
    def new_cycle(self, time: datetime) -> Iterator[Path]:
        """Yield a folder to fill, which becomes the cycle's folder by one rename once it is all on disk."""
        self._work.mkdir()
        try:
            yield self._work
            for path in (*self._work.iterdir(), self.scores, self._work):
                flush(path)
            self._cycles.mkdir(exist_ok=True)
            self._work.rename(self.cycle(time))
            flush(self._cycles)  # The rename must be on disk before retention removes the previous cycle.
            self.record(reached=format_time(time))
        except Exception as error:
            if is_out_of_space(error, self.path):  # Check now, before removing the files frees the space.
                raise full_disk(self.path, error) from error
            raise
        finally:
            remove(self._work)


def _is_within(part: Any, whole: Any) -> bool:
    """Return whether `whole` has every key of `part`, at any depth, with the same value."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(_is_within(value, whole.get(key)) for key, value in part.items())
    return bool(part == whole)
