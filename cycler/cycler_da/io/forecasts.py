"""The forecasts in users' files: when each is valid, and how long it ran."""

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


class Held(NamedTuple):
    """`lead` is None if the file does not say."""

    time: datetime
    lead: timedelta | None
    path: Path
    file: GriddedFile | None  # None for GRIB, which would be held whole in memory.

    def snapshot(self, layout: BackgroundOptions) -> Snapshot:
        return (self.file or GriddedFile(open_source(self.path), layout)).snapshot(self.time)


class _Part(NetcdfFile):
    """One of the forecasts in a file that has several."""

    def __init__(self, path: Path, part: dict[Hashable, int], groups: list[str]) -> None:
        super().__init__(path)
        self._part, self._groups = part, groups

    def groups(self) -> list[str]:
        return self._groups

    @contextmanager
    def opened(self, group: str) -> Iterator[xr.Dataset]:
        with super().opened(group) as dataset:
            yield dataset.isel(self._part, missing_dims="ignore")


def forecasts_in(path: Path, layout: BackgroundOptions) -> list[Held]:
    """A file with several times and no stated start begins at the first of them."""
    if isinstance(source := open_source(path), GribFile):
        if len(source.starts) > len(starts := dict(source.starts)):
            twice = next(time for time, start in source.starts if starts[time] != start)
            raise InputError(
                f"{path}: has several forecasts for {format_time(twice)}; give each start a file, as with "
                "`grib_copy FILE '[dataDate][dataTime].grib'`"
            )
        return [Held(time, time - start, path, None) for time, start in source.starts]
    with source.opened(layout.group_path) as dataset:
        found = read_starts(dataset)
    held, groups = [], source.groups()
    for index, start in enumerate([None] if found is None else found.values.ravel().tolist()):
        file = GriddedFile(
            _Part(path, {} if found is None else dict.fromkeys(found.dims, index), groups), layout
        )
        if not (times := file.times):
            raise InputError(
                f"{path}: does not say when it is valid; set background.time_units, or add a time"
            )
        start = start or (times[0] if times[1:] else None)
        held += [Held(time, time - start if start else None, path, file) for time in times]
    return held
