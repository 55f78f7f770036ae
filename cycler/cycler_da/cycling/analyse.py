"""`cycler analyse`: one analysis of a user's background file, outside any run."""

import logging
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.config.config import AnalyseConfig
from cycler_da.config.option_notes import option_notes
from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import workers
from cycler_da.core.errors import InputError
from cycler_da.core.random_streams import stream
from cycler_da.core.stages import Stages
from cycler_da.core.times import format_time
from cycler_da.cycling import memory
from cycler_da.cycling.cycle import assimilate
from cycler_da.cycling.health.alarms import warn_of
from cycler_da.cycling.inputs import window_at
from cycler_da.cycling.member_files import read_ensemble
from cycler_da.cycling.members import Forecasts
from cycler_da.cycling.outputs.summary import write_summary
from cycler_da.cycling.results import Cycle, Prior
from cycler_da.io import netcdf
from cycler_da.io.background import Background, GriddedFile, read_forecast
from cycler_da.io.formats.source import GridSource, InMemory, open_source
from cycler_da.io.products import preview_dataset
from cycler_da.io.runs.layout import member_folder
from cycler_da.io.system.arrivals import ArrivalOptions, Arrivals
from cycler_da.io.system.storage import remove
from cycler_da.methods.method import Progress
from cycler_da.models.external.cycling import GriddedForecast
from cycler_da.observations.formats.registry import read_observations
from cycler_da.observations.table import Observations, Origin
from cycler_da.observations.window import Window, seconds_after
from cycler_da.verification.uncertainty import Uncertainty, uncertainty

log = logging.getLogger(__name__)

_OPTIONAL_OUTPUTS = ("error_variance.nc", "information.csv", "ensemble.nc", "retrievals.nc")
_OUTPUTS = ("analysis.nc", "analysis.grib", "products.nc", "feedback.nc", *_OPTIONAL_OUTPUTS, "summary.json")


@dataclass(frozen=True)
class SingleAnalysis:
    """The result of `analyse`. `background` is the user's file, whose layout the analysis is written in."""

    cycle: Cycle
    background: Background
    summary: dict[str, Any]
    uncertainty: Uncertainty | None

    @property
    def departures(self) -> pd.DataFrame:
        """A table of each observed value's status, type and variable, with its departures O − B and O − A."""
        table, flags = self.cycle.result.feedback.observations, self.cycle.result.feedback.flags
        labels = {"status": flags.names(), "type": table.type, "variable": table.variable}
        departures = {
            stage: table.value - self.cycle.feedback[stage].values for stage in ("background", "analysis")
        }
        return pd.DataFrame(labels | departures, copy=False)

    @property
    def readable_feedback(self) -> xr.Dataset:
        """The feedback with its text as strings, as xarray reads it from feedback.nc, and not as bytes."""
        text = {
            name: column for name, column in self.cycle.feedback.variables.items() if column.dtype.kind == "S"
        }
        return self.cycle.feedback.assign(
            {
                name: (column.dims, _decoded(column.values), {"long_name": column.attrs["long_name"]})
                for name, column in text.items()
            }
        )

    def store(self, output: Path, stages: Stages) -> None:
        """Write the results to `output`. Each file appears whole, and summary.json appears last."""
        work = output / f".{os.getpid()}.partial"
        work.mkdir(parents=True, exist_ok=True)
        options = self.cycle.prior.config.analysis.ensemble
        members = self.cycle.result.members if options and options.write_members else None
        try:
            with stages("store"):
                cycle, time = self.cycle, self.background.time
                self.background.write(cycle.state, work / "analysis.nc")
                products = preview_dataset(
                    self.background.snapshot.space, cycle.prior.state, cycle.state, time
                )
                netcdf.write(products, work / "products.nc", f"products of {format_time(time)}")
                cycle.store_diagnostics(work)
                for number, state in enumerate(members.analysis if members else ()):
                    member_folder(work, number).mkdir(parents=True)
                    self.background.write(state, member_folder(work, number) / "analysis.nc")
                if self.uncertainty:
                    self.uncertainty.store(work)
            write_summary(self.summary, work)
            if members:
                members_folder = member_folder(output, 0).parent
                remove(members_folder)
                member_folder(work, 0).parent.replace(members_folder)
            for name in _OUTPUTS:
                if (work / name).exists():
                    (work / name).replace(output / name)
                elif name in _OPTIONAL_OUTPUTS:  # An earlier analysis's file would be mistaken for ours.
                    (output / name).unlink(missing_ok=True)
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _decoded(text: Array) -> Array:
    """Convert an array of UTF-8 bytes to an array of strings."""
    codes = text.view(np.uint8)
    if codes.max(initial=0) < 128:  # ASCII needs only widening, which is thirty times as fast.
        return codes.astype(np.uint32).view(f"U{text.itemsize}")
    return np.char.decode(text)


