"""What each observation did to a forecast's error, after Langland and Baker (2004).

With e = (x − t)ᵀ C (x − t) for a forecast x and the verifying state t, and a and b for the forecasts from the
analysis and from the background,

    e(a) − e(b) ≈ dᵀ Kᵀ [Mₐᵀ C (a − t) + M_bᵀ C (b − t)]

which is a sum over the innovations d. With both trajectories' adjoints it is right to third order.
"""

import itertools
import json
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.energy import energy_weights
from cycler_da.core.times import format_duration, format_time
from cycler_da.cycling.initial_conditions import read_restart
from cycler_da.diagnostics.replay import Replay, chosen_cycle, replayable, replayed
from cycler_da.methods.method import Progress
from cycler_da.methods.variational.inner_loop import Quadratic
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.tables import write_table
from cycler_da.verification.uncertainty import posterior_of


class Impact(NamedTuple):
    """`values` has a row for each observed value. A negative impact is a benefit."""

    values: pd.DataFrame
    background_error: float
    analysis_error: float


def impact(replay: Replay, lead: timedelta, progress: Progress) -> Impact:
    """Against the truth in an OSSE, and else against the run's own analysis."""
    loops: list[Quadratic] = []
    problem, analysis = replay.analyse(loops)
    if not ((model := problem.model) and problem.linear_model):
        raise InputError(f"{replay.directory.path}: its model has no adjoint, which the impacts need")
    posterior, end = posterior_of(replay.assimilation.method, problem, analysis), replay.time + lead
    verifying, to_grid, weights = (
        _verifying(replay, end),
        problem.space.to_grid,
        energy_weights(problem.space.geometry),
    )
    if verifying.size != problem.space.size:
        raise InputError(f"the model has changed by {format_time(end)}; choose another cycle")
    start, errors, gradient = posterior.increment_time, [], np.zeros(problem.space.size)
    for name, trajectory in (("background", problem.background), ("analysis", analysis.trajectory)):
        progress(f"{format_time(replay.time)} forecast and adjoint from the {name}")
        state = trajectory.at(start)
        error = to_grid.apply(model.forecast(state, start, [end]).states[0] - verifying)
        errors.append(float(error @ (weights * error)))
        gradient += problem.linear_model.linearise(trajectory.since(start), [end]).adjoint(
            to_grid.adjoint(weights * error)
        )
    progress(f"{format_time(replay.time)} adjoint of the analysis")
    table = problem.observer.observations
    innovations = problem.values - problem.observer.equivalents(problem.background)
    columns = {
        name: np.asarray(getattr(table, name))
        for name in ("type", "station", "variable", "latitude", "longitude", "pressure")
    }
    values = pd.DataFrame(
        {"cycle": replay.time, **columns, "impact": innovations * posterior.sensitivity(gradient, loops)}
    )
    return Impact(values, errors[0], errors[1])


def _verifying(replay: Replay, time: datetime) -> Array:
    if replay.nature:
        start = replay.starts.from_nature(replay.nature, time)
    elif replay.directory.cycle(time).exists():
        start = replay.starts.from_analysis(read_restart(replay.directory, time))
    else:
        raise InputError(
            f"{replay.directory.path}: has no analysis of {format_time(time)} to verify against; choose an "
            "earlier --cycle, or a shorter --lead"
        )
    return start.run(time, [time]).trajectory.at(time)


def _totals(values: pd.DataFrame, by: list[str], cycles: int) -> pd.DataFrame:
    """For each cycle, the most helpful first. `helpful` is the share of its values that lowered the error."""
    groups = values.assign(helpful=values["impact"] < 0).groupby(by)
    table = groups.agg(count=("impact", "size"), impact=("impact", "sum"), helpful=("helpful", "mean"))
    return table.assign(impact=table["impact"] / cycles).sort_values("impact").reset_index()


def impacts(
    path: Path,
    times: list[datetime],
    last: int,
    lead: timedelta,
    output: Path,
    workers: int | None,
    progress: Progress,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Write the tables of these cycles, or else of the `last` few, and return those by cycle and by type."""
    directory, found, rows = RunDirectory(path), [], []
    has_truth, stored = directory.config().nature, directory.completed()
    chosen_cycle(directory, None)
    verifiable = (time for time in reversed(replayable(directory)) if has_truth or time + lead in stored)
    analysed = (
        time
        for time in verifiable
        if json.loads((directory.cycle(time) / "summary.json").read_bytes())["used"]
    )
    if not (times := times or sorted(itertools.islice(analysed, last))):
        raise InputError(
            f"{path}: no cycle that used observations has an analysis {format_duration(lead)} after it; "
            "give a "
            "shorter --lead, which is a whole number of intervals"
        )
    for time in times:
        with replayed(path, time, workers, progress) as replay:
            found.append(own := impact(replay, lead, progress))
        errors = {"background_error": own.background_error, "analysis_error": own.analysis_error}
        changes = {
            "actual_change": own.analysis_error - own.background_error,
            "summed_impact": own.values["impact"].sum(),
        }
        rows.append({"cycle": time, "lead_hours": lead / timedelta(hours=1), **errors, **changes})
    values = pd.concat([own.values for own in found], ignore_index=True)
    tables = {"cycle": pd.DataFrame(rows), "type": _totals(values, ["type", "variable"], len(times))}
    tables |= {"station": _totals(values, ["type", "station"], len(times)), "value": values}
    output.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_table(table, output / f"impact_by_{name}.csv")
    return tables["cycle"], tables["type"]
