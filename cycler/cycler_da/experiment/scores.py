"""The rows of scores.csv. Bias is the model minus the reference."""

import csv
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.analysis.assimilation import Feedback
from cycler_da.base.arrays import Array, Indices, Mask
from cycler_da.base.spreadsheet import as_text
from cycler_da.base.times import format_time
from cycler_da.experiment.score_file import HEADER
from cycler_da.grids.latlon import LatLonGrid
from cycler_da.grids.products import STANDARD_LEVELS, on_pressure_levels
from cycler_da.grids.regrid import regrid
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.grids.spectral_space import SpectralSpace
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations, rows_by_name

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
    space: StateSpace, states: Mapping[str, Array], nature: SpectralSpace, truth: Array
) -> list[Score]:
    """By area, on nature's grid, so that scales which the model lacks count as errors."""
    grid = nature.transform.grid
    true_fields = on_pressure_levels(nature.geometry, nature.to_grid.apply(truth), _TRUTH_LEVELS)
    del true_fields["surface_air_pressure"]  # Its difference is that of the two orographies.
    scores = []
    for stage, state in states.items():
        fields = (
            _regridded(space, state, grid)
            if isinstance(space, SpectralSpace)
            else _sampled(space, state, grid, true_fields)
        )
        for name, true in true_fields.items():
            errors = fields[name] - true
            for pressure, error in (
                zip(_TRUTH_LEVELS, errors, strict=True) if true.ndim == 3 else [(None, errors)]
            ):
                for region, rows in _regions(grid.latitudes).items():
                    if (known := np.isfinite(error) & rows[:, None]).any():
                        areas = (known * grid.row_areas[:, None])[known]
                        bias, square = (np.average(error[known] ** power, weights=areas) for power in (1, 2))
                        scores.append(
                            Score(stage, "truth", "", name, pressure, region, areas.size, bias, square**0.5)
                        )
    return scores


def _regridded(space: SpectralSpace, state: Array, grid: LatLonGrid) -> dict[str, Array]:
    own, fields = (
        space.transform.grid,
        on_pressure_levels(space.geometry, space.to_grid.apply(state), _TRUTH_LEVELS),
    )
    if own.shape == grid.shape:
        return fields
    return {name: regrid(field, own.latitudes, own.longitudes, grid) for name, field in fields.items()}


def _sampled(space: StateSpace, state: Array, grid: LatLonGrid, like: dict[str, Array]) -> dict[str, Array]:
    """A user's grid may lack a field or a place, which the observation operators know how to say: by NaN."""
    time, fields = datetime(2000, 1, 1), {}
    trajectory = Trajectory((time,), (state,))
    for name, true in like.items():
        pressure = _TRUTH_LEVELS[:, None, None] if true.ndim == 3 else np.nan
        latitude, longitude, pressure = (
            np.broadcast_to(at, true.shape).ravel() for at in (*grid.coordinates, pressure)
        )
        points = Observations.build(
            time=time, variable=name, latitude=latitude, longitude=longitude, pressure=pressure
        )
        observer = Observer(points, space)
        values = np.where(observer.surroundings(trajectory).covered, observer.equivalents(trajectory), np.nan)
        fields[name] = values.reshape(true.shape)
    return fields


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


def append(path: Path, time: datetime, lead: timedelta, scores: list[Score]) -> None:
    """`lead` is that of the background or the forecast."""
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(HEADER.split(","))
        for score in scores:
            hours = 0 if score.stage == "analysis" else lead / timedelta(hours=1)
            when = format_time(time), score.stage, f"{hours:.8g}"
            what = (
                score.reference,
                as_text(score.type),
                as_text(score.variable),
                f"{score.pressure:.0f}" if score.pressure else "",
            )
            figures = score.size, f"{score.bias:.6g}", f"{score.rmse:.6g}"
            writer.writerow([*when, *what, score.region, *figures, score.status])
