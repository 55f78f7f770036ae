"""Reading a background from users' files, and writing an analysis back in the files' layout."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.state.space import Geometry, Trajectory
from cycler_da.core.times import format_time
from cycler_da.io.cf.survey import NoFieldError, Survey
from cycler_da.io.formats.source import GridSource, changed
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.snapshot import Snapshot

log = logging.getLogger(__name__)

# States further apart than this say nothing of the weather between them.
_LONGEST_GAP = timedelta(hours=24)


class GriddedFile:
    """A gridded source and the survey of its fields.

    The group that is read is the one that the config names, or else the first with a known field.
    `extra_names` are fields to look for besides the known ones.
    """

    def __init__(
        self, source: GridSource, options: BackgroundOptions, extra_names: Collection[str] = ()
    ) -> None:
        self.source = source
        self.origin = source.origin
        groups = source.groups()
        if options.group:
            if (group := options.group_path) not in groups:
                raise InputError(f"{self.origin}: has no group '{group}'; {suggest(group, groups)}")
            groups = [group]
        failures = []
        for self.group in groups:
            try:
                with source.opened(self.group) as dataset:
                    self.survey = Survey(dataset, options, self.origin, extra_names)
                    self._check_dimensions(dataset, options)
                break
            except NoFieldError as error:
                failures.append(error)
        else:
            raise failures[0]
        self.times = self.survey.times

    def _check_dimensions(self, dataset: xr.Dataset, options: BackgroundOptions) -> None:
        """Raise for time steps of unknown date, and warn of other dimensions that nothing selects from."""
        lead = self.survey.lead
        for dim in (*lead.fixed, *(() if lead.times.positions else lead.times.dims)):
            if (size := dataset.sizes[dim]) > 1 and dim not in options.select:
                if dim in lead.times.dims:
                    raise InputError(
                        f"{self.origin}: nothing says when its {size} steps along '{dim}' are; add to the "
                        "config their units, as in `background: {time_units: hours since 2000-01-01}`, or "
                        f"choose one by `background: {{select: {{{dim}: 0}}}}`"
                    )
                if dataset[dim].attrs.get("units") != "m":  # Among heights, the lowest is chosen by design.
                    log.warning(
                        "%s: the first of the %d along '%s' is taken; choose another by background.select.%s",
                        self.origin, size, dim, dim,
                    )  # fmt: skip

    def snapshot(self, time: datetime | None) -> Snapshot:
        """Read the file's fields at one of its times."""
        with self.source.opened(self.group) as dataset:
            return Snapshot(dataset, self.survey, time)

    def starting_time(self, wanted: datetime | None) -> datetime | None:
        """Return `wanted` if the file has that time, and otherwise the file's first time, if any.

        Raises if the file has several times and `wanted` is not among them.
        """
        if wanted and len(self.times) > 1 and wanted not in self.times:
            raise InputError(
                f"{self.origin}: has no {format_time(wanted)}; set initial.time to one of its times, "
                f"{format_time(self.times[0])} to {format_time(self.times[-1])}"
            )
        return wanted if wanted in self.times else next(iter(self.times), None)

    def nearest_in_year(self, time: datetime) -> datetime | None:
        """Return the file's time that is nearest to `time` in the annual cycle, whatever its year."""

        def days_apart(other: datetime) -> float:
            ahead = (other - datetime(other.year, 1, 1)) - (time - datetime(time.year, 1, 1))
            return abs((ahead / timedelta(days=1) + 182.5) % 365 - 182.5)

        return min(self.times, key=days_apart, default=None)

    def covering(self, time: datetime) -> datetime | None:
        """Return `time` if the file has it, or else the time of a mean whose period contains it, or None."""
        spans = self.survey.lead.times.bounds.items()
        if time in self.times:
            return time
        return next((stamp for stamp, (start, end) in spans if start <= time <= end), None)


@dataclass(frozen=True)
class Background:
    """A snapshot of a file, taken to be valid at `time`.

    The file supplies the layout of the analysis, and every variable that is not analysed.
    """

    file: GriddedFile
    snapshot: Snapshot
    time: datetime

    def require_valid_time(self) -> None:
        """Raise if the file has a single time, and that time does not cover the background's."""
        if len(self.file.times) == 1 and not self.file.covering(self.time):
            raise _missing_time(self.file.origin, self.file.times, self.time)

    def dataset(self, state: Array) -> xr.Dataset:
        """Return the file's dataset at the background's time, with its fields replaced by `state`."""
        with self.file.source.opened(self.file.group) as dataset:
            changes = self.snapshot.changes(dataset, state, self.time)
            return changed(dataset, self.snapshot.selection, changes).load()

    def write(self, state: Array, path: Path) -> None:
        """Write a copy of the file at the background's time, with its fields replaced by `state`."""
        with self.file.source.opened(self.file.group) as dataset:
            changes = self.snapshot.changes(dataset, state, self.time)
        self.file.source.write(path, self.file.group, self.snapshot.selection, changes)


