"""The rows of scores.csv, and the sums behind them. Bias is the model minus the reference."""

import csv
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.config.verification import USUAL_REGIONS, BoxOptions
from cycler_da.core.arrays import Array, Mask
from cycler_da.core.times import format_time
from cycler_da.io.runs.score_file import HEADER
from cycler_da.io.system.spreadsheet import as_text

_EDGE_OF_TROPICS = 20


class Figures(NamedTuple):
    size: int
    bias: float
    rmse: float
    anomaly_correlation: float


class Spread(NamedTuple):
    """Of an ensemble. `ranks` counts how often the reference is above none of the members, one, and so on."""

    spread: float
    crps: float
    ranks: tuple[int, ...]


class Score(NamedTuple):
    stage: str
    lead: timedelta
    reference: str
    type: str
    variable: str
    pressure: float | None
    region: str
    figures: Figures
    status: str = ""
    ensemble: Spread | None = None


def regions(
    latitude: Array, longitude: Array, boxes: Mapping[str, BoxOptions], is_geographic: bool = True
) -> dict[str, Mask]:
    zones = np.ones(latitude.shape, bool), latitude > _EDGE_OF_TROPICS, np.abs(latitude) <= _EDGE_OF_TROPICS
    masks = dict(zip(USUAL_REGIONS, (*zones, latitude < -_EDGE_OF_TROPICS), strict=True))
    if not is_geographic:
        masks = {"global": zones[0]}
    for name, box in boxes.items():
        within = (longitude - box.west + 1e-9) % 360 <= ((box.east - box.west) % 360 or 360) + 2e-9
        masks[name] = within & (latitude >= box.south) & (latitude <= box.north)
    return masks


def figures(values: Array, reference: Array, climate: Array, weights: Array) -> Figures:
    """The correlation is the centred one, and NaN where there is no climate or no anomaly."""
    weights, error = weights / weights.sum(), values - reference
    own, true = (anomaly - weights @ anomaly for anomaly in (values - climate, reference - climate))
    own_size, true_size = np.sqrt(weights @ own**2), np.sqrt(weights @ true**2)
    has_anomaly = min(own_size, true_size) > 1e-7 * np.abs(reference).max()
    correlation = weights @ (own * true) / (own_size * true_size) if has_anomaly else np.nan
    return Figures(error.size, weights @ error, np.sqrt(weights @ error**2), correlation)


def append(path: Path, time: datetime, scores: list[Score]) -> None:
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(HEADER.split(","))
        for score in scores:
            size, bias, rmse, correlation = score.figures
            when = format_time(time), score.stage, f"{score.lead / timedelta(hours=1):.8g}"
            what = score.reference, as_text(score.type), as_text(score.variable)
            where = f"{score.pressure:.0f}" if score.pressure else "", as_text(score.region)
            last = "" if np.isnan(correlation) else f"{correlation:.6f}"
            own, spread = score.ensemble, ("", "", "")
            if own:
                spread = f"{own.spread:.6g}", f"{own.crps:.6g}", " ".join(map(str, own.ranks))
            writer.writerow(
                [*when, *what, *where, size, f"{bias:.6g}", f"{rmse:.6g}", score.status, last, *spread]
            )
