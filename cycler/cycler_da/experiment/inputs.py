"""What each cycle is given: its window, and the observations in it from files and from nature."""

from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.analysis.method import Progress
from cycler_da.analysis.options import WindowOptions
from cycler_da.experiment.config import Config
from cycler_da.experiment.nature import Nature
from cycler_da.observations.sources import FileSource
from cycler_da.observations.synthetic import SyntheticSource
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


def window_at(time: datetime, options: WindowOptions, length: timedelta) -> Window:
    centre = time + options.offset
    return Window(time, centre - length / 2, centre + length / 2, options.slot, options.include == "start")


class Inputs:
    def __init__(self, config: Config, progress: Progress) -> None:
        self._config = config
        self.nature = Nature(config, config.nature, progress) if config.nature else None
        self._sources: list[FileSource | SyntheticSource] = []
        # A network's random numbers go by its name, so that removing one source changes no other.
        seen: Counter[str] = Counter()
        for source in config.observations:
            if source.network and self.nature:
                seen[source.network] += 1
                space = self.nature.model.space
                self._sources.append(
                    SyntheticSource(source, config.seed, seen[source.network], space, self.nature.over)
                )
            else:
                self._sources.append(FileSource(source, config.cycles.interval))

    def window(self, index: int) -> Window:
        return window_at(
            self._config.cycle_time(index), self._config.analysis.window, self._config.window_length
        )

    def read_files(self, window: Window) -> dict[Path, Observations]:
        """Those of a cycle's own files that are there."""
        files = [source for source in self._sources if isinstance(source, FileSource)]
        return {path: table for source in files for path, table in source.read(window.time).items()}

    def observations(self, window: Window) -> Observations:
        return Observations.concatenate([source.gather(window) for source in self._sources])
