"""Computes and writes the rows of scores.csv. A bias is the model minus the reference."""

import csv
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.config.verification import STANDARD_REGIONS, BoxOptions
from cycler_da.core.arrays import Array, Mask
from cycler_da.core.times import format_time
from cycler_da.io.runs.score_file import HEADER
from cycler_da.io.system.spreadsheet import as_text

Planes = dict[tuple[str, float | None], Array]  # 2-D fields by variable and pressure.
_EDGE_OF_TROPICS = 20


class ErrorStatistics(NamedTuple):
    """The deterministic scores of `size` values."""

    size: int
    bias: float
    rmse: float
    anomaly_correlation: float


class EnsembleScores(NamedTuple):
    """An ensemble's scores. `ranks[k]` counts how often the reference is above exactly k members."""

    spread: float
    crps: float
    ranks: tuple[int, ...]


class Score(NamedTuple):
    """One row of scores.csv, without its time. `pressure` is None at the surface or over all levels."""

    stage: str
    lead: timedelta
    reference: str
    type: str
    variable: str
    pressure: float | None
    region: str
    figures: ErrorStatistics
    status: str = ""
    ensemble: EnsembleScores | None = None


def regions(
    latitude: Array, longitude: Array, boxes: Mapping[str, BoxOptions], is_geographic: bool = True
) -> dict[str, Mask]:
    """Return a mask of the places in each region: the standard zones, then the user's boxes."""
    zones = np.ones(latitude.shape, bool), latitude > _EDGE_OF_TROPICS, np.abs(latitude) <= _EDGE_OF_TROPICS
    masks = dict(zip(STANDARD_REGIONS, (*zones, latitude < -_EDGE_OF_TROPICS), strict=True))
    if not is_geographic:
        masks = {"global": zones[0]}
    for name, box in boxes.items():
        within = (longitude - box.west + 1e-9) % 360 <= ((box.east - box.west) % 360 or 360) + 2e-9
        masks[name] = within & (latitude >= box.south) & (latitude <= box.north)
    return masks


def stage_label(stage: str, lead_hours: float) -> str:
    """Name a stage for a reader, with the lead if it is a forecast."""
    return f"{lead_hours:g} h forecast" if stage == "forecast" else stage


def error_statistics(values: Array, reference: Array, climate: Array, weights: Array) -> ErrorStatistics:
    """Return the weighted bias, RMS error and centred anomaly correlation of `values`.

    The correlation is NaN if there is no climate or no anomaly.
    """
    weights = weights / weights.sum()
    error = values - reference
    modelled, true = (anomaly - weights @ anomaly for anomaly in (values - climate, reference - climate))
    modelled_size, true_size = np.sqrt(weights @ modelled**2), np.sqrt(weights @ true**2)
    has_anomaly = min(modelled_size, true_size) > 1e-7 * np.abs(reference).max()
    correlation = weights @ (modelled * true) / (modelled_size * true_size) if has_anomaly else np.nan
    return ErrorStatistics(error.size, weights @ error, np.sqrt(weights @ error**2), correlation)


def append(path: Path, time: datetime, scores: list[Score]) -> None:
    """Add the scores that are valid at `time` to scores.csv, with the header if the file is new."""
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(HEADER.split(","))
        for score in scores:
            size, bias, rmse, correlation = score.figures
            when = format_time(time), score.stage, f"{score.lead / timedelta(hours=1):.8g}"
            what = score.reference, as_text(score.type), as_text(score.variable)
            where = f"{score.pressure:.0f}" if score.pressure else "", as_text(score.region)
            anomaly_correlation = "" if np.isnan(correlation) else f"{correlation:.6f}"
            spread = "", "", ""
            if ensemble := score.ensemble:
                spread = f"{ensemble.spread:.6g}", f"{ensemble.crps:.6g}", " ".join(map(str, ensemble.ranks))
            writer.writerow(
                [
                    *when,
                    *what,
                    *where,
                    size,
                    f"{bias:.6g}",
                    f"{rmse:.6g}",
                    score.status,
                    anomaly_correlation,
                    *spread,
                ]
            )
