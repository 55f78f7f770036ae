"""The NMC method (Parrish and Derber 1992): samples are differences of two forecasts valid at one time."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.space import StateSpace
from cycler_da.core.times import format_time
from cycler_da.cycling.outputs.verifier import read_launched
from cycler_da.diagnostics.stored import is_single_analysis
from cycler_da.estimation.inputs import EstimateInputs, require_extent
from cycler_da.estimation.spool import ErrorDraw
from cycler_da.io.background import require_same_geometry
from cycler_da.io.forecasts import ForecastInFile, forecasts_in
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.runs.layout import forecast_lead
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

Leads = tuple[timedelta, timedelta]
_HOUR = timedelta(hours=1)
_DEFAULT_LEADS = (48 * _HOUR, 24 * _HOUR)


class StoredForecast(NamedTuple):
    """A forecast that is valid at `time`, and is read only when `read` is called. Its lead may be unknown."""

    time: datetime
    lead: timedelta | None
    path: Path
    read: Callable[[], tuple[StateSpace, Array]]


def differences(inputs: EstimateInputs, leads: Leads | None) -> Iterator[ErrorDraw]:
    """Yield the longer forecast minus the shorter at each time.

    Each run is a group whose mean is removed, and all the files together are another.
    """
    sources: dict[Path, list[StoredForecast]] = {run: list(_of_run(inputs, run)) for run in inputs.runs}
    if files := inputs.files:
        entries = (
            entry
            for path in files
            for entry in forecasts_in(path, inputs.layout)
            if inputs.is_wanted(entry.time)
        )
        sources[files[0]] = [
            StoredForecast(entry.time, entry.lead, entry.path, partial(_read, entry, inputs.layout))
            for entry in entries
        ]
    if not sources:
        raise InputError(f"{inputs.paths[0]}: holds no files; give a run, or forecasts")
    for origin, pairs in {
        origin: _pairs(forecasts, leads, origin) for origin, forecasts in sources.items()
    }.items():
        for longer, shorter in pairs:
            (space, first), (other, second) = longer.read(), shorter.read()
            require_extent(space, origin)
            require_same_geometry(other.geometry, space.geometry, str(shorter.path), str(longer.path))
            yield ErrorDraw(origin, space.geometry, space.to_grid.apply(first - second), str(longer.path))


def _of_run(inputs: EstimateInputs, run: Path) -> Iterator[StoredForecast]:
    """Yield the forecasts that a run has stored."""
    for start, folder in () if is_single_analysis(run) else inputs.cycles(run).items():
        for path in sorted(folder.glob("forecast_*.nc")):
            if lead := forecast_lead(path.name):
                yield StoredForecast(
                    start + lead, lead, path, partial(_read_launched, run, path, start + lead)
                )


def _read_launched(run: Path, path: Path, time: datetime) -> tuple[StateSpace, Array]:
    return read_launched(RunDirectory(run).config(), path, time)


def _read(entry: ForecastInFile, layout: BackgroundOptions) -> tuple[StateSpace, Array]:
    snapshot = entry.snapshot(layout)
    return snapshot.space, snapshot.state


def _pairs(forecasts: list[StoredForecast], leads: Leads | None, origin: Path) -> list[list[StoredForecast]]:
    """Pair the forecasts that are valid at the same time, the longer lead first.

    If `leads` is None and there is no pair of 48 h and 24 h, the longest lead that pairs with half of itself
    is taken. Files that do not state their leads must be two for each time, in a consistent order.
    """
    by_time: dict[datetime, list[StoredForecast]] = defaultdict(list)
    for forecast in sorted(forecasts, key=lambda forecast: forecast.time):
        by_time[forecast.time].append(forecast)
    if stored_leads := sorted({forecast.lead for forecast in forecasts if forecast.lead is not None}):
        pairs = _with_leads(by_time, leads or _DEFAULT_LEADS)
        for longer in reversed(stored_leads) if not (pairs or leads) else ():
            if longer and (pairs := _with_leads(by_time, (longer, longer / 2))):
                log.warning(
                    "%s: has no 48 h and 24 h to pair, so %g h and %g h are taken",
                    origin,
                    longer / _HOUR,
                    longer / _HOUR / 2,
                )
                break
    else:
        for time, at_time in by_time.items():
            if at_time[2:]:
                raise InputError(
                    f"{at_time[0].path}: is one of {len(at_time)} files for {format_time(time)} that do not "
                    "say when they began; give two for each time, or add forecast_reference_time"
                )
        pairs = [at_time for at_time in by_time.values() if at_time[1:]]
    if not pairs:
        wanted = " and ".join(f"{lead / _HOUR:g} h" for lead in leads or _DEFAULT_LEADS)
        listed = ", ".join(f"{lead / _HOUR:g}" for lead in stored_leads[:12])
        has = f"its leads are {listed} h; choose two by --leads, or " if stored_leads else ""
        raise InputError(
            f"{origin}: has no forecasts of {wanted} for the same time; {has}give more of them, as a run "
            "makes with `forecasts: {length: 48h, step: 24h}`"
        )
    return pairs


def _with_leads(by_time: dict[datetime, list[StoredForecast]], leads: Leads) -> list[list[StoredForecast]]:
    """Return the pair of forecasts with these leads, for each time that has both."""
    by_lead = ({forecast.lead: forecast for forecast in forecasts} for forecasts in by_time.values())
    return [[at_time[lead] for lead in leads] for at_time in by_lead if set(leads) <= at_time.keys()]