def _check_output(output: Path, inputs: Sequence[Path]) -> None:
    """Raise now if the results could not be written to `output`, or would overwrite an input."""
    for path in inputs:
        if path.exists() and any(
            (output / name).exists() and path.samefile(output / name) for name in _OUTPUTS
        ):
            raise InputError(f"{path}: would be overwritten by the results; give another --output")
    existing = next(folder for folder in (output.absolute(), *output.absolute().parents) if folder.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"{output}: is not a folder that can be written; give another --output")


def _check_members_folder(folder: Path, patterns: Sequence[str]) -> None:
    """Raise unless `folder`, which will be replaced whole, holds only an earlier analysis's members."""
    contents = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    is_input = any(Path(pattern).resolve().is_relative_to(folder.resolve()) for pattern in patterns)
    if (
        is_input
        or folder.is_file()
        or not all(file.parts[0].isdigit() and file.stem == "analysis" for file in contents)
    ):
        raise InputError(f"{folder}: would be overwritten by the analysed members; give another --output")


def files_in(paths: Sequence[Path]) -> list[tuple[Path, bool]]:
    """Expand each folder to its files, except hidden ones. Return each file and whether it was named."""
    files = []
    for path in paths:
        if path.is_dir():
            files += [
                (file, False)
                for file in sorted(path.rglob("*"))
                if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts)
            ]
        else:
            files.append((path, True))
    return files


def _read_observations(
    inputs: Sequence[Path | Observations], config: AnalyseConfig, excluded: Sequence[Path]
) -> list[Observations]:
    """Read the observation files and folders among `inputs`, and pass on any tables as they are.

    Within a folder, the `excluded` paths are left out, and an unreadable file (such as a note) only gets a
    warning, unless nothing at all could be read.
    """
    tables = [table for table in inputs if isinstance(table, Observations)]
    failures = []
    for path, is_named in files_in([path for path in inputs if isinstance(path, Path)]):
        if is_named or not any(_is_part_of(path, other) for other in excluded):
            source = config.source_of(path)
            try:
                table = read_observations(path, source).with_origin(Origin("", str(path)))
                tables.append(table.replace(passive=source.use == "passive"))
            except InputError as error:
                if is_named:
                    raise
                failures.append(error)
    if failures and not tables:
        raise failures[0]
    for failure in failures:
        log.warning("passed over: %s", failure)
    return tables


def _is_part_of(path: Path, other: Path) -> bool:
    """Return whether `path` is `other`, or is one of an analysis's outputs in the folder `other`."""
    path, other = path.resolve(), other.resolve()
    return path == other or (path.parent == other and path.name in _OUTPUTS)


def analyse(
    config: AnalyseConfig,
    background: Path | xr.Dataset,
    active: Sequence[Path | Observations],
    passive: Sequence[Path | Observations],
    time: datetime | None,
    output: Path | None,
    progress: Progress,
    variance_samples: int = 0,
    members: Sequence[GridSource] = (),
) -> SingleAnalysis:
    """Read a background and observations, make one analysis, and store it if there is an `output`.

    The `passive` observations are compared with the analysis but not assimilated. `variance_samples` is the
    number of samples for an estimate of the analysis error variance. `members` are added to any ensemble
    members that the config names.
    """
    if config.analysis.runs_model_for_jc and config.analysis.needs_model_adjoint:
        raise InputError(
            "analysis.constraints.digital_filter: needs a model, which only `cycler run` has; remove it"
        )
    if config.analysis.method_options.needs_model:
        raise InputError(
            f"{config.analysis.method} needs a model, which only `cycler run` has; choose 3dvar or fgat"
        )
    if output:
        _check_output(output, [path for path in (background, *active, *passive) if isinstance(path, Path)])
        if (ensemble := config.analysis.ensemble) and ensemble.write_members:
            _check_members_folder(member_folder(output, 0).parent, ensemble.files)
    stages = Stages(progress)
    with workers(config.workers):
        with stages("background"):
            source = (
                open_source(background)
                if isinstance(background, Path)
                else InMemory(background, "the background")
            )
        with stages("observations"):
            # A folder of observations may also hold the background, the output and the passive files.
            not_observations = [path for path in (background, output) if isinstance(path, Path)]
            not_active = [*not_observations, *(path for path in passive if isinstance(path, Path))]
            tables = [
                *_read_observations(active, config, not_active),
                *(
                    table.replace(passive=True)
                    for table in _read_observations(passive, config, not_observations)
                ),
            ]
        result = _analyse(
            source, Observations.concatenate(tables), time, config, stages, variance_samples, members
        )
    if output:
        result.store(output, stages)
    return result


