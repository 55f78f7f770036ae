"""What each cycle is given: its window, and the observations in it from files and from nature."""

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
    end = time + options.closing(length)
    return Window(time, end - length, end, options.slot, options.include == "start")


class Inputs:
    """Several may share one `nature`, which is else made here."""

    def __init__(
        self,
        config: Config,
        arrivals: Arrivals,
        progress: Progress,
        shared: CampaignCache | None = None,
        nature: Nature | None = None,
    ) -> None:
        self._config, self._arrivals, self._shared = (
            config,
            arrivals,
            shared if shared and not config.model.is_small else CampaignCache(),
        )
        self.nature = nature or nature_of(config, progress, self._shared)
        self.files = [
            FileSource(source, config.cycles.interval, arrivals, f"observations.{index}")
            for index, source in enumerate(config.observations)
        ]

    def window(self, index: int) -> Window:
        config = self._config
        window = window_at(config.cycle_time(index), config.analysis.window, config.window_length)
        return window if config.analysis.method_options.needs_model else self._newest(window)

    def observations(self, window: Window, synthetic_only: bool = False) -> Observations:
        """A long window's come interval by interval, so that each cycle that has one has the same."""
        config, parts = self._config, [self._newest(window)]
        interval = config.cycles.interval
        while (
            config.analysis.window.observations == "all"
            and (last := parts[0]).start > window.start
            and last.time > config.cycles.start
        ):
            parts.insert(
                0, replace(last, time=last.time - interval, start=last.start - interval, end=last.start)
            )
        table = Observations.concatenate([self._of_interval(part, synthetic_only) for part in parts])
        return table[window.holds(table.time)] if parts[0].start < window.start else table

    def _newest(self, window: Window) -> Window:
        return replace(window, start=max(window.start, window.end - self._config.cycles.interval))

    def _of_interval(self, window: Window, synthetic_only: bool) -> Observations:
        tables = []
        seen: Counter[str] = Counter()
        for index, (source, files) in enumerate(zip(self._config.observations, self.files, strict=True)):
            if isinstance(source, NetworkOptions):
                seen[name := synthetic.stream_name(source)] += 1
                table = self._synthetic(source, (self._config.seed, name, seen[name]), window, files)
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
        nature, real = self.nature, None
        assert nature
        if source.files:
            is_dated = any("{time:" in pattern for pattern in source.files)
            real = files.gather(window) if is_dated else files.repeated(window)
        places = (
            b"" if real is None else hashlib.sha256(real.time.tobytes() + real.latitude.tobytes()).digest()
        )
        physics = getattr(self._config.nature and self._config.nature.model, "physics", None)
        return self._shared.observations(
            (nature.recipe, source.model_dump_json(exclude={"use"}), key, window, places),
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
