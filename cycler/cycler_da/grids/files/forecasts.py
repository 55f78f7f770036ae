"""The forecasts in users' files: when each is valid, and how long it ran."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from cycler_da.base.errors import InputError
from cycler_da.base.times import format_time
from cycler_da.grids.files.background import GriddedFile
from cycler_da.grids.files.options import BackgroundOptions
from cycler_da.grids.files.source import GribFile, NetcdfFile, Source, open_source
from cycler_da.grids.files.valid_times import read_starts


class Held(NamedTuple):
    """`lead` is None if the file does not say. It is not kept open, since GRIB is held whole."""

    time: datetime
    lead: timedelta | None
    path: Path
    part: dict[Hashable, int]

    def open(self, layout: BackgroundOptions) -> GriddedFile:
        return GriddedFile(_source(self.path, self.part), layout)


class _Part(NetcdfFile):
    """One of the forecasts in a file that has several."""

    def __init__(self, path: Path, part: dict[Hashable, int]) -> None:
        super().__init__(path)
        self._part = part

    @contextmanager
    def opened(self, group: str) -> Iterator[xr.Dataset]:
        with super().opened(group) as dataset:
            yield dataset.isel(self._part, missing_dims="ignore")


def _source(path: Path, part: dict[Hashable, int]) -> Source:
    return _Part(path, part) if part else open_source(path)


def forecasts_in(path: Path, layout: BackgroundOptions) -> list[Held]:
    """A file with several times and no stated start begins at the first of them."""
    if isinstance(source := open_source(path), GribFile):
        if len(source.starts) > len(starts := dict(source.starts)):
            twice = next(time for time, start in source.starts if starts[time] != start)
            raise InputError(
                f"{path}: has several forecasts for {format_time(twice)}; give each start a file, as with "
                "`grib_copy FILE '[dataDate][dataTime].grib'`"
            )
        return [Held(time, time - start, path, {}) for time, start in source.starts]
    with source.opened("/" + (layout.group or "").strip("/")) as dataset:
        found = read_starts(dataset)
    held = []
    for index, start in enumerate([None] if found is None else found.values.ravel().tolist()):
        part = {} if found is None else dict.fromkeys(found.dims, index)
        if not (times := sorted(GriddedFile(_source(path, part), layout).times)):
            raise InputError(
                f"{path}: does not say when it is valid; set background.time_units, or add a time"
            )
        start = start or (times[0] if times[1:] else None)
        held += [Held(time, time - start if start else None, path, part) for time in times]
    return held