def read_forecast(
    files: Sequence[GriddedFile], time: datetime, start: datetime, end: datetime
) -> tuple[Background, Trajectory]:
    """Read the background at `time`, and the trajectory that spans the window from `start` to `end`.

    If `time` lies between two of the files' times, the state there is interpolated linearly. Of several files
    with the same time, the first is used.
    """
    file_by_time = {valid: file for file in reversed(files) for valid in file.times}
    file, nearest = _nearest(files, file_by_time, time)
    background = Background(file, file.snapshot(nearest), time)
    if nearest is None or len(file_by_time) < 2 or (nearest != time and file.covering(time)):
        return background, Trajectory((time,), (background.snapshot.state,))
    first = max((other for other in file_by_time if other <= start), default=start)
    last = min((other for other in file_by_time if other >= end), default=end)
    states = {nearest: background.snapshot.state}
    for other in file_by_time.keys() - {nearest}:
        is_near = first <= other <= last and abs(other - time) <= max(_LONGEST_GAP, end - start)
        if is_near and (state := _state_at(background, file_by_time[other], other)) is not None:
            states[other] = state
    if nearest != time:
        if not min(states) < time < max(states):
            raise _missing_time(file.origin, sorted(file_by_time), time)
        before, after = max(t for t in states if t < time), min(t for t in states if t > time)
        log.warning("%s: has no %s, so it is interpolated in time", file.origin, format_time(time))
        states[time] = states[before] + (time - before) / (after - before) * (states[after] - states[before])
    return background, Trajectory(tuple(sorted(states)), tuple(states[other] for other in sorted(states)))


def _state_at(background: Background, file: GriddedFile, time: datetime) -> Array | None:
    """Read a file's state at `time` in the background's layout. Returns None if a level is missing."""
    if file is background.file:
        with file.source.opened(file.group) as dataset:
            return background.snapshot.state_of(dataset.variables, time)
    other = file.snapshot(time)
    require_same_geometry(
        other.space.geometry, background.snapshot.space.geometry, file.origin, background.file.origin
    )
    return other.state


def _nearest(
    files: Sequence[GriddedFile], file_by_time: dict[datetime, GriddedFile], time: datetime
) -> tuple[GriddedFile, datetime | None]:
    """Return the file and the time that best stand for `time`. The time is None if no file has times."""
    for file in files:
        if covering := file.covering(time):
            return file, covering
    if not file_by_time:
        return files[0], None
    nearest = min(file_by_time, key=lambda other: (abs(other - time), other))
    if len(file_by_time) > 1 and not min(file_by_time) < time < max(file_by_time):
        raise _missing_time(file_by_time[nearest].origin, sorted(file_by_time), time)
    return file_by_time[nearest], nearest


def _missing_time(origin: str, times: list[datetime], time: datetime) -> InputError:
    available = (
        ", ".join(map(format_time, times))
        if len(times) < 7
        else f"{len(times)} times from {format_time(times[0])} to {format_time(times[-1])}"
    )
    return InputError(f"{origin}: has no {format_time(time)} (it has {available}); give a time that it has")


def require_same_geometry(
    geometry: Geometry, reference: Geometry, origin: str, reference_origin: str
) -> None:
    """Raise unless two geometries have the same grid, fields and levels. The origins name their files."""
    points = [unit_vectors(*each.grid.coordinates) for each in (geometry, reference)]
    if points[0].shape != points[1].shape or not np.allclose(points[0], points[1], atol=1e-5):
        difference = "is on another grid"
    elif list(geometry.rows) != list(reference.rows):
        difference = f"holds other fields ({', '.join(geometry.rows)})"
    elif geometry.rows != reference.rows or not all(
        np.allclose(levels.nominal_pressure, reference.levels[name].nominal_pressure, rtol=1e-4)
        for name, levels in geometry.levels.items()
    ):
        difference = "has other levels"
    else:
        return
    raise InputError(f"{origin}: {difference} than {reference_origin}; give both the same layout")
