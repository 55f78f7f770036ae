"""Whether a run looks healthy, in plain words. Each check yields what it finds."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from cycler_da.core.times import format_time
from cycler_da.report import style
from cycler_da.report.record import RunRecord
from cycler_da.verification.departures import GROSS, SOUND

_MOST_BEHIND = 4  # Cycles that are due, in a run that waits for an input or for cron.
_FEWEST_VALUES = 200  # To judge a type's statistics by.
_MISSET, _MISSET_BACKGROUND = 1.4, 2.0  # Factors between an assumed error and its estimate.
_LEAST_DATA, _MOST_REJECTED, _MOST_BIAS, _MOST_DRIFT = 0.6, 0.15, 0.5, 1.3


class Finding(NamedTuple):
    """One that is no `problem` is worth knowing, in a healthy run too."""

    topic: str
    words: str
    problem: bool = True


def findings(record: RunRecord) -> list[Finding]:
    checks = (_state, _alarms, _data, _rejections, _drift, _harm, _bias, _errors, _minimisation, _stations)
    found = [finding for check in (checks if record.summaries else checks[:1]) for finding in check(record)]
    return sorted(found, key=lambda finding: not finding.problem)


def headline(record: RunRecord, found: list[Finding]) -> str:
    subject = "run" if record.status else "analysis"
    if topics := list(dict.fromkeys(finding.topic for finding in found if finding.problem)):
        return f"This {subject} needs attention: {'; '.join(topics)}."
    return f"This {subject} looks healthy." if record.summaries else "This run has no cycle to judge yet."


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if names[4:] else "")


def _state(record: RunRecord) -> Iterator[Finding]:
    if not (status := record.status):
        return
    if status["state"] == "failed":
        yield Finding("it has failed", f"It stopped with this error: {status['error']}")
    elif status["behind"]:
        why = f" {status['error']}" if status["error"] else ""
        yield Finding(
            "it has fallen behind",
            f"It is {status['state']}, with {status['completed']} of {status['due']} cycles done.{why}",
            status["state"] == "waiting" and status["behind"] > _MOST_BEHIND,
        )


def _alarms(record: RunRecord) -> Iterator[Finding]:
    """The last of each kind. One that no recent cycle has is history, unless it is frequent."""
    raised = defaultdict(list)
    for time, summary in record.summaries.items():
        for alarm in summary.get("alarms", ()):
            raised[alarm["kind"]].append((time, alarm["message"]))
    for kind, alarms in raised.items():
        times = {time for time, _ in alarms}
        last = "; ".join([message for time, message in alarms if time == max(times)][:4])
        yield Finding(
            f"it has raised an alarm ({kind})",
            f"Alarm ({kind}) in {len(times)} of {len(record.summaries)} cycles, last at "
            f"{format_time(max(times))}: {last}.",
            max(times) in record.recent or len(times) > len(record.summaries) / 10,
        )


def _data(record: RunRecord) -> Iterator[Finding]:
    if not record.used.iloc[-max(1, len(record.settled)) :].to_numpy().any():
        is_free = record.summaries[record.settled[-1]]["method"] == "none"
        yield Finding(
            "no observation is used", "No observation was used; the table of statuses says why.", not is_free
        )
        return
    if (empty := (record.used.loc[record.settled].sum(axis=1) == 0).sum()) > len(record.settled) / 2:
        yield Finding(
            "most cycles have no data",
            f"{empty} of the last {len(record.settled)} cycles used no observation.",
        )
    if not _judged(record):
        yield Finding("few values", "Too few values were used to judge biases and assumed errors by.", False)
    if len(times := record.used.index) < 2:
        return
    # Radiosondes come twice a day, so counts are compared over twelve hours.
    span = max(1, round(timedelta(hours=12) / (times[1:] - times[:-1]).min()))
    sums = record.used.rolling(span).sum().dropna()
    if len(sums) > span:
        usual, last = sums.iloc[:-span].median(), sums.iloc[-1]
        fallen = [
            f"{kind} ({last[kind]:,.0f} against {usual[kind]:,.0f})"
            for kind in usual.index
            if last[kind] < _LEAST_DATA * usual[kind] - 3 * usual[kind] ** 0.5
        ]
        if fallen:
            yield Finding(
                "the data count is falling",
                f"The last twelve hours used far fewer values than is usual of {_some(fallen)}.",
            )


def _rejections(record: RunRecord) -> Iterator[Finding]:
    if not len(rows := record.departures):
        return
    rows = rows[rows["status"].isin([*SOUND, *GROSS, "bounds"])]
    shares = (
        rows["status"]
        .isin([*GROSS, "bounds", "variational_qc"])
        .groupby([rows["type"], rows["variable"]])
        .agg(["mean", "size"])
    )
    shares = shares[(shares["size"] >= _FEWEST_VALUES / 10) & (shares["mean"] > _MOST_REJECTED)]
    if names := [
        f"{kind} {style.variable_words(name)} ({share:.0%})" for (kind, name), share in shares["mean"].items()
    ]:
        yield Finding(
            "many values are rejected",
            f"Quality control rejects much of {_some(names)}. Check their units and their errors.",
        )


def _drift(record: RunRecord) -> Iterator[Finding]:
    grown = []
    for curve in record.curves:
        if len(errors := record.series(curve, "background")["rmse"].to_numpy()) >= 8:
            *earlier, last = (np.median(part) for part in np.array_split(errors, 4))
            if last > _MOST_DRIFT * min(earlier) > 0 and last > earlier[-1]:
                grown.append(f"{style.curve_words(curve)} (by {last / min(earlier) - 1:.0%})")
    if grown:
        yield Finding(
            "its errors drift upward",
            f"The background's error has grown since the run's best quarter in {_some(grown)}.",
        )


def _harm(record: RunRecord) -> Iterator[Finding]:
    worse = []
    for curve in (own for own in record.curves if own.get("status") != "used"):
        stages = (record.series(curve, stage) for stage in ("background", "analysis"))
        before, after = (rows.loc[rows["time"] >= record.settled[0], "rmse"].mean() for rows in stages)
        if after > 1.02 * before:
            worse.append(style.curve_words(curve))
    if worse:
        yield Finding(
            "the analysis does harm",
            f"By what it was not given, the analysis is worse than the background in {_some(worse)}.",
        )


def _judged(record: RunRecord) -> list[Any]:
    """The used types' statistics that rest on enough values, each with its `name`."""
    if not len(table := record.statistics):
        return []
    table = table[(table["use"] == "used") & (table["count"] >= _FEWEST_VALUES)]
    return list(
        table.assign(name=table["type"] + " " + table["variable"].map(style.variable_words)).itertuples()
    )


