"""The nature run of an OSSE.

It is made a day at a time from the start of its spin-up, and each day's first state is cached. So any call
reaches the same bits, whichever day it begins with.
"""

import functools
import hashlib
import logging
import os
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cycler_da.analysis.method import Progress
from cycler_da.base.arrays import Array
from cycler_da.base.errors import CycleError
from cycler_da.experiment.config import Config, NatureOptions
from cycler_da.experiment.directory import RunDirectory
from cycler_da.grids.space import Trajectory
from cycler_da.models.model import builder
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


class Nature:
    def __init__(self, config: Config, options: NatureOptions, progress: Progress) -> None:
        self.model, self._first = builder(options.model).from_nothing()
        self.origin = _end_of_spin_up(config) - options.spin_up
        self._options, self._progress = options, progress
        self._roots = [options.cache or _user_cache(), config.output / "nature"]
        self._day = functools.lru_cache(maxsize=2)(self._make_day)
        self._latest = (0, self._first)

    def at(self, time: datetime) -> Array:
        """Linear in time between its hourly states."""
        hours, rest = divmod(time - self.origin, _HOUR)
        if rest:
            return self._hour(hours) + rest / _HOUR * (self._hour(hours + 1) - self._hour(hours))
        return self._hour(hours)

    def over(self, window: Window) -> Trajectory:
        hours = range((window.start - self.origin) // _HOUR, -((self.origin - window.end) // _HOUR) + 1)
        return Trajectory(tuple(self.origin + hour * _HOUR for hour in hours), tuple(map(self._hour, hours)))

    def _hour(self, hours: int) -> Array:
        return self._day(hours // 24).states[hours % 24]

    def _make_day(self, day: int) -> Trajectory:
        known, state = self._nearest_known(day)
        for passing in range(known, day):
            self._progress(f"nature run, day {passing + 1} of {day}")
            state = self._forecast(state, passing, 24).states[-1]
        self._keep(day, state)
        trajectory = self._forecast(state, day, 24)
        self._latest = (day + 1, trajectory.states[-1])
        return trajectory

    def _forecast(self, state: Array, day: int, hours: int) -> Trajectory:
        start = self.origin + day * _DAY
        try:
            return self.model.forecast(state, start, [start + hour * _HOUR for hour in range(hours + 1)])
        except CycleError as error:
            raise CycleError(f"in the nature run, {error} (its options are under nature.model)") from None

    @functools.cached_property
    def _key(self) -> str:
        """An hour's forecast is in it, so that another release's or processor's states are never taken."""
        probe = self._forecast(self._first, 0, 1).states[-1]
        return hashlib.sha256(self._options.model.model_dump_json().encode() + probe.tobytes()).hexdigest()[
            :16
        ]

    def _nearest_known(self, day: int) -> tuple[int, Array]:
        floor, state = self._latest if self._latest[0] <= day else (0, self._first)
        for known in range(day, floor, -1):
            for path in self._paths(known):
                with suppress(OSError, ValueError, EOFError):  # What is absent or damaged is made again.
                    if (cached := np.load(path)).shape == state.shape:
                        return known, cached
        return floor, state

    def _keep(self, day: int, state: Array) -> None:
        for path in self._paths(day):
            partial = path.with_name(f".{os.getpid()}-{path.name}")
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                np.save(partial, state)
                partial.replace(path)
                return
        log.warning("the nature run cannot be cached; set nature.cache to a folder that can be written")

    def _paths(self, day: int) -> list[Path]:
        return [root / f"nature-{self._key}" / f"day-{day}.npy" for root in self._roots if root]


def _end_of_spin_up(config: Config) -> datetime:
    """A warm start goes on in the same nature as the run that it starts from."""
    if config.nature and config.nature.start:
        return config.nature.start
    if config.initial.run and (earlier := RunDirectory(config.initial.run).config()).nature:
        return _end_of_spin_up(earlier)
    return config.cycle_time(-1)


def _user_cache() -> Path | None:
    if folder := os.environ.get("XDG_CACHE_HOME"):
        return Path(folder, "cycler")
    return Path(home, ".cache", "cycler") if (home := os.environ.get("HOME")) else None
