"""Gathering a window's observations from the files that a config names."""

import functools
import logging
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.base.errors import InputError
from cycler_da.base.paths import find_files
from cycler_da.base.times import format_time
from cycler_da.observations.files import own_files
from cycler_da.observations.formats.registry import read_observations
from cycler_da.observations.options import SourceOptions
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)


class FileSource:
    """The files of the cycles on either side are read too, since centres cut their files differently."""

    def __init__(self, options: SourceOptions, interval: timedelta) -> None:
        self._options, self._interval = options, interval
        self._read = functools.lru_cache(maxsize=4 * len(options.files))(
            functools.partial(read_observations, options=options)
        )

    def read(self, time: datetime) -> dict[Path, Observations]:
        return {path: self._read(path) for path in self._paths(time)}

    def gather(self, window: Window) -> Observations:
        tables = {path: self._read(path) for path in own_files(self._options, window.time)}
        for path, table in tables.items():
            if len(table) and len(tables) == 1 and not window.holds(table.time).any():
                first, last = (format_time(time.item()) for time in (table.time.min(), table.time.max()))
                log.warning("%s: holds %s to %s, and nothing in this cycle's window", path, first, last)
        for time in (window.time - self._interval, window.time + self._interval):
            for path in self._paths(time):
                try:
                    if path not in tables:
                        tables[path] = self._read(path)
                except InputError as error:  # It stops its own cycle, not this one.
                    log.warning("passed over, as it belongs to another cycle: %s", error)
        joined = Observations.concatenate([table[window.holds(table.time)] for table in tables.values()])
        return joined.replace(passive=self._options.use == "passive")

    def _paths(self, time: datetime) -> list[Path]:
        return [path for pattern in self._options.files for path in find_files(pattern, time)]