def _bias(record: RunRecord) -> Iterator[Finding]:
    biased = []
    for row in _judged(record):
        if abs(row.omb_mean) > _MOST_BIAS * row.omb_rms:
            factor, unit = style.shown(row.variable)
            biased.append(f"{row.name} ({factor * row.omb_mean:+.2g} {unit})")
    if biased:
        yield Finding(
            "there is a bias",
            f"Observations and background differ on average in {_some(biased)}. One of the two is biased.",
            len(record.recent) > 2,  # In one or two it may be the weather's.
        )


def _errors(record: RunRecord) -> Iterator[Finding]:
    rows, topic = _judged(record), "its errors are mis-set"
    ratios = {row.name: np.nan_to_num(row.estimated_error / row.assumed_error) for row in rows}
    mend = "`cycler diagnose departures` writes better ones."
    if names := [f"{name} ({ratio:.2f})" for name, ratio in ratios.items() if ratio < 1 / _MISSET]:
        yield Finding(
            topic,
            f"The observation errors look too large. Estimated over assumed: {_some(names)}. That can be "
            f"meant, where errors are correlated. {mend}",
            np.average([ratios[row.name] < 1 / _MISSET for row in rows], weights=[row.count for row in rows])
            > 0.4,
        )
    if names := [f"{name} ({ratio:.2f})" for name, ratio in ratios.items() if ratio > _MISSET]:
        yield Finding(
            topic, f"The observation errors look too small. Estimated over assumed: {_some(names)}. {mend}"
        )
    shares = [
        np.nan_to_num(row.estimated_background_error / row.assumed_background_error)
        for row in rows
        if row.assumed_background_error
    ]
    if shares and not 1 / _MISSET_BACKGROUND < (ratio := np.median(shares)) < _MISSET_BACKGROUND:
        words = f"Where there are observations, the background's errors look {ratio:.2f} times those of B."
        # A fixed B has to serve the gaps between them too, where errors are larger.
        yield Finding(topic, f"{words} See `background_error.scale`.", not 1 / 3 < ratio < 1)
    costs = record.costs[record.costs.index.isin(record.recent)]
    if rows and len(costs) and not _MISSET**-2 < (cost := costs.median()) < _MISSET**2:
        yield Finding(
            topic,
            f"2J/p is {cost:.2f} and should be near 1, so the assumed errors are too "
            f"{'small' if cost > 1 else 'large'}.",
        )


def _minimisation(record: RunRecord) -> Iterator[Finding]:
    summaries = [record.summaries[time] for time in record.settled]
    if rose := sum(own["cost_rose"] for own in summaries):
        words = (
            f"An outer loop raised the cost in {rose} of the last {len(summaries)} cycles; its linear "
            "model is too far from the full one."
        )
        yield Finding("the cost rises", words, rose > len(summaries) / 4)
    falls = [
        loops[-1]["gradient_norm"][-1] / (loops[0]["gradient_norm"][0] or 1)
        for own in summaries
        if (loops := own["outer_loops"])
    ]
    if falls and np.median(falls) > 0.1:
        yield Finding(
            "it stops early",
            f"The gradient falls only to {np.median(falls):.0%} of its first size; more iterations would "
            "fit closer.",
            np.median(falls) > 0.5,
        )


def _stations(record: RunRecord) -> Iterator[Finding]:
    if len(record.suspects):
        names = list(dict.fromkeys(record.suspects["station"]))
        yield Finding(
            "suspect stations",
            f"These stations look faulty: {_some(names)}. `cycler diagnose departures` writes a blacklist.",
            False,
        )
