"""`cycler check`: testing a config's inputs and operators. Nothing is written but the nature run's cache."""

import logging
import shutil
import tempfile
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from cycler_da.assimilation.adjoint_cases import adjoint_test_cases
from cycler_da.assimilation.assimilation import Assimilation, checked_method
from cycler_da.config.config import Config
from cycler_da.config.option_notes import option_notes
from cycler_da.core.compute.chunks import workers
from cycler_da.core.errors import InputError, TryLaterError
from cycler_da.core.linear import adjoint_tests as checks
from cycler_da.core.random_streams import stream
from cycler_da.core.times import fill_template, format_time
from cycler_da.covariance.estimated.statistics_file import read_statistics
from cycler_da.cycling import memory
from cycler_da.cycling.cost import estimate_cost
from cycler_da.cycling.cycle import forecast
from cycler_da.cycling.initial_conditions import InitialConditions
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.members import EnsembleCycle
from cycler_da.cycling.run import arrivals_for, require_files
from cycler_da.io.system.arrivals import Arrivals, is_url
from cycler_da.io.system.downloads import ArrivingError
from cycler_da.io.system.paths import find_files
from cycler_da.methods.variational.linearity import opposite_twins, tangent_errors, tangents
from cycler_da.observations.bias.varbc import read_coefficients
from cycler_da.observations.screening.basic_checks import screen
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.store.directory import RunDirectory

log = logging.getLogger(__name__)

# The operator tests sample a day's windows, since a single window may lack some type of report.
_WINDOWS_SAMPLED, _VALUES_PER_VARIABLE = 4, 300


def check(config: Config, adjoints: bool, estimates: bool = False, linearity: bool = False) -> dict[str, Any]:
    """Check a run's config, hooks and input files without making a cycle, and return a report.

    `adjoints` adds the adjoint and tangent-linear tests of every operator. `estimates` adds the run's
    expected time and disk space. `linearity` measures how well the tangent-linear model follows the nonlinear
    model.
    """
    count, directory = config.cycle_count(), RunDirectory(config.output)
    # A real-time run is checked from its next cycle on, since its earlier inputs may have been deleted.
    indices = range(directory.next_index(config) if config.follows_clock else 0, count)
    report: dict[str, Any] = {
        "method": config.analysis.method,
        "cycles": count,
        "start": format_time(config.cycles.start),
        "output": str(config.output),
        "notes": option_notes(config),
    }
    for note in report["notes"]:
        log.warning("%s", note)
    memory.require(config, memory.needed_for_run(config), "this run")
    for name in ("on_success", "on_failure", "on_alarm"):
        if (command := getattr(config.hooks, name)) and not shutil.which(command[0]):
            raise InputError(
                f"hooks.{name}: '{command[0]}' is not a program that can be run; correct its path"
            )
    with workers(config.workers), tempfile.TemporaryDirectory() as work:
        arrivals = arrivals_for(config, Path(work))
        require_files(config, arrivals, indices)
        inputs = Inputs(config, arrivals, lambda _: None)
        initial_conditions = InitialConditions(config, Path(work), arrivals)
        # In an OSSE the initial condition costs a spin-up, so it is made only if it is needed.
        needs_start = adjoints or linearity or (config.initial.is_given and not indices.start)
        start = initial_conditions.first(inputs.nature) if needs_start else None
        if start and config.model.needs_start:
            checked_method(config, start.initial_condition.space)
        elif config.model.is_small or config.model.unknowns:
            checked_method(config, initial_conditions.stateless(config.cycles.start).space)
        if not config.model.needs_start:  # The model reads its backgrounds from files.
            report["backgrounds"] = _read_backgrounds(config, inputs, initial_conditions, arrivals, indices)
        if statistics := config.chosen_background_error.statistics:
            read_statistics(statistics)
        report |= _read_observations(config, inputs, indices)
        if coefficients := config.bias_correction.initial:
            read_coefficients(coefficients)
        if (adjoints or linearity) and start:
            assimilation = forecast(
                config, start, EnsembleCycle(initial_conditions), inputs.window(0)
            ).assimilation()
            if adjoints:
                report["operators"] = _test_operators(config, inputs, assimilation)
            if linearity:
                report["linearity"] = _test_linearity(config, assimilation)
        if estimates:
            report["estimate"] = estimate_cost(config, arrivals, Path(work))
    return report | {"ok": all(operator["passed"] for operator in report.get("operators", ()))}


