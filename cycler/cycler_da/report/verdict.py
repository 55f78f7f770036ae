"""Judges in plain words whether a run looks healthy. Each check is a function that yields its findings."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from cycler_da.core.times import format_time
from cycler_da.report import style
from cycler_da.report.record import RunRecord
from cycler_da.verification.departures import FAILED_CHECKS, PASSED_CHECKS

_MOST_BEHIND = 4  # How many cycles may be overdue in a run that waits for an input or for cron.
_FEWEST_VALUES = 200  # A type's statistics are judged only if they rest on this many values.
_MISSET, _MISSET_BACKGROUND = 1.4, 2.0  # By these factors σo and σb may differ from their estimates.
_LEAST_DATA, _MOST_REJECTED, _MOST_BIAS, _MOST_DRIFT = 0.6, 0.15, 0.5, 1.3


class Finding(NamedTuple):
    """Something that a check has found. `topic` goes into the headline, and `message` into the list below it.

    A finding that is not a `problem` is shown as a note, and leaves the run healthy.
    """

    topic: str
    message: str
    problem: bool = True


def findings(record: RunRecord) -> list[Finding]:
    """Run every check, and return the findings with the problems first."""
    checks = (_state, _alarms, _data, _rejections, _drift, _harm, _bias, _errors, _minimisation, _stations)
    results = [finding for check in (checks if record.summaries else checks[:1]) for finding in check(record)]
    return sorted(results, key=lambda finding: not finding.problem)


def headline(record: RunRecord, results: list[Finding]) -> str:
    """Sum up the findings in one sentence."""
    subject = "run" if record.status else "analysis"
    if topics := list(dict.fromkeys(finding.topic for finding in results if finding.problem)):
        return f"This {subject} needs attention: {'; '.join(topics)}."
    return f"This {subject} looks healthy." if record.summaries else "This run has no cycle to judge yet."


def _listing(names: list[str]) -> str:
    """Join the first few names for a message."""
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if names[4:] else "")


def _state(record: RunRecord) -> Iterator[Finding]:
    """Report a run that has failed or fallen behind."""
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
    """Report the last alarm of each kind. An alarm is a problem only if it is recent or frequent."""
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
    """Report cycles that use no observations or few, and types whose counts have fallen."""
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
    if not _well_sampled(record):
        yield Finding("few values", "Too few values were used to judge biases and assumed errors by.", False)
    if len(times := record.used.index) < 2:
        return
    # Radiosondes come twice a day, so counts are compared over twelve hours.
    span = max(1, round(timedelta(hours=12) / (times[1:] - times[:-1]).min()))
    sums = record.used.rolling(span).sum().dropna()
    if len(sums) > span:
        typical, last = sums.iloc[:-span].median(), sums.iloc[-1]
        fallen = [
            f"{kind} ({last[kind]:,.0f} against {typical[kind]:,.0f})"
            for kind in typical.index
            if last[kind] < _LEAST_DATA * typical[kind] - 3 * typical[kind] ** 0.5
        ]
        if fallen:
            yield Finding(
                "the data count is falling",
                f"The last twelve hours used far fewer values than is usual of {_listing(fallen)}.",
            )


def _rejections(record: RunRecord) -> Iterator[Finding]:
    """Report the variables of which quality control rejects a large share."""
    if not len(rows := record.departures):
        return
    rows = rows[rows["status"].isin([*PASSED_CHECKS, *FAILED_CHECKS, "bounds"])]
    shares = (
        rows["status"]
        .isin([*FAILED_CHECKS, "bounds", "variational_qc"])
        .groupby([rows["type"], rows["variable"]])
        .agg(["mean", "size"])
    )
    shares = shares[(shares["size"] >= _FEWEST_VALUES / 10) & (shares["mean"] > _MOST_REJECTED)]
    if names := [
        f"{kind} {style.variable_label(name)} ({share:.0%})" for (kind, name), share in shares["mean"].items()
    ]:
        yield Finding(
            "many values are rejected",
            f"Quality control rejects much of {_listing(names)}. Check their units and their errors.",
        )


def _drift(record: RunRecord) -> Iterator[Finding]:
    """Report background errors that have grown from the run's best quarter to its last."""
    grown = []
    for curve in record.curves:
        if len(errors := record.series(curve, "background")["rmse"].to_numpy()) >= 8:
            *earlier, last = (np.median(part) for part in np.array_split(errors, 4))
            if last > _MOST_DRIFT * min(earlier) > 0 and last > earlier[-1]:
                grown.append(f"{style.curve_label(curve)} (by {last / min(earlier) - 1:.0%})")
    if grown:
        yield Finding(
            "its errors drift upward",
            f"The background's error has grown since the run's best quarter in {_listing(grown)}.",
        )


