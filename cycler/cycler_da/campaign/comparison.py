"""Each experiment against the control, cycle by cycle and seed by seed."""

from collections.abc import Collection, Iterator
from datetime import datetime

import numpy as np
import pandas as pd
import scipy.special
import xarray as xr

from cycler_da.base.spreadsheet import as_text
from cycler_da.base.storage import write_whole
from cycler_da.campaign.intervals import half_width
from cycler_da.campaign.plan import Member, Plan
from cycler_da.experiment.directory import RunDirectory

_SCORE = ["reference", "stage", "lead_hours", "type", "variable", "pressure", "region"]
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
_VALUE = ["time", "type", "station", "latitude", "longitude", "pressure", "height", "variable", "value"]
# The statuses of values that quality control had nothing against, before any analysis.
_SOUND = ("used", "passive", "redundant", "thinned", "superobbed", "variational_qc")


def compare(plan: Plan, finished: Collection[str]) -> pd.DataFrame:
    """Write comparison.csv, and return it. `finished` names the runs that can be compared."""
    controls = {
        own.seed: own for own in plan.members if own.experiment == plan.control and own.name in finished
    }
    rows: list[dict[str, object]] = []
    for name in dict.fromkeys(own.experiment for own in plan.members if own.experiment != plan.control):
        members = [own for own in plan.members if own.experiment == name and own.name in finished]
        pairs = [
            _paired(own, controls[own.seed], plan.options.discard).assign(seed=own.config.seed)
            for own in members
            if own.seed in controls
        ]
        head, before = {"experiment": name, "control": plan.control}, len(rows)
        if pairs := [pair for pair in pairs if len(pair)]:
            for score, own in pd.concat(pairs, ignore_index=True).groupby(_SCORE, dropna=False):
                rows.append(
                    head | dict(zip(_SCORE, score, strict=True)) | _figures(own, plan.options.confidence)
                )
        if len(rows) == before:
            rows.append(head | {"verdict": "not compared" if members else "failed"})
    table = pd.DataFrame(rows, columns=["experiment", "control", *_SCORE, *_FIGURES, "verdict"])
    text = table.assign(
        **{name: table[name].map(as_text, na_action="ignore") for name in ("type", "variable")}
    )
    write_whole(
        plan.options.output / "comparison.csv",
        text.to_csv(index=False, float_format="%.6g", lineterminator="\n"),
    )
    return table


def _figures(pairs: pd.DataFrame, confidence: float) -> dict[str, object]:
    """Seeds share their weather, so they are averaged in each cycle, and do not count as further cycles."""
    differences = pairs["rmse"] - pairs["control_rmse"]
    series, by_seed = (differences.groupby(pairs[key].to_numpy()).mean() for key in ("time", "seed"))
    width, effective = half_width(series.to_numpy(), confidence)
    if (
        len(by_seed) > 1
    ):  # What a seed does to every cycle alike, as by placing stations, shows only between seeds.
        width = np.maximum(width, scipy.special.ndtri((1 + confidence) / 2) * by_seed.sem())
    control, rmse = pairs.groupby("time")[["control_rmse", "rmse"]].mean().mean()
    low, high = (difference := series.mean()) - width, difference + width
    figures = len(series), len(by_seed), round(effective, 1), control, rmse, difference, low, high
    verdict = "worse" if low > 0 else "better" if high < 0 else "unclear" if differences.any() else "same"
    return dict(zip(_FIGURES, (*figures, 100 * difference / control if control else np.nan), strict=True)) | {
        "verdict": verdict
    }


def _paired(member: Member, control: Member, discard: int | None) -> pd.DataFrame:
    """Both RMS errors of each score, at each time that both have."""
    count = control.config.cycle_count()
    first = control.config.cycle_time(count // 4 if discard is None else discard)
    last = min(own.config.cycle_time(own.config.cycle_count() - 1) for own in (member, control))
    if member.config.nature and control.config.nature:
        own, usual = (_against_truth(run, first, last) for run in (member, control))
        return own.merge(usual.rename(columns={"rmse": "control_rmse"}), on=["time", *_SCORE])
    frames = list(_against_observations(member, control, first, last))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _against_truth(member: Member, first: datetime, last: datetime) -> pd.DataFrame:
    scores = pd.read_csv(RunDirectory(member.config.output).scores, dtype={"type": str, "status": str})
    scores = scores[scores["reference"] == "truth"].assign(type="")
    lead = pd.to_timedelta(scores["lead_hours"] * (scores["stage"] == "forecast"), "h").dt.round("min")
    cycle = pd.to_datetime(scores["time"]).dt.tz_localize(None) - lead
    return scores.loc[cycle.between(first, last), ["time", *_SCORE, "rmse"]]


def _against_observations(
    member: Member, control: Member, first: datetime, last: datetime
) -> Iterator[pd.DataFrame]:
    """The backgrounds, on the very values that passed the checks in both runs.

    scores.csv will not do, since a run that is denied a type, or thins it otherwise, scores other values. Nor
    will the analyses, which fit whatever they were given.
    """
    directories = [RunDirectory(run.config.output) for run in (member, control)]
    lead = control.config.cycles.interval.total_seconds() / 3600
    for time in sorted(set(directories[0].completed()) & set(directories[1].completed())):
        if first <= time <= last:
            own, usual = (_departures(directory, time) for directory in directories)
            both = own.merge(usual.rename(columns={"rmse": "control_rmse"}), on=_VALUE)
            errors = both.groupby(["type", "variable"])[["rmse", "control_rmse"]].mean() ** 0.5
            yield errors.reset_index().assign(
                time=time,
                reference="observations",
                stage="background",
                lead_hours=lead,
                pressure=np.nan,
                region="global",
            )


def _departures(directory: RunDirectory, time: datetime) -> pd.DataFrame:
    """With their squares under `rmse`."""
    with xr.open_dataset(directory.cycle(time) / "feedback.nc") as dataset:
        rows = dataset.to_dataframe()
    rows = rows[rows["status"].isin(_SOUND)].drop_duplicates(_VALUE)
    return rows[_VALUE].assign(rmse=(rows["background"] - rows["value"]) ** 2)
