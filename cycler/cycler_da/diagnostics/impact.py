"""Forecast sensitivity to observation impact (FSOI), after Langland and Baker (2004).

The error of a forecast x is e = (x − t)ᵀ C (x − t), with t the verifying state and C the energy norm. For the
forecasts a from the analysis and b from the background, and the gain K,

    e(a) − e(b) ≈ dᵀ Kᵀ [Mₐᵀ C (a − t) + M_bᵀ C (b − t)]

which is a sum over the innovations d. With both trajectories' adjoints it is accurate to third order.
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
from cycler_da.cycling.restart import read_restart
from cycler_da.diagnostics.replay import Replay, chosen_cycle, replayable, replayed
from cycler_da.methods.method import Progress
from cycler_da.methods.variational.inner_loop import InnerLoopProblem
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.tables import write_table
from cycler_da.verification.uncertainty import posterior_of


class Impact(NamedTuple):
    """The FSOI of one cycle, and the errors of the forecasts from its background and its analysis.

    `values` has a row for each observed value. A negative impact is a benefit.
    """

    values: pd.DataFrame
    background_error: float
    analysis_error: float


def impact(replay: Replay, lead: timedelta, progress: Progress) -> Impact:
    """Compute each observation's impact on the error of the forecast of length `lead`."""
    loops: list[InnerLoopProblem] = []
    problem, analysis = replay.analyse(loops)
    model = problem.model
    if not (model and problem.linear_model):
        raise InputError(f"{replay.directory.path}: its model has no adjoint, which the impacts need")
    posterior = posterior_of(replay.assimilation.method, problem, analysis)
    end = replay.time + lead
    verifying = _verifying_state(replay, end)
    to_grid, weights = problem.space.to_grid, energy_weights(problem.space.geometry)
    if verifying.size != problem.space.size:
        raise InputError(f"the model has changed by {format_time(end)}; choose another cycle")
    start = posterior.increment_time
    errors = []
    gradient = np.zeros(problem.space.size)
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


def _verifying_state(replay: Replay, time: datetime) -> Array:
    """Return the state to verify against: the nature run's in an OSSE, and otherwise the run's analysis."""
    if replay.nature:
        initial_condition = replay.initial_conditions.from_nature(replay.nature, time)
    elif replay.directory.cycle(time).exists():
        initial_condition = replay.initial_conditions.builder.resume(read_restart(replay.directory, time))
    else:
        raise InputError(
            f"{replay.directory.path}: has no analysis of {format_time(time)} to verify against; choose an "
            "earlier --cycle, or a shorter --lead"
        )
    return initial_condition.run(time, [time]).trajectory.at(time)


def _totals(values: pd.DataFrame, by: list[str], cycles: int) -> pd.DataFrame:
    """Total the impacts by the columns `by`, as means per cycle, with the most beneficial first.

    `helpful` is the fraction of a group's values that lowered the error.
    """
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
    """Write the FSOI tables for the cycles at `times`, and return the tables by cycle and by type.

    Without `times`, take the `last` cycles that used observations and can be verified.
    """
    directory = RunDirectory(path)
    has_truth, stored_times = directory.config().nature, directory.completed()
    chosen_cycle(directory, None)  # Raises if no cycle can be replayed.
    verifiable = (
        time for time in reversed(replayable(directory)) if has_truth or time + lead in stored_times
    )
    analysed = (
        time
        for time in verifiable
        if json.loads((directory.cycle(time) / "summary.json").read_bytes())["used"]
    )
    times = times or sorted(itertools.islice(analysed, last))
    if not times:
        raise InputError(
            f"{path}: no cycle that used observations has an analysis {format_duration(lead)} after it; "
            "give a shorter --lead, which is a whole number of intervals"
        )
    value_tables, rows = [], []
    for time in times:
        with replayed(path, time, workers, progress) as replay:
            values, background_error, analysis_error = impact(replay, lead, progress)
        value_tables.append(values)
        rows.append(
            {
                "cycle": time,
                "lead_hours": lead / timedelta(hours=1),
                "background_error": background_error,
                "analysis_error": analysis_error,
                "actual_change": analysis_error - background_error,
                "summed_impact": values["impact"].sum(),
            }
        )
    values = pd.concat(value_tables, ignore_index=True)
    tables = {"cycle": pd.DataFrame(rows), "type": _totals(values, ["type", "variable"], len(times))}
    tables |= {"station": _totals(values, ["type", "station"], len(times)), "value": values}
    output.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_table(table, output / f"impact_by_{name}.csv")
    return tables["cycle"], tables["type"]
