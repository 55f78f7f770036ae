"""Checking a config's inputs and operators without running it. Nothing is written but nature's cache."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cycler_da.analysis.assimilation import Assimilation
from cycler_da.analysis.subjects import subjects
from cycler_da.base.errors import TryLaterError
from cycler_da.base.paths import find_files
from cycler_da.base.streams import stream
from cycler_da.base.times import format_time
from cycler_da.experiment.config import Config
from cycler_da.experiment.inputs import Inputs
from cycler_da.experiment.start import Starts
from cycler_da.linear import checks
from cycler_da.linear.chunks import workers
from cycler_da.models.model import Start
from cycler_da.observations.files import require_files
from cycler_da.observations.quality.screening import screen
from cycler_da.observations.table import Observations, rows_by_name

# A day's windows hold every kind of report, though any one of them may not.
_WINDOWS_SAMPLED, _VALUES_PER_VARIABLE = 4, 300


def check(config: Config, adjoints: bool) -> dict[str, Any]:
    count = config.cycle_count()
    times = [config.cycle_time(index) for index in range(count)]
    require_files(config.observations, times)
    report: dict[str, Any] = {
        "method": config.analysis.method,
        "cycles": count,
        "start": format_time(config.cycles.start),
        "output": str(config.output),
    }
    with workers(config.workers), tempfile.TemporaryDirectory() as work:
        inputs = Inputs(config, lambda _: None)
        values: dict[Path, int] = {}
        needs_start = adjoints or config.initial.file or config.initial.run  # Else it costs a spin-up.
        starts = Starts(config, Path(work))
        start = starts.first(inputs.nature)[0] if needs_start else None
        if not config.model.needs_start:  # Then its backgrounds are inputs too.
            report["backgrounds"] = _read_backgrounds(config, inputs, starts)
        for index in range(count if any(source.files for source in config.observations) else 0):
            values |= {path: len(table) for path, table in inputs.read_files(inputs.window(index)).items()}
        patterns = [pattern for source in config.observations for pattern in source.files]
        absent = sum(not find_files(pattern, time) for pattern in patterns for time in times)
        report |= {"files": len(values), "values": sum(values.values()), "missing_files": absent}
        if adjoints and start:
            report["operators"] = _test_operators(config, inputs, start)
    return report | {"ok": all(operator["passed"] for operator in report.get("operators", ()))}


def _read_backgrounds(config: Config, inputs: Inputs, starts: Starts) -> int:
    """How many of the cycles have theirs. One that has yet to arrive is no fault."""
    count = 0
    for index in range(config.cycle_count()):
        window = inputs.window(index)
        with suppress(TryLaterError):
            starts.stateless(config.cycle_time(index - 1)).run(window.time, window.slots)
            count += 1
    return count


def _test_operators(config: Config, inputs: Inputs, start: Start) -> list[dict[str, Any]]:
    random, window = stream(config.seed, "check"), inputs.window(0)
    forecast = start.run(window.time, window.slots)
    assimilation = Assimilation(config, forecast.space, window, forecast.trajectory, forecast.dynamics)
    observations = _sample(config, inputs, assimilation, random)
    problem = assimilation.problem(observations, observations.error, {})
    results = []
    for subject in subjects(assimilation.method, problem):
        dot_product = checks.dot_product_error(subject, random)
        taylor = min(checks.taylor_errors(subject, random), default=None)
        passed = dot_product <= checks.DOT_PRODUCT_TOLERANCE and (taylor or 0) <= checks.TAYLOR_TOLERANCE
        results.append(
            {"name": subject.name, "dot_product_error": dot_product, "taylor_error": taylor, "passed": passed}
        )
    return results


def _sample(
    config: Config, inputs: Inputs, assimilation: Assimilation, random: np.random.Generator
) -> Observations:
    """Some of each variable that the first windows hold, moved into the first, with default errors."""
    tables = []
    for index in range(min(_WINDOWS_SAMPLED, config.cycle_count())):
        with suppress(TryLaterError):
            table = inputs.observations(inputs.window(index))
            tables.append(table.replace(time=table.time - np.timedelta64(index * config.cycles.interval)))
    table = Observations.concatenate(tables)
    surroundings = assimilation.observer(table).surroundings(assimilation.background)
    table = table.replace(error=assimilation.observation_errors(table.replace(error=np.nan), surroundings))
    accepted = screen(table, surroundings, config.quality_control).accepted
    chosen = [
        random.permutation(rows)[:_VALUES_PER_VARIABLE] for _, rows in rows_by_name(table.variable, accepted)
    ]
    return Observations.concatenate([table[rows] for rows in chosen])
