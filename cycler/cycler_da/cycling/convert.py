"""`cycler convert`: writing observations from files of any format as one file."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cycler_da.core.compute.chunks import workers
from cycler_da.core.errors import InputError
from cycler_da.cycling.outputs.feedback import read_feedback
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.registry import read_observations
from cycler_da.observations.table import Observations
from cycler_da.observations.writers.output_table import OutputTable
from cycler_da.observations.writers.registry import choose_format, write_observations


def convert(sources: Sequence[tuple[Path, ReadingOptions]], output: Path, format: str | None) -> Observations:
    """Write every value of the sources, before any quality control, and return those that were written."""
    format = choose_format(output, format)
    target = os.path.realpath(output)  # Resolved as the writer will, even through folders not yet made.
    for path, _ in sources:
        if os.path.exists(path) and os.path.exists(target) and path.samefile(target):  # noqa: PTH110
            raise InputError(f"{output}: is also an input, which is never overwritten; give another output")
    with workers():
        parts = [
            read_feedback(path) or OutputTable(read_observations(path, options)) for path, options in sources
        ]
    return write_observations(_joined(parts), output, format)


def _joined(parts: list[OutputTable]) -> OutputTable:
    """Concatenate tables. Rows from a table without feedback get empty feedback columns."""
    observations = Observations.concatenate([part.observations for part in parts])
    if not any(part.has_feedback for part in parts):
        return OutputTable(observations)
    frames = [part.feedback.reindex(range(len(part.observations))) for part in parts]
    return OutputTable(observations, pd.concat(frames, ignore_index=True).fillna({"status": ""}))
