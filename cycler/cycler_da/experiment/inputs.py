"""What each cycle is given: its window, and the observations in it from files and from nature."""

import hashlib
from collections import Counter
from datetime import datetime, timedelta

from cycler_da.analysis.method import Progress
from cycler_da.analysis.options import WindowOptions
from cycler_da.base.arrivals import Arrivals
from cycler_da.experiment.config import Config
from cycler_da.experiment.nature import Nature
from cycler_da.experiment.shared import Shared
from cycler_da.observations.networks import synthetic
from cycler_da.observations.networks.options import NetworkOptions
from cycler_da.observations.sources import FileSource
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


def window_at(time: datetime, options: WindowOptions, length: timedelta) -> Window:
    centre = time + options.offset
    return Window(time, centre - length / 2, centre + length / 2, options.slot, options.include == "start")


class Inputs:
    """Several may share one `nature`, which is else made here."""

    def __init__(
        self,
        config: Config,
        arrivals: Arrivals,
        progress: Progress,
        shared: Shared | None = None,
        nature: Nature | None = None,
    ) -> None:
        self._config, self._arrivals, self._shared = config, arrivals, shared or Shared()
        self.nature = nature or (
            Nature(config, config.nature, progress, self._shared) if config.nature else None
        )
        self.files = [FileSource(source, config.cycles.interval, arrivals) for source in config.observations]

    def window(self, index: int) -> Window:
        return window_at(
            self._config.cycle_time(index), self._config.analysis.window, self._config.window_length
        )

    def observations(self, window: Window, synthetic_only: bool = False) -> Observations:
        tables = []
        seen: Counter[str] = Counter()
        for source, files in zip(self._config.observations, self.files, strict=True):
            if isinstance(source, NetworkOptions):
                seen[name := synthetic.stream_name(source)] += 1
                table = self._synthetic(source, (self._config.seed, name, seen[name]), window, files)
            elif synthetic_only:
                continue
            else:
                table = files.gather(window)
            tables.append(table.replace(passive=source.use == "passive"))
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
        return self._shared.observations(
            (nature.recipe, source.model_dump_json(exclude={"use"}), key, window, places),
            lambda: synthetic.observe(source, key, window, real, nature.model.space, nature.over(window)),
        )