def _harm(record: RunRecord) -> Iterator[Finding]:
    """Report analyses that are worse than their backgrounds against the truth or passive observations."""
    worse = []
    for curve in record.curves:
        before, after = record.settled_rmse(curve)
        if curve.get("status") != "used" and after > 1.02 * before:
            worse.append(style.curve_label(curve))
    if worse:
        yield Finding(
            "the analysis does harm",
            f"By what it was not given, the analysis is worse than the background in {_listing(worse)}.",
        )


def _well_sampled(record: RunRecord) -> list[Any]:
    """Return the statistics of the used variables that rest on enough values, each with a `name`."""
    if not len(table := record.statistics):
        return []
    table = table[(table["use"] == "used") & (table["count"] >= _FEWEST_VALUES)]
    return list(
        table.assign(name=table["type"] + " " + table["variable"].map(style.variable_label)).itertuples()
    )


def _bias(record: RunRecord) -> Iterator[Finding]:
    """Report the variables whose mean O − B is a large part of its RMS."""
    biased = []
    for row in _well_sampled(record):
        if abs(row.omb_mean) > _MOST_BIAS * row.omb_rms:
            factor, unit = style.display_units(row.variable)
            biased.append(f"{row.name} ({factor * row.omb_mean:+.2g} {unit})")
    if biased:
        yield Finding(
            "there is a bias",
            f"Observations and background differ on average in {_listing(biased)}. One of the two is biased.",
            len(record.recent) > 2,  # In only one or two cycles, the weather may be the cause.
        )


def _errors(record: RunRecord) -> Iterator[Finding]:
    """Report assumed errors that disagree with Desroziers's estimates, and a 2J/p that is far from 1."""
    rows = _well_sampled(record)
    topic = "its errors are mis-set"
    ratios = {row.name: np.nan_to_num(row.estimated_error / row.assumed_error) for row in rows}
    advice = "`cycler diagnose departures` writes better ones."
    if names := [f"{name} ({ratio:.2f})" for name, ratio in ratios.items() if ratio < 1 / _MISSET]:
        yield Finding(
            topic,
            f"The observation errors look too large. Estimated over assumed: {_listing(names)}. That can be "
            f"meant, where errors are correlated. {advice}",
            np.average([ratios[row.name] < 1 / _MISSET for row in rows], weights=[row.count for row in rows])
            > 0.4,
        )
    if names := [f"{name} ({ratio:.2f})" for name, ratio in ratios.items() if ratio > _MISSET]:
        yield Finding(
            topic,
            f"The observation errors look too small. Estimated over assumed: {_listing(names)}. {advice}",
        )
    shares = [
        np.nan_to_num(row.estimated_background_error / row.assumed_background_error)
        for row in rows
        if row.assumed_background_error
    ]
    if shares and not 1 / _MISSET_BACKGROUND < (ratio := np.median(shares)) < _MISSET_BACKGROUND:
        message = f"Where there are observations, the background's errors look {ratio:.2f} times those of B."
        # A static B must also serve the gaps between observations, where errors are larger.
        yield Finding(topic, f"{message} See `background_error.scale`.", not 1 / 3 < ratio < 1)
    costs = record.costs[record.costs.index.isin(record.recent)]
    if rows and len(costs) and not _MISSET**-2 < (cost := costs.median()) < _MISSET**2:
        yield Finding(
            topic,
            f"2J/p is {cost:.2f} and should be near 1, so the assumed errors are too "
            f"{'small' if cost > 1 else 'large'}.",
        )


def _minimisation(record: RunRecord) -> Iterator[Finding]:
    """Report outer loops that raise the cost, and minimisations that stop far from convergence."""
    summaries = [record.summaries[time] for time in record.settled]
    if rose := sum(summary["cost_rose"] for summary in summaries):
        message = (
            f"An outer loop raised the cost in {rose} of the last {len(summaries)} cycles; its linear "
            "model is too far from the full one."
        )
        yield Finding("the cost rises", message, rose > len(summaries) / 4)
    falls = [
        loops[-1]["gradient_norm"][-1] / (loops[0]["gradient_norm"][0] or 1)
        for summary in summaries
        if (loops := summary["outer_loops"])
    ]
    if falls and np.median(falls) > 0.1:
        yield Finding(
            "it stops early",
            f"The gradient falls only to {np.median(falls):.0%} of its first size; more iterations would "
            "fit closer.",
            np.median(falls) > 0.5,
        )


def _stations(record: RunRecord) -> Iterator[Finding]:
    """Note the stations that look faulty."""
    if len(record.suspects):
        names = list(dict.fromkeys(record.suspects["station"]))
        yield Finding(
            "suspect stations",
            f"These stations look faulty: {_listing(names)}. `cycler diagnose departures` writes a "
            "blacklist.",
            False,
        )
