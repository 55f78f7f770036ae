"""The rows of scores.csv. Bias is the model minus the reference."""

import csv
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.analysis.assimilation import Feedback
from cycler_da.base.arrays import Array, Indices, Mask
from cycler_da.base.times import format_time
from cycler_da.grids.products import STANDARD_LEVELS, on_pressure_levels
from cycler_da.grids.regrid import regrid
from cycler_da.grids.space import StateSpace
from cycler_da.observations.table import rows_by_name

_TRUTH_LEVELS = np.array([85000.0, 50000.0, 25000.0])
_EDGE_OF_TROPICS = 20
# An observation counts for the nearest of these.
_LAYERS = np.log(np.sort([*STANDARD_LEVELS, 2000]))


class Score(NamedTuple):
    stage: str
    reference: str
    type: str
    variable: str
    pressure: float | None
    region: str
    size: int
    bias: float
    rmse: float
    status: str = ""


def _regions(latitude: Array) -> dict[str, Mask]:
    return {
        "global": np.ones(latitude.shape, bool),
        "northern_extratropics": latitude > _EDGE_OF_TROPICS,
        "tropics": np.abs(latitude) <= _EDGE_OF_TROPICS,
        "southern_extratropics": latitude < -_EDGE_OF_TROPICS,
    }


def against_truth(
    space: StateSpace, background: Array, analysis: Array, nature: StateSpace, truth: Array
) -> list[Score]:
    """By area, on nature's grid, so that scales which the model lacks count as errors."""
    own, grid = space.geometry.grid, nature.geometry.grid
    true_fields = on_pressure_levels(nature.geometry, nature.to_grid.apply(truth), _TRUTH_LEVELS)
    del true_fields["surface_air_pressure"]  # Its difference is that of the two orographies.
    scores = []
    for stage, state in (("background", background), ("analysis", analysis)):
        fields = on_pressure_levels(space.geometry, space.to_grid.apply(state), _TRUTH_LEVELS)
        for name, true in true_fields.items():
            field = (
                fields[name]
                if own.shape == grid.shape
                else regrid(fields[name], own.latitudes, own.longitudes, grid)
            )
            errors = (
                zip(_TRUTH_LEVELS, field - true, strict=True) if true.ndim == 3 else [(None, field - true)]
            )
            for pressure, error in errors:
                for region, rows in _regions(grid.latitudes).items():
                    bias, square = (
                        np.average(e[rows].mean(axis=1), weights=grid.row_areas[rows])
                        for e in (error, error**2)
                    )
                    scores.append(
                        Score(stage, "truth", "", name, pressure, region, error[rows].size, bias, square**0.5)
                    )
    return scores


def against_observations(feedback: Feedback) -> list[Score]:
    """Of used and of passive values: over all levels, with no pressure, and by layer."""
    table, scores = feedback.observations, []
    for stage, equivalents in (("background", feedback.background), ("analysis", feedback.analysis)):
        for status, kind, variable, pressure, rows in _groups(feedback):
            for region, within in _regions(table.latitude[rows]).items():
                if (error := (equivalents[rows] - table.value[rows])[within]).size:
                    figures = error.size, error.mean(), np.sqrt(np.mean(error**2))
                    scores.append(
                        Score(stage, "observations", kind, variable, pressure, region, *figures, status)
                    )
    return scores


def _groups(feedback: Feedback) -> Iterator[tuple[str, str, str, float | None, Indices]]:
    table = feedback.observations
    for status, accepted in rows_by_name(feedback.verdicts.names(), feedback.verdicts.accepted):
        for kind, of_type in rows_by_name(table.type[accepted]):
            for variable, within in rows_by_name(table.variable[accepted[of_type]]):
                rows = accepted[of_type[within]]
                yield status, kind, variable, None, rows
                aloft = rows[~table.at_surface[rows] & ~np.isnan(table.pressure[rows])]
                layer = np.searchsorted((_LAYERS[1:] + _LAYERS[:-1]) / 2, np.log(table.pressure[aloft]))
                for number in np.unique(layer)[::-1]:
                    yield status, kind, variable, np.exp(_LAYERS[number]), aloft[layer == number]


def append(path: Path, time: datetime, background_lead: timedelta, scores: list[Score]) -> None:
    header = "time,stage,lead_hours,reference,type,variable,pressure,region,count,bias,rmse,status"
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(header.split(","))
        for score in scores:
            lead = background_lead / timedelta(hours=1) if score.stage == "background" else 0
            when = format_time(time), score.stage, f"{lead:g}"
            what = (
                score.reference,
                score.type,
                score.variable,
                f"{score.pressure:.0f}" if score.pressure else "",
            )
            figures = score.size, f"{score.bias:.6g}", f"{score.rmse:.6g}"
            writer.writerow([*when, *what, score.region, *figures, score.status])
