"""The inputs of each cycle: its window, and its observations from files and from the nature run."""

import hashlib
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from cycler_da.config.config import Config
from cycler_da.config.networks import NetworkOptions
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.methods.method import Progress
from cycler_da.methods.options import WindowOptions
from cycler_da.observations.sources import FileSource
from cycler_da.observations.table import Observations, Origin
from cycler_da.observations.window import Window
from cycler_da.osse.nature import Nature, nature_of
from cycler_da.osse.networks import synthetic
from cycler_da.osse.shared import CampaignCache


def window_at(time: datetime, options: WindowOptions, length: timedelta) -> Window:
    """Return the assimilation window of the analysis at `time`."""
    end = time + options.closing(length)
    return Window(time, end - length, end, options.slot, options.include == "start")


class Inputs:
    """Gives each cycle of a run its window and its observations.

    Several experiments may pass in one `nature` run to share. Otherwise it is made here, if the config has
    one.
    """

    def __init__(
        self,
        config: Config,
        arrivals: Arrivals,
        progress: Progress,
        shared: CampaignCache | None = None,
        nature: Nature | None = None,
    ) -> None:
        self._config = config
        self._shared = shared if shared and not config.model.is_small else CampaignCache()
        self.nature = nature or nature_of(config, progress, self._shared)
        self.files = [
            FileSource(source, config.cycles.interval, arrivals, f"observations.{index}")
            for index, source in enumerate(config.observations)
        ]

    def window(self, index: int) -> Window:
        """Return the window of the cycle at `index`. Only 4D-Var's may be longer than one interval."""
        config = self._config
        window = window_at(config.cycle_time(index), config.analysis.window, config.window_length)
        return window if config.analysis.method_options.needs_model else self._last_interval(window)

    def observations(self, window: Window, synthetic_only: bool = False) -> Observations:
        """Return the observations in a window.

        A long window is gathered one cycle interval at a time, so that overlapping windows get identical
        observations for the intervals that they share.
        """
        config = self._config
        intervals = [self._last_interval(window)]
        interval = config.cycles.interval
        while (
            config.analysis.window.observations == "all"
            and (earliest := intervals[0]).start > window.start
            and earliest.time > config.cycles.start
        ):
            intervals.insert(
                0,
                replace(
                    earliest,
                    time=earliest.time - interval,
                    start=earliest.start - interval,
                    end=earliest.start,
                ),
            )
        table = Observations.concatenate([self._of_interval(part, synthetic_only) for part in intervals])
        return table[window.holds(table.time)] if intervals[0].start < window.start else table

    def _last_interval(self, window: Window) -> Window:
        return replace(window, start=max(window.start, window.end - self._config.cycles.interval))

    def _of_interval(self, window: Window, synthetic_only: bool) -> Observations:
        """Return every source's observations in a window of at most one cycle interval."""
        tables = []
        occurrences: Counter[str] = Counter()
        for index, (source, files) in enumerate(zip(self._config.observations, self.files, strict=True)):
            if isinstance(source, NetworkOptions):
                name = synthetic.stream_name(source)
                occurrences[name] += 1  # Two identical networks must draw different random numbers.
                table = self._synthetic(source, (self._config.seed, name, occurrences[name]), window, files)
                table = table.with_origin(Origin(f"observations.{index}"))
            elif synthetic_only:
                continue
            else:
                files.tolerates_wrong_units = window.time > self._config.cycles.start
                table = files.gather(window)
            tables.append(table.replace(passive=True) if source.use == "passive" else table)
        return Observations.concatenate(tables)

    def _synthetic(
        self, source: NetworkOptions, key: tuple[int, str, int], window: Window, files: FileSource
    ) -> Observations:
        """Simulate a network's observations of the nature run, or take them from the campaign's cache.

        `key` seeds the random numbers. If the source has `files`, their real observations give the places.
        """
        nature = self.nature
        assert nature
        real = None
        if source.files:
            is_dated = any("{time:" in pattern for pattern in source.files)
            real = files.gather(window) if is_dated else files.repeated(window)
        places_digest = (
            b"" if real is None else hashlib.sha256(real.time.tobytes() + real.latitude.tobytes()).digest()
        )
        physics = getattr(self._config.nature and self._config.nature.model, "physics", None)
        return self._shared.observations(
            (nature.recipe, source.model_dump_json(exclude={"use"}), key, window, places_digest),
            lambda: synthetic.observe(
                source,
                key,
                window,
                real,
                GridSpace(nature.space.geometry),
                partial(nature.over, window),
                physics,
            ),
        )
