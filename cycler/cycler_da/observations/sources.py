"""Gathering a window's observations from the files that a config names."""

import functools
import logging
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.io.system.downloads import ArrivingError
from cycler_da.io.system.paths import age, checksum
from cycler_da.observations.formats.compression import read_content
from cycler_da.observations.formats.registry import parse_observations
from cycler_da.observations.source_options import SourceOptions
from cycler_da.observations.table import Observations, Origin
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_LONGEST_STALL = 600  # Seconds for which a file that is plainly unfinished is expected to go on.


class FileSource:
    def __init__(self, options: SourceOptions, interval: timedelta, arrivals: Arrivals, name: str) -> None:
        self._name = name
        # A wrong unit is the user's to mend at the start. Later it is the feed's fault, and the run goes on.
        self.tolerates_wrong_units = False
        self._options, self._interval, self._arrivals = options, interval, arrivals
        self._parse = functools.lru_cache(maxsize=4 * len(options.files))(self._parse_version)

    def of_cycle(self, time: datetime) -> dict[Path, Observations]:
        """A cycle's own files, with the policy on missing ones applied."""
        tables = {}
        for pattern in self._options.files:
            for path in self._arrivals.require([pattern], time, self._options):
                try:
                    tables[path] = self.read(path)
                    if wrong_unit := self._parse(path, checksum(path))[1]:
                        log.warning("%s. The cycle goes on, and quality control judges them", wrong_unit)
                except (InputError, ArrivingError) as error:
                    self._arrivals.unreadable(path, error, time, self._options)
        return tables

    def gather(self, window: Window) -> Observations:
        """The files of the cycles on either side are read too, since centres cut their files differently."""
        tables = self.of_cycle(window.time)
        for path, table in tables.items():
            if not len(table):
                log.warning("%s: holds no observations; check what writes it", path)
            if len(table) and len(tables) == 1 and not window.holds(table.time).any():
                first, last = (format_time(time.item()) for time in (table.time.min(), table.time.max()))
                log.warning("%s: holds %s to %s, and nothing in this cycle's window", path, first, last)
        for time in (window.time - self._interval, window.time + self._interval):
            for pattern in self._options.files if self._options.neighbours else ():
                for path in self._arrivals.optional(pattern, time, self._options, time):
                    try:
                        if path not in tables:
                            tables[path] = self.read(path)
                    except ArrivingError:
                        continue
                    except InputError as error:  # It stops its own cycle, not this one.
                        log.warning("passed over, as it belongs to another cycle: %s", error)
        return Observations.concatenate([table[window.holds(table.time)] for table in tables.values()])

    def repeated(self, window: Window) -> Observations:
        """As if what the files hold came round again, each time after a whole number of intervals."""
        if not len(table := Observations.concatenate(list(self.of_cycle(window.time).values()))):
            return table
        interval, start = np.timedelta64(self._interval, "s"), np.datetime64(window.start, "s")
        period = interval * max(1, -(-np.ptp(table.time) // interval))
        time = start + (table.time - start) % period
        time = np.where(
            window.holds(time), time, time + period
        )  # The window may hold its end, not its start.
        return table.replace(time=time)[window.holds(time)]

    def read(self, path: Path) -> Observations:
        try:
            table, wrong_unit = self._parse(path, checksum(path))
            if wrong_unit and not self.tolerates_wrong_units:
                raise wrong_unit
        except (InputError, ArrivingError):
            self._arrivals.pass_over(path)
            raise
        return table

    def _parse_version(self, path: Path, version: str) -> tuple[Observations, InputError | None]:
        """The file's values, and the refusal of any unit that they belie."""
        content, origin = read_content(path), Origin(self._name, str(path))
        is_new = self._arrivals.is_watched(self._options) and abs(age(path)) < _LONGEST_STALL
        if is_new and not (content.whole and content.data):
            raise ArrivingError("is new, and empty or cut short, so it may still be arriving")
        try:
            return parse_observations(content, self._options).with_origin(origin), None
        except InputError as refusal:
            as_stated = replace(content, checks_units=False, unread=Counter())
            try:
                return parse_observations(as_stated, self._options).with_origin(origin), refusal
            except InputError:
                raise refusal from None
