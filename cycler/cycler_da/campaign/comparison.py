"""Compares each experiment with the control, in pairs of the same cycle and seed."""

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
from cycler_da.verification.departures import PASSED_CHECKS
from cycler_da.verification.tables import read_scores

SCORE = ["reference", "stage", "lead_hours", "type", "variable", "pressure", "region"]
_STATISTICS = [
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
_OBSERVATION_KEY = ["time", "type", "station", "latitude", "longitude", "pressure", "height", "variable"]


class ComparedRun(NamedTuple):
    """A run of an experiment, which is compared with the control's run of the same seed."""

    experiment: str
    seed: int | None
    path: Path


class ComparisonRules(NamedTuple):
    """How runs are compared.

    The first `discard` cycles are left out, by default a quarter. Observations are read from only the last
    `most_cycles` cycles.
    """

    control: str
    discard: int | None = None
    confidence: float = 0.95
    most_cycles: int | None = None


def compare(experiments: Sequence[str], runs: Sequence[ComparedRun], rules: ComparisonRules) -> pd.DataFrame:
    """Return the table of comparison.csv: a row for each experiment and score.

    An experiment that has no run among `runs` gets the verdict `failed`.
    """
    controls = {run.seed: _StoredRun(run.path) for run in runs if run.experiment == rules.control}
    rows: list[dict[str, object]] = []
    for name in dict.fromkeys(name for name in experiments if name != rules.control):
        of_experiment = [run for run in runs if run.experiment == name]
        pairs = [
            frame.assign(seed=number)
            for number, run in enumerate(of_experiment)
            if run.seed in controls
            for frame in _paired(_StoredRun(run.path), controls[run.seed], rules)
            if len(frame)
        ]
        head = {"experiment": name, "control": rules.control}
        for score, frame in pd.concat(pairs, ignore_index=True).groupby(SCORE, dropna=False) if pairs else ():
            rows.append(
                head | dict(zip(SCORE, score, strict=True)) | _paired_statistics(frame, rules.confidence)
            )
        if not pairs:
            rows.append(head | {"verdict": "not compared" if of_experiment else "failed"})
    table = pd.DataFrame(rows, columns=["experiment", "control", *SCORE, *_STATISTICS, "verdict"])
    return table.assign(hours_gained=_hours_gained(table))


def _paired_statistics(pairs: pd.DataFrame, confidence: float) -> dict[str, object]:
    """Return one score's mean difference from the control, with its confidence interval and verdict.

    Seeds share their weather, so they are averaged within each cycle and do not count as further cycles.
    """
    rmse, control_rmse = pairs["rmse"].to_numpy(), pairs["control_rmse"].to_numpy()

    def means(values: np.ndarray, key: str) -> np.ndarray:
        group = np.unique(pairs[key].to_numpy(), return_inverse=True)[1]
        return np.bincount(group, values) / np.bincount(group)

    by_cycle, by_seed = (means(rmse - control_rmse, key) for key in ("time", "seed"))
    control = means(control_rmse, "time").mean()
    width, effective = half_width(by_cycle, confidence)
    # What a seed does to every cycle alike, as by placing stations, shows only between seeds.
    if by_seed.size > 1:
        between = scipy.special.ndtri((1 + confidence) / 2) * by_seed.std(ddof=1) / np.sqrt(by_seed.size)
        width = np.maximum(width, between)
    difference = by_cycle.mean()
    low, high = difference - width, difference + width
    differs = (rmse != control_rmse).any()
    return {
        "cycles": by_cycle.size,
        "seeds": by_seed.size,
        "effective_cycles": round(effective, 1),
        "control_rmse": control,
        "rmse": control + difference,
        "difference": difference,
        "low": low,
        "high": high,
        "percent": 100 * (difference / control) if control else np.nan,
        "verdict": "worse" if low > 0 else "better" if high < 0 else "unclear" if differs else "same",
    }


def _hours_gained(table: pd.DataFrame) -> pd.Series:
    """Return the lead time gained: each lead minus the lead at which the control has the same error."""
    gained = pd.Series(np.nan, table.index)
    for _, curve in table.groupby(["experiment", *SCORE[:1], *SCORE[3:]], dropna=False):
        forecasts = curve[curve["stage"] == "forecast"]
        if len(forecasts) > 1:  # Use the forecasts alone, since they all start from one set of cycles.
            curve = forecasts
        curve = curve.sort_values("lead_hours").drop_duplicates("lead_hours", keep="last")
        leads, errors = curve["lead_hours"].to_numpy(float), curve["control_rmse"].to_numpy(float)
        if len(curve) > 1 and np.all(np.diff(errors) > 0):
            when = scipy.interpolate.make_interp_spline(errors, leads, k=1)(curve["rmse"].to_numpy(float))
            is_near = (when > leads[0] - np.ptp(leads)) & (when < leads[-1] + np.ptp(leads))
            gained[curve.index] = np.where((leads > 0) & is_near, leads - when, np.nan)
    return gained


class _StoredRun:
    """A run's config, scores and departures, read from its directory."""

    def __init__(self, path: Path) -> None:
        self.directory = RunDirectory(path)
        self.config = self.directory.config()
        self.count = self.directory.next_index(self.config)

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        return read_scores(self.directory.scores)

    def departures(self, time: datetime) -> pd.DataFrame:
        """Return one cycle's values that passed the checks, with (O − B)² in the column `rmse`."""
        if not len(rows := read_departures([self.directory.cycle(time)])):
            return pd.DataFrame(columns=[*_OBSERVATION_KEY, "rmse"])
        rows = rows[rows["status"].isin(PASSED_CHECKS)].drop_duplicates(_OBSERVATION_KEY)
        return rows[_OBSERVATION_KEY].assign(rmse=(rows["background"] - rows["value"]) ** 2)


def _paired(run: _StoredRun, control: _StoredRun, rules: ComparisonRules) -> list[pd.DataFrame]:
    """Return tables of `rmse` and `control_rmse` for each score, at the times that both runs have."""
    if not (run.count and control.count):
        return []
    last = min(each.config.cycle_time(each.count - 1) for each in (run, control))
    first = control.config.cycle_time(
        (control.config.cycle_index(last) + 1) // 4 if rules.discard is None else rules.discard
    )
    has_truth = run.config.nature and control.config.nature
    wanted = "reference == 'truth'" if has_truth else "reference == 'analysis' and stage == 'forecast'"
    scores, control_scores = (
        each.scores[each.scores["cycle"].between(first, last)].query(wanted)[["time", *SCORE, "rmse"]]
        for each in (run, control)
    )
    frames = [scores.merge(control_scores.rename(columns={"rmse": "control_rmse"}), on=["time", *SCORE])]
    if not has_truth:
        shared = set(run.directory.completed()) & set(control.directory.completed())
        times = sorted(time for time in shared if first <= time <= last)
        frames += [_against_observations(run, control, time) for time in times[-(rules.most_cycles or 0) :]]
    return frames


def _against_observations(run: _StoredRun, control: _StoredRun, time: datetime) -> pd.DataFrame:
    """Score both runs' backgrounds against exactly the values that passed the checks in both.

    scores.csv cannot serve, because a run that denies a type or thins it differently scores other values. The
    analyses are not compared, because an analysis fits whatever it was given.
    """
    both = run.departures(time).merge(
        control.departures(time).rename(columns={"rmse": "control_rmse"}), on=_OBSERVATION_KEY
    )
    errors = both.groupby(["type", "variable"])[["rmse", "control_rmse"]].mean() ** 0.5
    lead = control.config.cycles.interval.total_seconds() / 3600
    score = {"reference": "observations", "stage": "background", "lead_hours": lead, "pressure": np.nan}
    return errors.reset_index().assign(time=time, region="global", **score)