def _analyse(
    source: GridSource,
    observations: Observations,
    time: datetime | None,
    config: AnalyseConfig,
    stages: Stages,
    samples: int,
    members: Sequence[GridSource],
) -> SingleAnalysis:
    """Read the background and any ensemble for the window, and assimilate the observations."""
    with stages("background"):
        file = GriddedFile(source, config.background, list(observations.variable.categories))
        window = _choose_window(file, observations, time, config)
        level_count = sum(len(field.levels) if field.levels else 1 for field in file.survey.fields.values())
        time_count = max(1, sum(window.start <= valid <= window.end for valid in file.times))
        observation_count = int(window.holds(observations.time).sum())
        needed = memory.needed_for_analysis(
            config, level_count * file.survey.horizontal.grid.size, time_count, observation_count
        )
        memory.require(config, needed, f"{file.origin}: its analysis")
        background, trajectory = read_forecast([file], window.time, window.start, window.end)
    if "method" not in config.analysis.model_fields_set and len(trajectory.times) > 1:
        config = config.model_copy(update={"analysis": config.analysis.model_copy(update={"method": "fgat"})})
    elif config.analysis.method == "fgat" and len(trajectory.times) == 1:
        log.warning("%s: has no other time near %s, so FGAT is 3D-Var", file.origin, format_time(window.time))
    for note in option_notes(config):  # Only now is the method settled.
        log.warning("%s", note)
    inside = observations[window.holds(observations.time)]
    if len(observations) and not len(inside):
        first, last = (format_time(at.item()) for at in (observations.time.min(), observations.time.max()))
        log.warning(
            "the observations run from %s to %s, and none is in the window of %s; check --time, or set "
            "analysis.window.length", first, last, format_time(window.time),
        )  # fmt: skip
    ensemble = None
    if (options := config.analysis.ensemble) and (members or options.files):
        with stages("ensemble"), tempfile.TemporaryDirectory() as downloads:
            without_waiting = ArrivalOptions(missing="fail", settle=timedelta(0))
            paths = (
                Arrivals(Path(downloads)).require(options.files, window.time, without_waiting)
                if options.files
                else []
            )
            sources: list[Path | GridSource] = [*paths, *members]
            ensemble = read_ensemble(
                sources, config.background, background.snapshot.space, trajectory, window.time
            )
    cycle = assimilate(
        Prior(config, window, Forecasts(GriddedForecast(background, trajectory), ensemble)), inside, stages
    )
    result = cycle.result
    analysis_errors = None
    if samples:
        with stages("error_variance"):
            random = stream(config.seed, "error variance")
            analysis_errors = uncertainty(
                cycle.assimilation.method, result.problem, result.analysis, samples, random, stages.progress
            )
    warn_of(cycle.alarms, window.time)
    summary = cycle.summary() | {
        "outside_window": len(observations) - len(inside),
        "fields": {name: str(part.field.variable) for name, part in background.snapshot.parts.items()},
        "seconds": stages.seconds,
    }
    return SingleAnalysis(cycle, background, summary, analysis_errors)


def _choose_window(
    file: GriddedFile, observations: Observations, time: datetime | None, config: AnalyseConfig
) -> Window:
    """Return the window of the analysis at `time`.

    Without a `time`, choose the file's time that has the most observations near it, and the latest of a tie.
    """

    def at(time: datetime) -> Window:
        return window_at(time, config.analysis.window, config.window_length)

    if time and len(file.times) == 1 and not file.covering(time):
        log.warning(
            "%s: is valid at %s, and is taken for %s",
            file.origin,
            format_time(file.times[0]),
            format_time(time),
        )
    if time:
        return at(time)
    if not file.times:
        raise InputError(f"{file.origin}: does not say when it is valid; give --time")
    observation_times, counts = np.unique(observations.time, return_counts=True)

    def nearness(candidate: datetime) -> float:
        distance = np.abs(seconds_after(candidate, observation_times)) / config.window_length.total_seconds()
        return float(np.sum(counts * (1 - distance) ** 2, where=at(candidate).holds(observation_times)))

    return at(max(file.times, key=lambda candidate: (nearness(candidate), candidate)))
