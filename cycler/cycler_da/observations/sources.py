"""Gathers a window's observations from the files that a config names."""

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

_LONGEST_STALL = 600  # Seconds since its last change for which an unfinished file counts as still arriving.


class FileSource:
    """Reads one configured source of observation files, and caches each parsed file by its checksum."""

    def __init__(self, options: SourceOptions, interval: timedelta, arrivals: Arrivals, name: str) -> None:
        self._name = name
        # A wrong unit in the first cycle is for the user to correct. In a later cycle it is the feed's fault,
        # so the caller sets this and the run goes on.
        self.tolerates_wrong_units = False
        self._options, self._interval, self._arrivals = options, interval, arrivals
        self._parse = functools.lru_cache(maxsize=4 * len(options.files))(self._parse_version)

    def of_cycle(self, time: datetime) -> dict[Path, Observations]:
        """Read the files that are named for the cycle at `time`, applying the policy on missing files."""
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
        """Return the observations in a window.

        The files of the cycles on either side are read too, since centres divide their files at different
        times.
        """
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
                    except InputError as error:  # A bad file stops only the cycle that it is named for.
                        log.warning("passed over, as it belongs to another cycle: %s", error)
        return Observations.concatenate([table[window.holds(table.time)] for table in tables.values()])

    def repeated(self, window: Window) -> Observations:
        """Shift the files' observations into a window, as if they recurred every whole number of cycles."""
        table = Observations.concatenate(list(self.of_cycle(window.time).values()))
        if not len(table):
            return table
        interval, start = np.timedelta64(self._interval, "s"), np.datetime64(window.start, "s")
        period = interval * max(1, -(-np.ptp(table.time) // interval))
        time = start + (table.time - start) % period
        # The window may include its end and not its start.
        time = np.where(window.holds(time), time, time + period)
        return table.replace(time=time)[window.holds(time)]

    def read(self, path: Path) -> Observations:
        """Read one file. If that fails, tell `Arrivals` to pass it over, and raise the error."""
        try:
            table, wrong_unit = self._parse(path, checksum(path))
            if wrong_unit and not self.tolerates_wrong_units:
                raise wrong_unit
        except (InputError, ArrivingError):
            self._arrivals.pass_over(path)
            raise
        return table

    def _parse_version(self, path: Path, version: str) -> tuple[Observations, InputError | None]:
        """Parse a file, and return its table with the error, if any, about units that its values contradict.

        `version` is the file's checksum, and serves only as a key of the cache.
        """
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
