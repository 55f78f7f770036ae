"""The nature run of a global OSSE.

Most of the spin-up only settles the climate, and runs at a low resolution. The rest runs a day at a time, and
the first state of each day that is asked for is cached on disk. So every call gives the same bits, whichever
day it begins with.
"""

import functools
import hashlib
import logging
import os
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from time import perf_counter

import numpy as np

from cycler_da.config.config import Config
from cycler_da.config.sections import NatureOptions
from cycler_da.core.arrays import Array
from cycler_da.core.errors import CycleError
from cycler_da.core.state.space import Trajectory
from cycler_da.io import netcdf
from cycler_da.io.products import model_level_dataset
from cycler_da.io.system.storage import replacing
from cycler_da.methods.method import Progress
from cycler_da.models.model import Restart
from cycler_da.models.primitive.builder import PrimitiveBuilder
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.observations.window import Window
from cycler_da.osse.shared import CampaignCache
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_COARSE_TRUNCATION = 31  # At T21 the jets settle too near the equator, and their waves stand still.
_FINE_DAYS = 10  # Enough for the small scales to fill in.


class GlobalNature:
    """A nature run of the primitive-equation model, stored hourly. It follows the `Nature` protocol."""

    def __init__(
        self, config: Config, options: NatureOptions, progress: Progress, shared: CampaignCache | None = None
    ) -> None:
        assert isinstance(options.model, PrimitiveOptions)
        fine_days = min(options.spin_up.days, max(_FINE_DAYS, options.lag.days + 1))
        self._coarse_days = options.spin_up.days - fine_days
        self.origin = end_of_spin_up(config) - fine_days * _DAY
        self._spin_up_start = self.origin - self._coarse_days * _DAY
        self.model, self._initial_state = PrimitiveBuilder(options.model).from_nothing(self._spin_up_start)
        self.space = self.model.space
        self.lagged = max(config.cycle_time(-1) - options.lag, self.origin)
        self._options, self._progress = options, progress
        self._shared = shared or CampaignCache()
        self.recipe = options.model.model_dump_json(), self._coarse_days, self.origin
        self._roots = [options.cache or _user_cache(), config.output / "nature"]
        self._day = functools.lru_cache(maxsize=2)(self._make_day)
        # Each of a window's networks asks for the same hours.
        self._gridded = functools.lru_cache(maxsize=12)(
            lambda hours: self.space.to_grid.apply(self._hour(hours))
        )
        self._reached: dict[int, Array] = {}  # The first state of the day after the last one made.

    def at(self, time: datetime) -> Array:
        return self._shared.state((self.recipe, time), lambda: self._between_hours(time))

    def _between_hours(self, time: datetime) -> Array:
        """Interpolate linearly between the hourly states."""
        hours, rest = divmod(time - self.origin, _HOUR)
        if rest:
            return self._hour(hours) + rest / _HOUR * (self._hour(hours + 1) - self._hour(hours))
        return self._hour(hours)

    def first_guess(self) -> Array:
        return self.at(self.lagged)

    def as_restart(self, state: Array, time: datetime, folder: Path) -> Restart:
        netcdf.write(model_level_dataset(self.space, state, time), folder / "analysis.nc", "nature's weather")
        return Restart(time, folder, self.model.restart(state))

    def over(self, window: Window, times: Array) -> Trajectory:
        first = max(min(window.start, times.min().item()), self.origin) if times.size else window.start
        hours = range((first - self.origin) // _HOUR, -((self.origin - window.end) // _HOUR) + 1)
        return Trajectory(
            tuple(self.origin + hour * _HOUR for hour in hours), tuple(map(self._gridded, hours))
        )

    def seconds_to_spin_up(self) -> float:
        """Estimate the spin-up's wall time from a 6-hour forecast, or return zero if it is cached."""
        if any(path.exists() for path in self._cache_paths(0)):
            return 0
        start = perf_counter()
        self._forecast(self.model, self._initial_state, 0, 6)
        coarseness = min(1, _COARSE_TRUNCATION / self.model.options.truncation) ** 3
        days = self._options.spin_up.days - (1 - coarseness) * self._coarse_days
        return 4 * days * (perf_counter() - start)

    def _hour(self, hours: int) -> Array:
        return self._day(hours // 24).states[hours % 24]

    def _make_day(self, day: int) -> Trajectory:
        """Return the hourly states of a day counted from `origin`, running on from the latest state."""
        start_day, state = self._latest_available(day)
        for passing in range(start_day, day):
            self._progress(f"nature run, day {self._coarse_days + passing + 1}")
            state = self._forecast(self.model, state, passing, 24).states[-1]
        self._cache_day(day, state)
        trajectory = self._forecast(self.model, state, day, 24)
        self._reached = {day + 1: trajectory.states[-1]}
        return trajectory

    def _latest_available(self, day: int) -> tuple[int, Array]:
        """Return the latest day up to `day` whose first state is in memory or on disk, with that state.

        If there is none, the coarse spin-up is run to give day 0.
        """
        for start_day in range(day, -1, -1):
            if start_day in self._reached:
                return start_day, self._reached[start_day]
            for path in self._cache_paths(start_day):
                with suppress(OSError, ValueError, EOFError):  # What is absent or damaged is made again.
                    if (cached := np.load(path)).shape == self._initial_state.shape:
                        return start_day, cached
        state = self._settle_climate()
        self._cache_day(0, state)
        return 0, state

    def _settle_climate(self) -> Array:
        """Run the coarse part of the spin-up, and return its last state at the full resolution."""
        options = self.model.options
        coarse = options.model_copy(update={"truncation": min(options.truncation, _COARSE_TRUNCATION)})
        model, state = PrimitiveBuilder(coarse).from_nothing(self._spin_up_start)
        for day in range(self._coarse_days):
            self._progress(f"nature run, day {day + 1} of a spin-up of {self._options.spin_up.days}")
            state = self._forecast(model, state, day - self._coarse_days, 24, every=24).states[-1]
        # `auto` would carry the coarse mountains over.
        surface = "idealised" if options.surface == "auto" else options.surface
        builder = PrimitiveBuilder(options.model_copy(update={"surface": surface}))
        return builder.from_restart(model.restart(state))[1]

    def _forecast(
        self, model: PrimitiveModel, state: Array, day: int, hours: int, every: int = 1
    ) -> Trajectory:
        start = self.origin + day * _DAY
        try:
            return model.forecast(state, start, [start + hour * _HOUR for hour in range(0, hours + 1, every)])
        except CycleError as error:
            raise CycleError(f"in the nature run, {error} (its options are under nature.model)") from None

    @functools.cached_property
    def _cache_key(self) -> str:
        """A digest of all that the cached states depend on.

        It includes a one-hour forecast, so that states from another release or processor are never taken.
        """
        probe = self._forecast(self.model, self._initial_state, 0, 1).states[-1]
        recipe = f"{self._options.model.model_dump_json()} {self._coarse_days}"
        if self.model.physics.is_seasonal:
            recipe += f" {self.origin}"
        return hashlib.sha256(recipe.encode() + probe.tobytes()).hexdigest()[:16]

    def _cache_day(self, day: int, state: Array) -> None:
        """Save a day's first state in the first cache folder that can be written."""
        for path in self._cache_paths(day):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path, f".{os.getpid()}") as partial, partial.open("wb") as file:
                    np.save(file, state)
                return
        log.warning("the nature run cannot be cached; set nature.cache to a folder that can be written")

    def _cache_paths(self, day: int) -> list[Path]:
        return [root / f"nature-{self._cache_key}" / f"day-{day}.npy" for root in self._roots if root]


def end_of_spin_up(config: Config) -> datetime:
    """Return when nature's spin-up ends. A warm start keeps the time of the run it starts from."""
    if config.nature and config.nature.start:
        return config.nature.start
    if config.initial.run and (earlier := RunDirectory(config.initial.run).config()).nature:
        return end_of_spin_up(earlier)
    return config.cycle_time(-1)


def _user_cache() -> Path | None:
    if folder := os.environ.get("XDG_CACHE_HOME"):
        return Path(folder, "cycler")
    return Path(home, ".cache", "cycler") if (home := os.environ.get("HOME")) else None
