"""Parrish and Derber's (1992) samples: differences of two forecasts that are valid at the same time."""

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
from cycler_da.diagnostics.stored import is_single
from cycler_da.estimation.inputs import EstimateInputs, require_extent
from cycler_da.estimation.spool import ErrorDraw
from cycler_da.io.background import require_alike
from cycler_da.io.forecasts import Held, forecasts_in
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.runs.layout import forecast_lead
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

Leads = tuple[timedelta, timedelta]
_HOUR = timedelta(hours=1)
_USUAL = (48 * _HOUR, 24 * _HOUR)


class Forecast(NamedTuple):
    time: datetime
    lead: timedelta | None
    path: Path
    read: Callable[[], tuple[StateSpace, Array]]


def differences(inputs: EstimateInputs, leads: Leads | None) -> Iterator[ErrorDraw]:
    """Each run has its own mean taken out, and the files theirs."""
    sources: dict[Path, list[Forecast]] = {run: list(_of_run(inputs, run)) for run in inputs.runs}
    if files := inputs.files:
        held = (
            own for path in files for own in forecasts_in(path, inputs.layout) if inputs.is_wanted(own.time)
        )
        sources[files[0]] = [
            Forecast(own.time, own.lead, own.path, partial(_read, own, inputs.layout)) for own in held
        ]
    if not sources:
        raise InputError(f"{inputs.paths[0]}: holds no files; give a run, or forecasts")
    for origin, pairs in {origin: _pairs(found, leads, origin) for origin, found in sources.items()}.items():
        for longer, shorter in pairs:
            (space, first), (other, second) = longer.read(), shorter.read()
            require_extent(space, origin)
            require_alike(other.geometry, space.geometry, str(shorter.path), str(longer.path))
            yield ErrorDraw(origin, space.geometry, space.to_grid.apply(first - second), str(longer.path))


def _of_run(inputs: EstimateInputs, run: Path) -> Iterator[Forecast]:
    for start, folder in () if is_single(run) else inputs.cycles(run).items():
        for path in sorted(folder.glob("forecast_*.nc")):
            if lead := forecast_lead(path.name):
                yield Forecast(start + lead, lead, path, partial(_read_launched, run, path, start + lead))


def _read_launched(run: Path, path: Path, time: datetime) -> tuple[StateSpace, Array]:
    return read_launched(RunDirectory(run).config(), path, time)


def _read(held: Held, layout: BackgroundOptions) -> tuple[StateSpace, Array]:
    snapshot = held.snapshot(layout)
    return snapshot.space, snapshot.state


def _pairs(forecasts: list[Forecast], leads: Leads | None, origin: Path) -> list[list[Forecast]]:
    """Files that do not say their leads must be two for each time, and in a steady order."""
    by_time: dict[datetime, list[Forecast]] = defaultdict(list)
    for forecast in sorted(forecasts, key=lambda own: own.time):
        by_time[forecast.time].append(forecast)
    if held := sorted({own.lead for own in forecasts if own.lead is not None}):
        pairs = _with_leads(by_time, leads or _USUAL)
        for longer in reversed(held) if not (pairs or leads) else ():
            if longer and (pairs := _with_leads(by_time, (longer, longer / 2))):
                log.warning(
                    "%s: has no 48 h and 24 h to pair, so %g h and %g h are taken",
                    origin,
                    longer / _HOUR,
                    longer / _HOUR / 2,
                )
                break
    else:
        for time, found in by_time.items():
            if found[2:]:
                raise InputError(
                    f"{found[0].path}: is one of {len(found)} files for {format_time(time)} that do not say "
                    "when they began; give two for each time, or add forecast_reference_time"
                )
        pairs = [found for found in by_time.values() if found[1:]]
    if not pairs:
        wanted = " and ".join(f"{own / _HOUR:g} h" for own in leads or _USUAL)
        has = (
            f"its leads are {', '.join(f'{own / _HOUR:g}' for own in held[:12])} h; choose two by --leads, "
            "or "
            if held
            else ""
        )
        raise InputError(
            f"{origin}: has no forecasts of {wanted} for the same time; {has}give more of them, as a run "
            "makes "
            "with `forecasts: {length: 48h, step: 24h}`"
        )
    return pairs


def _with_leads(by_time: dict[datetime, list[Forecast]], leads: Leads) -> list[list[Forecast]]:
    by_lead = ({own.lead: own for own in found} for found in by_time.values())
    return [[own[lead] for lead in leads] for own in by_lead if set(leads) <= own.keys()]
