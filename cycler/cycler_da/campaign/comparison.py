"""Each experiment against the control, cycle by cycle and seed by seed."""

import functools
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.interpolate
import scipy.special

from cycler_da.campaign.intervals import half_width
from cycler_da.diagnostics.stored import read_departures
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.departures import SOUND
from cycler_da.verification.tables import read_scores

SCORE = ["reference", "stage", "lead_hours", "type", "variable", "pressure", "region"]
_FIGURES = [
    "cycles",
    "seeds",
    "effective_cycles",
    "control_rmse",
    "rmse",
    "difference",
    "low",
    "high",
    "percent",
]
_VALUE = ["time", "type", "station", "latitude", "longitude", "pressure", "height", "variable"]


class Entrant(NamedTuple):
    """A run of an experiment. It is compared with the control's run of the same seed."""

    experiment: str
    seed: int | None
    path: Path


class Rules(NamedTuple):
    """`most` limits how many cycles' observations are read, from the last."""

    control: str
    discard: int | None = None
    confidence: float = 0.95
    most: int | None = None


def compare(experiments: Sequence[str], runs: Sequence[Entrant], rules: Rules) -> pd.DataFrame:
    """An experiment with none of its `runs` there has failed."""
    controls = {run.seed: _Run(run.path) for run in runs if run.experiment == rules.control}
    rows: list[dict[str, object]] = []
    for name in dict.fromkeys(name for name in experiments if name != rules.control):
        own = [run for run in runs if run.experiment == name]
        pairs = [
            frame.assign(seed=number)
            for number, run in enumerate(own)
            if run.seed in controls
            for frame in _paired(_Run(run.path), controls[run.seed], rules)
            if len(frame)
        ]
        head = {"experiment": name, "control": rules.control}
        for score, frame in pd.concat(pairs, ignore_index=True).groupby(SCORE, dropna=False) if pairs else ():
            rows.append(head | dict(zip(SCORE, score, strict=True)) | _figures(frame, rules.confidence))
        if not pairs:
            rows.append(head | {"verdict": "not compared" if own else "failed"})
    table = pd.DataFrame(rows, columns=["experiment", "control", *SCORE, *_FIGURES, "verdict"])
    return table.assign(hours_gained=_hours_gained(table))


def _figures(pairs: pd.DataFrame, confidence: float) -> dict[str, object]:
    """Seeds share their weather, so they are averaged in each cycle, and do not count as further cycles."""
    own, usual = pairs["rmse"].to_numpy(), pairs["control_rmse"].to_numpy()

    def means(values: np.ndarray, key: str) -> np.ndarray:
        group = np.unique(pairs[key].to_numpy(), return_inverse=True)[1]
        return np.bincount(group, values) / np.bincount(group)

    series, by_seed, control = (
        means(own - usual, "time"),
        means(own - usual, "seed"),
        means(usual, "time").mean(),
    )
    width, effective = half_width(series, confidence)
    if (
        by_seed.size > 1
    ):  # What a seed does to every cycle alike, as by placing stations, shows only between seeds.
        between = scipy.special.ndtri((1 + confidence) / 2) * by_seed.std(ddof=1) / np.sqrt(by_seed.size)
        width = np.maximum(width, between)
    low, high = (difference := series.mean()) - width, difference + width
    sample, share = (
        (series.size, by_seed.size, round(effective, 1)),
        difference / control if control else np.nan,
    )
    figures = *sample, control, control + difference, difference, low, high, 100 * share
    verdict = "worse" if low > 0 else "better" if high < 0 else "unclear" if (own != usual).any() else "same"
    return dict(zip(_FIGURES, figures, strict=True)) | {"verdict": verdict}


def _hours_gained(table: pd.DataFrame) -> pd.Series:
    """How much sooner than each lead the control's error is as large as the experiment's at it."""
    gained = pd.Series(np.nan, table.index)
    for _, curve in table.groupby(["experiment", *SCORE[:1], *SCORE[3:]], dropna=False):
        forecasts = curve[curve["stage"] == "forecast"]
        if len(forecasts) > 1:  # Then they alone, which are of the same cycles.
            curve = forecasts
        curve = curve.sort_values("lead_hours").drop_duplicates("lead_hours", keep="last")
        leads, errors = curve["lead_hours"].to_numpy(float), curve["control_rmse"].to_numpy(float)
        if len(curve) > 1 and np.all(np.diff(errors) > 0):
            when = scipy.interpolate.make_interp_spline(errors, leads, k=1)(curve["rmse"].to_numpy(float))
            is_near = (when > leads[0] - np.ptp(leads)) & (when < leads[-1] + np.ptp(leads))
            gained[curve.index] = np.where((leads > 0) & is_near, leads - when, np.nan)
    return gained


class _Run:
    def __init__(self, path: Path) -> None:
        self.directory = RunDirectory(path)
        self.config = self.directory.config()
        self.count = self.directory.next_index(self.config)

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        return read_scores(self.directory.scores)

    def departures(self, time: datetime) -> pd.DataFrame:
        """With their squares under `rmse`."""
        if not len(rows := read_departures([self.directory.cycle(time)])):
            return pd.DataFrame(columns=[*_VALUE, "rmse"])
        rows = rows[rows["status"].isin(SOUND)].drop_duplicates(_VALUE)
        return rows[_VALUE].assign(rmse=(rows["background"] - rows["value"]) ** 2)


def _paired(run: _Run, control: _Run, rules: Rules) -> list[pd.DataFrame]:
    """Both RMS errors of each score, at each time that both have."""
    if not (run.count and control.count):
        return []
    last = min(own.config.cycle_time(own.count - 1) for own in (run, control))
    first = control.config.cycle_time(
        (control.config.cycle_index(last) + 1) // 4 if rules.discard is None else rules.discard
    )
    has_truth = run.config.nature and control.config.nature
    wanted = "reference == 'truth'" if has_truth else "reference == 'analysis' and stage == 'forecast'"
    own, usual = (
        each.scores[each.scores["cycle"].between(first, last)].query(wanted)[["time", *SCORE, "rmse"]]
        for each in (run, control)
    )
    frames = [own.merge(usual.rename(columns={"rmse": "control_rmse"}), on=["time", *SCORE])]
    times = sorted(
        time
        for time in set(run.directory.completed()) & set(control.directory.completed())
        if first <= time <= last
    )
    return (
        frames
        if has_truth
        else frames + [_against_observations(run, control, time) for time in times[-(rules.most or 0) :]]
    )


def _against_observations(run: _Run, control: _Run, time: datetime) -> pd.DataFrame:
    """The backgrounds, on the very values that passed the checks in both runs.

    scores.csv will not do, since a run that is denied a type, or thins it otherwise, scores other values. Nor
    will the analyses, which fit whatever they were given.
    """
    both = run.departures(time).merge(
        control.departures(time).rename(columns={"rmse": "control_rmse"}), on=_VALUE
    )
    errors = both.groupby(["type", "variable"])[["rmse", "control_rmse"]].mean() ** 0.5
    lead = control.config.cycles.interval.total_seconds() / 3600
    score = {"reference": "observations", "stage": "background", "lead_hours": lead, "pressure": np.nan}
    return errors.reset_index().assign(time=time, region="global", **score)
