"""Listing the forecasts in users' files, with their valid times and lead times."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time
from cycler_da.io.background import GriddedFile
from cycler_da.io.cf.valid_times import read_starts
from cycler_da.io.formats.source import GribFile, NetcdfFile, open_source
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.snapshot import Snapshot


class ForecastInFile(NamedTuple):
    """One forecast step in a file, valid at `time`. `lead` is None if the file does not state it."""

    time: datetime
    lead: timedelta | None
    path: Path
    file: GriddedFile | None  # None for GRIB, which is reopened so as not to stay in memory.

    def snapshot(self, layout: BackgroundOptions) -> Snapshot:
        """Read the forecast's fields."""
        return (self.file or GriddedFile(open_source(self.path), layout)).snapshot(self.time)


class _OneForecast(NetcdfFile):
    """A view of a NetCDF file that has several forecasts, cut to the one at `position`."""

    def __init__(self, path: Path, position: dict[Hashable, int], groups: list[str]) -> None:
        super().__init__(path)
        self._position, self._groups = position, groups

    def groups(self) -> list[str]:
        return self._groups

    @contextmanager
    def opened(self, group: str) -> Iterator[xr.Dataset]:
        with super().opened(group) as dataset:
            yield dataset.isel(self._position, missing_dims="ignore")


def forecasts_in(path: Path, layout: BackgroundOptions) -> list[ForecastInFile]:
    """List every forecast step in a file.

    A file with several times and no forecast reference time is taken to start at its first time.
    """
    source = open_source(path)
    if isinstance(source, GribFile):
        last_start = dict(source.starts)
        if repeated := next((time for time, start in source.starts if last_start[time] != start), None):
            raise InputError(
                f"{path}: has several forecasts for {format_time(repeated)}; give each start a file, as with "
                "`grib_copy FILE '[dataDate][dataTime].grib'`"
            )
        return [ForecastInFile(time, time - start, path, None) for time, start in source.starts]
    with source.opened(layout.group_path) as dataset:
        starts = read_starts(dataset)
    steps = []
    groups = source.groups()
    for index, start in enumerate([None] if starts is None else starts.values.ravel().tolist()):
        position = {} if starts is None else dict.fromkeys(starts.dims, index)
        file = GriddedFile(_OneForecast(path, position, groups), layout)
        if not (times := file.times):
            raise InputError(
                f"{path}: does not say when it is valid; set background.time_units, or add a time"
            )
        start = start or (times[0] if times[1:] else None)
        steps += [ForecastInFile(time, time - start if start else None, path, file) for time in times]
    return steps
