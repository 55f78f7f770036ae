"""`files`: backgrounds that someone else made."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.base.errors import InputError, TryLaterError
from cycler_da.base.paths import find_files
from cycler_da.base.times import fill_template, format_time
from cycler_da.grids.files.background import read_forecast
from cycler_da.models.gridded.cycling import GriddedBuilder, GriddedForecast, GriddedStart
from cycler_da.models.gridded.options import FilesOptions

_HOUR = timedelta(hours=1)


class FilesBuilder(GriddedBuilder[FilesOptions]):
    def run(self, start: GriddedStart, time: datetime, slots: Sequence[datetime]) -> GriddedForecast:
        if not (paths := self._paths(start.time, time)):
            name = fill_template(_with_start(self.options.files[0], start.time, time), time)
            absent = f"{name}: no such background for the cycle of {format_time(time)}"
            if self.options.missing == "wait":
                raise TryLaterError(f"{absent} yet; run again once it has arrived")
            raise InputError(f"{absent}; correct model.files, or set `model.missing: wait`")
        # Each time may have a file of its own. The analysis time's come first, and so have the last word.
        paths += [path for slot in slots for path in self._paths(start.time, slot)]
        files = [self.open(path) for path in dict.fromkeys(paths)]
        background, trajectory = read_forecast(files, time, slots[0], slots[-1])
        if len(trajectory.times) == 1:
            background.require_own_time()
        return GriddedForecast(background, trajectory)

    def _paths(self, start: datetime, time: datetime) -> list[Path]:
        return [
            path
            for pattern in self.options.files
            for path in find_files(_with_start(pattern, start, time), time)
        ]


def _with_start(pattern: str, start: datetime, time: datetime) -> str:
    pattern = re.sub(r"\{start:([^{}]*)\}", lambda match: start.strftime(match[1]), pattern)
    return re.sub(
        r"\{lead(?::(0?\d?)d?)?\}",
        lambda match: format((time - start) // _HOUR, f"{match[1] or ''}d"),
        pattern,
    )
