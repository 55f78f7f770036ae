"""How long a run will take, and how much it will store: from its own cycles, or else from a short trial."""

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


class Cost(NamedTuple):
    """Of a cycle, on average. The scores' bytes are apart, because retention leaves them."""

    seconds: float
    folder_bytes: float
    score_bytes: float


class _RefusedError(Exception):
    """The trial has met a fault of the config or its inputs that would stop the run too."""


def estimate_cost(config: Config, arrivals: Arrivals, work: Path) -> dict[str, Any]:
    """The totals are for the cycles that are due and not yet made, and for what is then kept."""
    directory, spin_up = RunDirectory(config.output), 0.0
    made, count = directory.next_index(config), config.cycle_count()
    if len(stored := directory.completed()) > 1:
        cost, basis = _from_cycles(config, directory, made), "its own cycles"
    else:
        try:
            with _unlogged():
                cost, basis = _from_trial(config, arrivals, work), "a short trial"
        except _RefusedError as error:
            raise InputError(str(error)) from None
        except CyclerError as error:
            return {"basis": f"no trial could be made: {error}"}
        basis += ", without the model's own time" * config.model.is_external
        if not stored and (nature := nature_of(config, lambda _: None)):
            spin_up = nature.seconds_to_spin_up()
    retention, every = config.retention, config.cycles.store_every
    interval = every * config.cycles.interval
    most = min(retention.count or 10**9, retention.age // interval + 1 if retention.age else 10**9)
    kept = most if config.follows_clock and most < 10**9 else min(most, -(-count // every))
    return {
        "basis": basis,
        "seconds_per_cycle": round(cost.seconds, 3),
        "seconds": round(spin_up + cost.seconds * max(0, count - made), 1),
        "bytes_per_cycle": round(cost.folder_bytes / every + cost.score_bytes),
        "bytes": round(kept * cost.folder_bytes + count * cost.score_bytes),
    }


def _seconds(summary: dict[str, Any], config: Config) -> float:
    return sum(summary["seconds"].values()) - summary["seconds"]["store"] * (
        1 - 1 / config.cycles.store_every
    )


def _size(folder: Path, pattern: str = "**/*") -> int:
    return sum(path.stat().st_size for path in folder.glob(pattern) if path.is_file())


def _from_cycles(config: Config, directory: RunDirectory, made: int) -> Cost:
    stored = directory.completed()
    folders = [
        directory.cycle(time) for time in stored[1:][-_SAMPLED_CYCLES:]
    ]  # The first has start-up in it.
    seconds = mean(_seconds(json.loads((own / "summary.json").read_bytes()), config) for own in folders)
    size = mean(map(_size, folders)) + _size(directory.downloads) / len(stored)
    return Cost(seconds, size, _size(directory.path, "scores.csv") / made)


def _from_trial(config: Config, arrivals: Arrivals, work: Path) -> Cost:
    """Two cycles with few iterations and a short forecast. The second is timed, as the first compiles."""
    directory, trial = RunDirectory(work / "trial"), _shortened(config, work / "trial")
    directory.path.mkdir()
    ticks: list[tuple[str, float]] = []
    experiment = Experiment(
        trial, directory, arrivals, lambda words: ticks.append((words, clock.perf_counter()))
    )
    count = max(1, min(_TRIAL_CYCLES, config.cycle_count()))
    for index in range(count):
        if not gather_inputs(trial, arrivals, index):
            raise CyclerError("its first cycles have no background")
        ticks.clear()
        try:
            summary = experiment.cycle(index)[0] or {}
        except InputError as error:
            if _repeats_run(config):
                raise _RefusedError(error) from None
            raise
    total, long_forecast = _seconds(summary, config), summary["seconds"].get("long_forecast", 0)
    for number, loop in enumerate(config.analysis.outer_loops, 1):
        own = [moment for words, moment in ticks if f"outer loop {number}, iteration" in words]
        if len(own) > _TRIAL_ITERATIONS and summary["used"]:
            total += (own[-1] - own[-2]) * (min(loop.iterations, summary["used"]) - _TRIAL_ITERATIONS)
    leads = [
        config.leads(config.cycle_time(index))
        for index in range(min(1000, max(config.cycle_count(), 8 * config.follows_clock, 1)))
    ]
    intervals = mean(own[-1] / config.cycles.interval if own else 0 for own in leads)
    folder = directory.cycle(trial.cycle_time(count - 1))
    size = _size(folder) + _size(folder, "forecast_*") * (mean(map(len, leads)) - 1)
    size += (
        _size(work / "downloads")
        / max(1, len(list(work.glob("downloads/*/"))))
        * sum(
            is_url(pattern)
            for source in (*config.observations, config.model)
            for pattern in getattr(source, "files", ())
        )
    )
    return Cost(total + long_forecast * (intervals - 1), size, directory.scores.stat().st_size / count)


def _repeats_run(config: Config) -> bool:
    """Whether a trial has the model and the inputs of the cycles that the run would make next."""
    is_new = not RunDirectory(config.output).next_index(config)
    return is_new and not (config.follows_clock or config.model.is_external)


def _shortened(config: Config, output: Path) -> Config:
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
def _unlogged() -> Iterator[None]:
    """A trial's warnings are not the run's."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)
