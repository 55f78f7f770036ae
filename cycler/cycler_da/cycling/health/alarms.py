"""The alarms of a cycle: signs that its data, or the run itself, are not sound."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from cycler_da.assimilation.results import AnalysisResult
from cycler_da.config.config import Config, SharedConfig
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.times import format_time
from cycler_da.observations.screening.sources.running_statistics import (
    UNKNOWN_AGE,
    RunningStatistics,
    with_newest,
)
from cycler_da.observations.screening.sources.source_groups import SourceGroup
from cycler_da.observations.status import Status

log = logging.getLogger(__name__)

_LEAP, _RECENT_CYCLES = 2.0, 4  # In an amplitude of B, over the highest of so many cycles.
_HIGH_MISFIT, _HIGH_FIRST_MISFIT = 3.0, 20.0  # The expectation is 1. A cold start is allowed the second.
_MISFIT_VALUES = 100  # The running mean of the misfit rests on about this many values, or on one cycle.
_FEW, _VERY_FEW = 0.4, 0.25  # Shares of the usual count. The second holds where that is not well known.
_MINIMISED = [Status.USED, Status.VARIATIONAL_QC]
_IS_JUDGED = np.isin(list(Status), [*_MINIMISED, Status.BACKGROUND_CHECK, Status.BUDDY_CHECK])
_DELIVERED = [
    *_MINIMISED, Status.PASSIVE, Status.THINNED, Status.SUPEROBBED, Status.REDUNDANT, Status.RETRIEVED,
    Status.CLOUDY,
]  # fmt: skip

Kind = Literal[
    "set_aside",
    "no_data",
    "few_data",
    "background_error",
    "cost",
    "divergence",
    "bias_correction",
    "recovery",
]


class Alarm(NamedTuple):
    """`type` is the type of observation that it concerns, if there is one."""

    kind: Kind
    type: str | None
    message: str


def find_alarms(
    config: SharedConfig, time: datetime, outcome: AnalysisResult
) -> tuple[list[Alarm], RunningStatistics]:
    """The alarms that an analysis raises, and the running statistics for the next cycle."""
    if config.analysis.method == "none":
        return [], outcome.findings.statistics
    monitor = _Monitor(config, time, outcome)
    checks = (
        monitor.set_aside,
        monitor.data_counts,
        monitor.leap_in_b,
        monitor.misfit,
        monitor.bias_restarts,
    )
    return [alarm for check in checks for alarm in check()], monitor.statistics


def warn_of(alarms: list[Alarm], time: datetime) -> None:
    for alarm in alarms:
        log.warning("alarm (%s) at %s: %s", alarm.kind, format_time(time), alarm.message)


class _Monitor:
    """Each check yields its alarms, and brings its own part of `statistics` up to date."""

    def __init__(self, config: SharedConfig, time: datetime, outcome: AnalysisResult) -> None:
        self._config, self._time, self._outcome = config, time, outcome
        self._before, self.statistics = outcome.findings.statistics, outcome.findings.statistics.model_copy()
        self._table, self._codes = outcome.feedback.observations, outcome.feedback.flags.codes

    def set_aside(self) -> Iterator[Alarm]:
        alike: dict[tuple[str, str, str], list[SourceGroup]] = defaultdict(list)
        for group, cause in self._outcome.findings.faults:
            alike[group.origin.name, group.type, cause].append(group)
        for (name, kind, cause), groups in alike.items():
            what = ", ".join(dict.fromkeys(group.channel or group.variable for group in groups))
            count = sum(group.rows.size for group in groups)
            message = f"{name}: {count:,} values of {kind} {what} are set aside, since they {cause}"
            yield Alarm("set_aside", kind, message.removeprefix(": ") + "; check their source")

    def data_counts(self) -> Iterator[Alarm]:
        """Counts are compared with those at the same time of day, since most networks have a daily rhythm."""
        before, used = self._before, self._outcome.problem.values.size
        hour, opposite = (f"{(self._time.hour + shift) % 24:02d}" for shift in (0, 12))
        counts, usual = self._delivered(), before.counts.get(hour, {})
        if not used and not (self._codes == Status.RETRIEVED).any():
            if not self._is_usually_empty(hour):
                yield Alarm("no_data", None, self._why_no_data())
        elif usual or opposite in before.counts:
            yield from self._few_data(counts, usual or before.counts[opposite], is_same_hour=bool(usual))
        # An outage is never learnt as usual. A type that a live source no longer holds is, in a few days.
        live = {key.partition("|")[0] for key in counts}
        self.statistics.counts = before.counts | {
            hour: usual
            | {
                key: with_newest(usual.get(key, []), counts.get(key, 0))
                for key in sorted(usual.keys() | counts.keys())
                if key.partition("|")[0] in live
            }
        }
        is_corrected = used > 0.25 * median(before.used or [0])
        self.statistics.background_age = 0 if is_corrected else min(before.background_age + 1, UNKNOWN_AGE)
        self.statistics.used = with_newest(before.used, used) if used else before.used

    def _delivered(self) -> dict[str, int]:
        """How many sound values of each type each source's files gave. A synthetic network cannot fail."""
        table, counts = self._table, defaultdict[str, int](int)
        if not any(origin.file for origin in table.origins):
            return {}
        rows = np.flatnonzero(np.isin(self._codes, _DELIVERED) & ~table.passive)
        groups = group_numbers(table.origin[rows], table.type.codes[rows])
        for row, count in zip(
            rows[np.unique(groups, return_index=True)[1]], np.bincount(groups), strict=True
        ):
            if (origin := table.origins[table.origin[row]]).file:
                counts[f"{origin.source}|{table.type[row]}"] += int(count)
        return counts

    def _is_usually_empty(self, hour: str) -> bool:
        """As at 06 UTC with radiosondes alone. A whole day without data is never usual."""
        config, before = self._config, self._before
        if not isinstance(config, Config) or len(self._table):
            return False
        day = max(2, timedelta(days=1) // config.cycles.interval)
        if config.observations and all(source.network for source in config.observations):
            return before.background_age + 1 < day or (not before.used and hour not in before.counts)
        return before.counts.get(hour) == {} and before.background_age + 1 < day

    def _why_no_data(self) -> str:
        if not len(self._table):
            return "no observation is in the window, so the analysis is the background; check the sources"
        status = Status(int(np.bincount(self._codes).argmax())).name.lower()
        return (
            f"none of the {len(self._table):,} values in the window is used, so the analysis is the "
            f"background; their commonest status is {status}"
        )

    def _few_data(
        self, counts: dict[str, int], recent: dict[str, list[int]], is_same_hour: bool
    ) -> Iterator[Alarm]:
        total = sum(median(values) for values in recent.values())
        set_aside = {group.type for group, _ in self._outcome.findings.faults}
        for key, values in recent.items():
            source, _, kind = key.partition("|")
            # The lower quartile, so that a type that comes and goes raises no alarm.
            usual, count = sorted(values)[len(values) // 4], counts.get(key, 0)
            is_established = len(values) > 2 or usual > 0.05 * total
            is_steady = is_same_hour and (len(values) > 2 or usual > 0.25 * total)
            least = (_FEW if is_steady else _VERY_FEW) * usual
            is_significant = usual - count > 3 * np.sqrt(usual)
            if count < least and is_significant and is_established and kind not in set_aside:
                message = f"{source} gave {count:,} sound values of {kind}, where {usual:,} are usual"
                yield Alarm("few_data", kind, f"{message}; check that source")

    def leap_in_b(self) -> Iterator[Alarm]:
        outcome, recent = self._outcome, self._before.scales
        if self._config.chosen_background_error.scale != "auto":
            return
        # The first analysis met a cold start's errors, which say nothing of what is usual.
        earlier = recent[1 - _RECENT_CYCLES :] if len(self._before.used) > 1 else []
        self.statistics.scales = [*earlier, dict(outcome.scales)]
        leaps = [
            f"{name} {highest:.3g} to {fitted:.3g}"
            for name, fitted in outcome.fitted_scales.items()
            if not name.endswith("_km")
            # An amplitude of exactly 1 has never been observed, and so has no usual value.
            and (highest := max((own.get(name, 1) for own in recent), default=1)) != 1
            and fitted > _LEAP * highest
        ]
        if leaps and outcome.findings.growth > _LEAP**0.5:  # Or else variance has only moved between blocks.
            is_held = outcome.fitted_scales != outcome.scales
            ending = "nothing explains that, so B rises only part of the way" if is_held else "B follows them"
            message = f"the innovations call for a leap in B's amplitude ({', '.join(leaps)}); {ending}"
            yield Alarm("background_error", None, message)

    def misfit(self) -> Iterator[Alarm]:
        """2J/p, or for a method with no cost function the mean of d² / (σo² + σb²). Either should be 1."""
        before, count = self._before, self._outcome.problem.values.size
        if not count:
            return
        ratio, weight = self._misfit_ratio(), count / (count + _MISFIT_VALUES)
        mean, cycles = (before.misfit or 1) + weight * (ratio - (before.misfit or 1)), before.spin_up_cycles
        limit = _HIGH_MISFIT
        if cycles is not None and isinstance(self._config, Config):
            # During a spin-up, `misfit` keeps the first cycle's, which later ones have to improve on.
            is_falling = not cycles or (ratio < 0.9 * (before.misfit or 1) and cycles < 3 / weight)
            if is_falling and ratio > _HIGH_MISFIT:
                self.statistics.spin_up_cycles, limit = cycles + 1, _HIGH_FIRST_MISFIT / weight
                mean = (before.misfit or 1) if cycles else ratio
            else:
                self.statistics.spin_up_cycles, mean = None, ratio if ratio > _HIGH_MISFIT else 1
        self.statistics.misfit = mean
        if mean > limit and ratio > 1 and self._config.analysis.is_filter:
            yield Alarm(
                "divergence",
                None,
                f"the filter is diverging: its innovations have {mean:.1f} times the variance that its "
                "spread and σo allow; raise its `inflation`",
            )
        elif mean > limit and ratio > 1:
            yield Alarm(
                "cost",
                None,
                f"the cost is {mean:.1f} times its expectation, so σo or B is far too small, or the "
                "background or some data are wrong; see `cycler report`",
            )

    def _misfit_ratio(self) -> float:
        outcome, feedback = self._outcome, self._outcome.feedback
        if loops := outcome.analysis.summary["outer_loops"]:
            return 2 * loops[-1]["nonlinear_cost"] / outcome.problem.values.size
        # A filter that is lost rejects good values, so those count too, with a bound for the truly gross.
        rows = _IS_JUDGED[self._codes] & ~self._table.passive
        innovations = (self._table.value + feedback.superob_offsets - feedback.background)[rows]
        variances = feedback.errors[rows] ** 2 + feedback.background_errors[rows] ** 2
        return float(np.minimum(innovations**2 / variances, 25).mean())

    def bias_restarts(self) -> Iterator[Alarm]:
        by_type = defaultdict(list)
        for group in self._outcome.restarted_biases:
            by_type[group.type].append(f"channel {group.channel}" if group.channel else group.variable)
        for kind, names in by_type.items():
            what = ", ".join(dict.fromkeys(names))
            message = f"the bias coefficients of {kind} {what} no longer fit, and are estimated afresh"
            yield Alarm("bias_correction", kind, message)
