"""A forecast in users' files: its states around an analysis time, and the way back to their layout."""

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
    """One source, and what it holds. `others` are names to look for besides the known fields."""

    def __init__(self, source: GridSource, options: BackgroundOptions, others: Collection[str] = ()) -> None:
        self.source, self.origin, groups = source, source.origin, source.groups()
        if options.group:
            if (group := options.group_path) not in groups:
                raise InputError(f"{self.origin}: has no group '{group}'; {suggest(group, groups)}")
            groups = [group]
        failures = []
        for self.group in groups:
            try:
                with source.opened(self.group) as dataset:
                    self.survey = Survey(dataset, options, self.origin, others)
                    self._check_dimensions(dataset, options)
                break
            except NoFieldError as error:
                failures.append(error)
        else:
            raise failures[0]
        self.times = self.survey.times

    def _check_dimensions(self, dataset: xr.Dataset, options: BackgroundOptions) -> None:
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
        with self.source.opened(self.group) as dataset:
            return Snapshot(dataset, self.survey, time)

    def starting_time(self, wanted: datetime | None) -> datetime | None:
        """Of several times, the one wanted, or else the first."""
        if wanted and len(self.times) > 1 and wanted not in self.times:
            raise InputError(
                f"{self.origin}: has no {format_time(wanted)}; set initial.time to one of its times, "
                f"{format_time(self.times[0])} to {format_time(self.times[-1])}"
            )
        return wanted if wanted in self.times else next(iter(self.times), None)

    def nearest_in_year(self, time: datetime) -> datetime | None:
        """Of a climatology's times."""

        def days_apart(other: datetime) -> float:
            ahead = (other - datetime(other.year, 1, 1)) - (time - datetime(time.year, 1, 1))
            return abs((ahead / timedelta(days=1) + 182.5) % 365 - 182.5)

        return min(self.times, key=days_apart, default=None)

    def covering(self, time: datetime) -> datetime | None:
        """Its time that stands for this one: the same, or that of a mean over a span that holds it."""
        spans = self.survey.lead.times.bounds.items()
        return time if time in self.times else next((own for own, (a, b) in spans if a <= time <= b), None)


@dataclass(frozen=True)
class Background:
    """A snapshot of a file, standing for `time`. It gives the layout, and all that is not analysed."""

    file: GriddedFile
    snapshot: Snapshot
    time: datetime

    def require_own_time(self) -> None:
        """Raise if the file has a single time, which is another."""
        if (
            len(self.file.times) == 1
            and self.file.times[0] != self.time
            and not self.file.covering(self.time)
        ):
            raise _absent(self.file.origin, self.file.times, self.time)

    def dataset(self, state: Array) -> xr.Dataset:
        """The file at this time, with `state` in place of its own."""
        with self.file.source.opened(self.file.group) as dataset:
            changes = self.snapshot.changes(dataset, state, self.time)
            return changed(dataset, self.snapshot.selection, changes).load()

    def write(self, state: Array, path: Path) -> None:
        with self.file.source.opened(self.file.group) as dataset:
            changes = self.snapshot.changes(dataset, state, self.time)
        self.file.source.write(path, self.file.group, self.snapshot.selection, changes)


def read_forecast(
    files: Sequence[GriddedFile], time: datetime, start: datetime, end: datetime
) -> tuple[Background, Trajectory]:
    """The states that span `start` to `end`. That at `time` is interpolated if it lies between two."""
    holders = {own: file for file in reversed(files) for own in file.times}
    file, own = _nearest(files, holders, time)
    background = Background(file, file.snapshot(own), time)
    if own is None or len(holders) < 2 or (own != time and file.covering(time)):
        return background, Trajectory((time,), (background.snapshot.state,))
    first = max((other for other in holders if other <= start), default=start)
    last = min((other for other in holders if other >= end), default=end)
    states = {own: background.snapshot.state}
    for other in holders.keys() - {own}:
        is_near = first <= other <= last and abs(other - time) <= max(_LONGEST_GAP, end - start)
        if is_near and (state := _state(background, holders[other], other)) is not None:
            states[other] = state
    if own != time:
        if not min(states) < time < max(states):
            raise _absent(file.origin, sorted(holders), time)
        before, after = max(t for t in states if t < time), min(t for t in states if t > time)
        log.warning("%s: has no %s, so it is interpolated in time", file.origin, format_time(time))
        states[time] = states[before] + (time - before) / (after - before) * (states[after] - states[before])
    return background, Trajectory(tuple(sorted(states)), tuple(states[other] for other in sorted(states)))


def _state(background: Background, file: GriddedFile, time: datetime) -> Array | None:
    if file is background.file:
        with file.source.opened(file.group) as dataset:
            return background.snapshot.state_of(dataset.variables, time)
    other = file.snapshot(time)
    require_alike(
        other.space.geometry, background.snapshot.space.geometry, file.origin, background.file.origin
    )
    return other.state


def _nearest(
    files: Sequence[GriddedFile], holders: dict[datetime, GriddedFile], time: datetime
) -> tuple[GriddedFile, datetime | None]:
    for file in files:
        if own := file.covering(time):
            return file, own
    if not holders:
        return files[0], None
    own = min(holders, key=lambda other: (abs(other - time), other))
    if len(holders) > 1 and not min(holders) < time < max(holders):
        raise _absent(holders[own].origin, sorted(holders), time)
    return holders[own], own


def _absent(origin: str, times: list[datetime], time: datetime) -> InputError:
    held = (
        ", ".join(map(format_time, times))
        if len(times) < 7
        else f"{len(times)} times from {format_time(times[0])} to {format_time(times[-1])}"
    )
    return InputError(f"{origin}: has no {format_time(time)} (it has {held}); give a time that it has")


def require_alike(geometry: Geometry, usual: Geometry, origin: str, usual_origin: str) -> None:
    """Raise unless a state in one can stand for a state in the other."""
    places = [unit_vectors(*own.grid.coordinates) for own in (geometry, usual)]
    if places[0].shape != places[1].shape or not np.allclose(places[0], places[1], atol=1e-5):
        difference = "is on another grid"
    elif list(geometry.rows) != list(usual.rows):
        difference = f"holds other fields ({', '.join(geometry.rows)})"
    elif geometry.rows != usual.rows or not all(
        np.allclose(levels.nominal_pressure, usual.levels[name].nominal_pressure, rtol=1e-4)
        for name, levels in geometry.levels.items()
    ):
        difference = "has other levels"
    else:
        return
    raise InputError(f"{origin}: {difference} than {usual_origin}; give both the same layout")
