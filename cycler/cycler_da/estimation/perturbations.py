"""The ensemble method: a sample is a member's departure from the ensemble mean at the same time."""

import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time
from cycler_da.cycling.outputs.verifier import read_launched
from cycler_da.diagnostics.replay import Replay
from cycler_da.diagnostics.stored import is_single_analysis
from cycler_da.estimation.inputs import EstimateInputs, require_extent
from cycler_da.estimation.spool import ErrorDraw
from cycler_da.io.members import members_in
from cycler_da.io.runs.layout import member_folder
from cycler_da.store.directory import RunDirectory


def members(inputs: EstimateInputs) -> Iterator[ErrorDraw]:
    """Yield the members of the runs and of the files, grouped by time."""
    times: set[datetime | None] = set()
    count = 0
    for run in inputs.runs:
        for draw in _of_run(inputs, run):
            count += 1
            yield draw
    for file in members_in(inputs.files, inputs.layout):
        file_times: list[datetime | None] = [*file.times]
        for time in filter(inputs.is_wanted, file_times or [None]):
            snapshot = file.snapshot(time)
            count += 1
            times.add(time)
            yield ErrorDraw(time, snapshot.space.geometry, snapshot.state, file.origin)
    if count == len(times):
        what = "has only one member at any time" if count else "has no members, or none since that time"
        raise InputError(
            f"{inputs.paths[0]}: {what}; give them as several files, or along a dimension called `member`, "
            "`number` or `realization`"
        )


def _of_run(inputs: EstimateInputs, run: Path) -> Iterator[ErrorDraw]:
    """Yield a run's background members. A built-in model's are not stored, so they are forecast again."""
    directory = RunDirectory(run)
    if (
        is_single_analysis(run)
        or not (options := (config := directory.config()).analysis.ensemble)
        or options.files
    ):
        raise InputError(f"{run}: ran no members; give a run of a filter or a hybrid, or the members' files")
    for time, folder in inputs.cycles(run).items():
        if config.model.restarts_from_grids:
            for path in sorted(member_folder(folder, 0).parent.glob("*/background.nc")):
                space, state = read_launched(config, path, time)
                yield ErrorDraw(folder, space.geometry, state, str(path))
            continue
        with tempfile.TemporaryDirectory() as work:
            next_cycle = time + config.cycles.interval
            ensemble = Replay(config, directory, next_cycle, Path(work), inputs.progress).ensemble
        assert ensemble
        require_extent(ensemble.space, run)
        for values in () if ensemble.is_new else ensemble.perturbations(next_cycle):
            yield ErrorDraw(folder, ensemble.space.geometry, values, f"{run}, {format_time(next_cycle)}")
