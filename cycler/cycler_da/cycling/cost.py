"""Estimating a run's time and disk space, from its stored cycles or else from a short trial."""

import json
import logging
import time as clock
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from cycler_da.config.config import Config
from cycler_da.config.sections import ForecastOptions
from cycler_da.core.errors import CyclerError, InputError
from cycler_da.cycling.experiment import Experiment
from cycler_da.cycling.run import gather_inputs
from cycler_da.io.system.arrivals import Arrivals, is_url
from cycler_da.models.external.options import PersistenceOptions
from cycler_da.osse.nature import nature_of
from cycler_da.store.directory import RunDirectory

_TRIAL_CYCLES, _TRIAL_ITERATIONS, _SAMPLED_CYCLES = 2, 2, 8


class CycleCost(NamedTuple):
    """The mean cost of a cycle. The scores' bytes are counted apart, because retention never removes them."""

    seconds: float
    folder_bytes: float
    score_bytes: float


class _RunWouldFailError(Exception):
    """The trial met an error in the config or its inputs that would also stop the run."""


def estimate_cost(config: Config, arrivals: Arrivals, work: Path) -> dict[str, Any]:
    """Estimate the seconds and bytes of one cycle, and of the whole run.

    The total time is for the cycles that are due and not yet made. The total size is what retention then
    keeps.
    """
    directory = RunDirectory(config.output)
    made_count, due_count = directory.next_index(config), config.cycle_count()
    stored_times = directory.completed()
    spin_up = 0.0
    if len(stored_times) > 1:
        cost, basis = _from_cycles(config, directory, made_count), "its own cycles"
    else:
        try:
            with _without_logging():
                cost, basis = _from_trial(config, arrivals, work), "a short trial"
        except _RunWouldFailError as error:
            raise InputError(str(error)) from None
        except CyclerError as error:
            return {"basis": f"no trial could be made: {error}"}
        basis += ", without the model's own time" * config.model.is_external
        if not stored_times and (nature := nature_of(config, lambda _: None)):
            spin_up = nature.seconds_to_spin_up()
    retention, store_every = config.retention, config.cycles.store_every
    interval = store_every * config.cycles.interval
    retention_limit = min(retention.count or 10**9, retention.age // interval + 1 if retention.age else 10**9)
    kept_count = (
        retention_limit
        if config.follows_clock and retention_limit < 10**9
        else min(retention_limit, -(-due_count // store_every))
    )
    return {
        "basis": basis,
        "seconds_per_cycle": round(cost.seconds, 3),
        "seconds": round(spin_up + cost.seconds * max(0, due_count - made_count), 1),
        "bytes_per_cycle": round(cost.folder_bytes / store_every + cost.score_bytes),
        "bytes": round(kept_count * cost.folder_bytes + due_count * cost.score_bytes),
    }


def _seconds(summary: dict[str, Any], config: Config) -> float:
    """Return a cycle's seconds, with the time for storing shared among `store_every` cycles."""
    return sum(summary["seconds"].values()) - summary["seconds"]["store"] * (
        1 - 1 / config.cycles.store_every
    )


def _bytes_in(folder: Path, pattern: str = "**/*") -> int:
    return sum(path.stat().st_size for path in folder.glob(pattern) if path.is_file())


def _from_cycles(config: Config, directory: RunDirectory, made_count: int) -> CycleCost:
    """Measure the cost from the run's last stored cycles."""
    stored_times = directory.completed()
    # The first cycle is left out, since its time includes start-up.
    folders = [directory.cycle(time) for time in stored_times[1:][-_SAMPLED_CYCLES:]]
    seconds = mean(_seconds(json.loads((folder / "summary.json").read_bytes()), config) for folder in folders)
    size = mean(map(_bytes_in, folders)) + _bytes_in(directory.downloads) / len(stored_times)
    return CycleCost(seconds, size, _bytes_in(directory.path, "scores.csv") / made_count)


def _from_trial(config: Config, arrivals: Arrivals, work: Path) -> CycleCost:
    """Extrapolate the cost from a trial of two cycles with few iterations and a short forecast.

    Only the second cycle is timed, because the first compiles the kernels.
    """
    directory, trial = RunDirectory(work / "trial"), _trial_config(config, work / "trial")
    directory.path.mkdir()
    progress_times: list[tuple[str, float]] = []
    experiment = Experiment(
        trial, directory, arrivals, lambda activity: progress_times.append((activity, clock.perf_counter()))
    )
    count = max(1, min(_TRIAL_CYCLES, config.cycle_count()))
    for index in range(count):
        if not gather_inputs(trial, arrivals, index):
            raise CyclerError("its first cycles have no background")
        progress_times.clear()
        try:
            summary = experiment.cycle(index)[0] or {}
        except InputError as error:
            if _trial_is_representative(config):
                raise _RunWouldFailError(error) from None
            raise
    total, long_forecast = _seconds(summary, config), summary["seconds"].get("long_forecast", 0)
    for number, loop in enumerate(config.analysis.outer_loops, 1):
        iteration_times = [
            moment for activity, moment in progress_times if f"outer loop {number}, iteration" in activity
        ]
        if len(iteration_times) > _TRIAL_ITERATIONS and summary["used"]:
            total += (iteration_times[-1] - iteration_times[-2]) * (
                min(loop.iterations, summary["used"]) - _TRIAL_ITERATIONS
            )
    leads = [
        config.leads(config.cycle_time(index))
        for index in range(min(1000, max(config.cycle_count(), 8 * config.follows_clock, 1)))
    ]
    forecast_intervals = mean(of_cycle[-1] / config.cycles.interval if of_cycle else 0 for of_cycle in leads)
    folder = directory.cycle(trial.cycle_time(count - 1))
    size = _bytes_in(folder) + _bytes_in(folder, "forecast_*") * (mean(map(len, leads)) - 1)
    bytes_per_download = _bytes_in(work / "downloads") / max(1, len(list(work.glob("downloads/*/"))))
    sources = (*config.observations, config.model)
    size += bytes_per_download * sum(
        is_url(pattern) for source in sources for pattern in getattr(source, "files", ())
    )
    return CycleCost(
        total + long_forecast * (forecast_intervals - 1), size, directory.scores.stat().st_size / count
    )


def _trial_is_representative(config: Config) -> bool:
    """Return whether a trial has the model and the inputs of the cycles that the run would make next."""
    is_new = not RunDirectory(config.output).next_index(config)
    return is_new and not (config.follows_clock or config.model.is_external)


def _trial_config(config: Config, output: Path) -> Config:
    """Return the config with few iterations, short forecasts, no spin-up and no external model."""
    loops = [
        loop.model_copy(update={"iterations": min(loop.iterations, _TRIAL_ITERATIONS)})
        for loop in config.analysis.outer_loops
    ]
    changes: dict[str, Any] = {
        "output": output,
        "analysis": config.analysis.model_copy(update={"outer_loops": tuple(loops)}),
    }
    if config.forecasts:
        changes["forecasts"] = (ForecastOptions(length=config.cycles.interval),)
    if config.nature and not config.initial.run:
        changes["nature"] = config.nature.model_copy(update={"spin_up": timedelta(0), "cache": output})
    if config.model.is_external:
        changes["model"] = PersistenceOptions()
    return config.model_copy(update=changes)


@contextmanager
def _without_logging() -> Iterator[None]:
    """Silence the log, so that a trial's warnings are not mistaken for the run's."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)