def _read_observations(config: Config, inputs: Inputs, indices: range) -> dict[str, int]:
    """Read every local observation file that exists, and return counts. URLs are counted, not fetched."""
    values: dict[Path, int] = {}
    absent, urls = 0, set()
    for source, files in zip(config.observations, inputs.files, strict=True):
        for pattern in source.files:
            for name in (fill_template(pattern, config.cycle_time(index)) for index in indices):
                if is_url(name):
                    urls.add(name)
                    continue
                paths = find_files(name)
                absent += not paths
                with suppress(ArrivingError):
                    values |= {path: len(files.read(path)) for path in paths}
    return {"files": len(values), "values": sum(values.values()), "missing_files": absent, "urls": len(urls)}


def _read_backgrounds(
    config: Config, inputs: Inputs, initial_conditions: InitialConditions, arrivals: Arrivals, indices: range
) -> int:
    """Read each cycle's background, and return how many there are.

    With URLs only the first cycle is tried. A background that has yet to arrive is not an error.
    """
    count = 0
    for index in indices[:1] if any(map(is_url, getattr(config.model, "files", ()))) else indices:
        window, start = inputs.window(index), config.cycle_time(index - 1)
        with suppress(TryLaterError):
            if config.model.has_inputs(arrivals, start, window.time):
                checked_method(
                    config, initial_conditions.stateless(start).run(window.time, window.slots).space
                )
                count += 1
    return count


def _test_linearity(config: Config, assimilation: Assimilation) -> dict[str, Any]:
    """Compare the tangent-linear model with the nonlinear model, for one perturbation.

    The perturbation is a draw from B, so it has about the size of an increment.
    """
    problem = assimilation.problem(Observations.build(value=[]), np.empty(0), {})
    interval = config.cycles.interval
    if not (model := problem.model):
        raise InputError("--linearity: this model has no tangent to measure; with `python`, choose 4dvar")
    root = problem.covariance.square_root_on(problem.space)
    perturbation = root.apply(stream(config.seed, "linearity").standard_normal(root.shape[1]))
    perturbed_start = problem.background.at(problem.time), perturbation, problem.time
    errors = tangent_errors(
        model, tangents(model, config.analysis.outer_loops), *perturbed_start, problem.time + 2 * interval
    )
    twins = opposite_twins(
        model, *perturbed_start, [problem.time + count * interval for count in (1, 2, 4, 8, 12, 16)]
    )
    return {"hours": 2 * interval / timedelta(hours=1), "tangent_errors": errors} | twins


def _test_operators(config: Config, inputs: Inputs, assimilation: Assimilation) -> list[dict[str, Any]]:
    """Run the dot-product and Taylor tests on each operator of the first cycle's analysis."""
    random = stream(config.seed, "check")
    observations = _sample_observations(config, inputs, assimilation, random)
    problem = assimilation.problem(observations, observations.error, {})
    return [checks.run_tests(case, random) for case in adjoint_test_cases(assimilation.method, problem)]


def _sample_observations(
    config: Config, inputs: Inputs, assimilation: Assimilation, random: np.random.Generator
) -> Observations:
    """Sample each variable from the first windows, moved into the first window and given default errors."""
    tables = []
    for index in range(min(_WINDOWS_SAMPLED, config.cycle_count())):
        with suppress(TryLaterError):
            table = inputs.observations(inputs.window(index))
            tables.append(table.replace(time=table.time - np.timedelta64(index * config.cycles.interval)))
    table = Observations.concatenate(tables)
    surroundings = assimilation.screening.observer(table).surroundings(assimilation.background)
    table = table.replace(
        error=assimilation.screening.observation_errors(table.replace(error=np.nan), surroundings)
    )
    accepted = screen(table, surroundings, config.quality_control).accepted
    chosen = [
        random.permutation(rows)[:_VALUES_PER_VARIABLE] for _, rows in rows_by_name(table.variable, accepted)
    ]
    return Observations.concatenate([table[rows] for rows in chosen])
