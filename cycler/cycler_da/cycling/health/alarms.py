"""The alarms of a cycle: signs that its observations, or the run itself, have gone wrong."""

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

# An amplitude of B has leapt if it exceeds its highest value in the recent cycles by this factor.
_LEAP, _RECENT_CYCLES = 2.0, 4
# Limits on the misfit 2J/p, whose expectation is 1. The higher limit holds during a cold start's spin-up.
_HIGH_MISFIT, _HIGH_FIRST_MISFIT = 3.0, 20.0
_MISFIT_VALUES = 100  # The running mean of the misfit rests on about this many values, or on one cycle.
# Data are few below these fractions of the typical count. The lower holds if that count is uncertain.
_FEW, _VERY_FEW = 0.4, 0.25
MINIMISED_STATUSES = [Status.USED, Status.VARIATIONAL_QC]
_BACKGROUND_CHECKED = np.isin(
    list(Status), [*MINIMISED_STATUSES, Status.BACKGROUND_CHECK, Status.BUDDY_CHECK]
)
_DELIVERED = [
    *MINIMISED_STATUSES, Status.PASSIVE, Status.THINNED, Status.SUPEROBBED, Status.REDUNDANT,
    Status.RETRIEVED, Status.CLOUDY,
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
    """One sign of trouble in a cycle. `type` is the observation type that it concerns, if any."""

    kind: Kind
    type: str | None
    message: str


def find_alarms(
    config: SharedConfig, time: datetime, result: AnalysisResult
) -> tuple[list[Alarm], RunningStatistics]:
    """Return the alarms that an analysis raises, and the running statistics for the next cycle."""
    if config.analysis.method == "none":
        return [], result.findings.statistics
    alarm_checks = _AlarmChecks(config, time, result)
    checks = (
        alarm_checks.set_aside,
        alarm_checks.data_counts,
        alarm_checks.leap_in_b,
        alarm_checks.misfit,
        alarm_checks.bias_restarts,
    )
    return [alarm for check in checks for alarm in check()], alarm_checks.statistics


def two_j_over_p(result: AnalysisResult) -> float | None:
    """Return 2J/p, twice the final cost per observed value, or None if the method has no cost function."""
    loops = result.analysis.summary["outer_loops"]
    return 2 * loops[-1]["nonlinear_cost"] / result.problem.values.size if loops else None


def warn_of(alarms: list[Alarm], time: datetime) -> None:
    """Log each alarm of the cycle at `time` as a warning."""
    for alarm in alarms:
        log.warning("alarm (%s) at %s: %s", alarm.kind, format_time(time), alarm.message)


class _AlarmChecks:
    """The checks of one analysis. Each check yields its alarms and updates its part of `statistics`."""

    def __init__(self, config: SharedConfig, time: datetime, result: AnalysisResult) -> None:
        self._config, self._time, self._result = config, time, result
        self._previous = result.findings.statistics
        self.statistics = self._previous.model_copy()
        self._table, self._codes = result.feedback.observations, result.feedback.flags.codes

    def set_aside(self) -> Iterator[Alarm]:
        """Report the groups of observations that the source check set aside as faulty."""
        groups_by_fault: dict[tuple[str, str, str], list[SourceGroup]] = defaultdict(list)
        for group, cause in self._result.findings.faults:
            groups_by_fault[group.origin.name, group.type, cause].append(group)
        for (name, kind, cause), groups in groups_by_fault.items():
            listed = ", ".join(dict.fromkeys(group.channel or group.variable for group in groups))
            count = sum(group.rows.size for group in groups)
            message = f"{name}: {count:,} values of {kind} {listed} are set aside, since they {cause}"
            yield Alarm("set_aside", kind, message.removeprefix(": ") + "; check their source")

    def data_counts(self) -> Iterator[Alarm]:
        """Report a cycle with no data, or with far fewer than is typical.

        Counts are compared with earlier counts at the same hour, since most networks have a daily rhythm.
        """
        previous, used = self._previous, self._result.problem.values.size
        hour, opposite = (f"{(self._time.hour + shift) % 24:02d}" for shift in (0, 12))
        counts = self._delivered_counts()
        typical = previous.counts.get(hour, {})
        if not used and not (self._codes == Status.RETRIEVED).any():
            if not self._is_usually_empty(hour):
                yield Alarm("no_data", None, self._why_no_data())
        elif typical or opposite in previous.counts:
            yield from self._few_data(
                counts, typical or previous.counts[opposite], is_same_hour=bool(typical)
            )
        # A source that is down keeps its typical counts, so an outage never comes to seem normal.
        # If a live source stops giving a type, that becomes normal in a few days.
        live_sources = {key.partition("|")[0] for key in counts}
        self.statistics.counts = previous.counts | {
            hour: typical
            | {
                key: with_newest(typical.get(key, []), counts.get(key, 0))
                for key in sorted(typical.keys() | counts.keys())
                if key.partition("|")[0] in live_sources
            }
        }
        is_corrected = used > 0.25 * median(previous.used or [0])
        self.statistics.background_age = 0 if is_corrected else min(previous.background_age + 1, UNKNOWN_AGE)
        self.statistics.used = with_newest(previous.used, used) if used else previous.used

    def _delivered_counts(self) -> dict[str, int]:
        """Count the sound values from files, by "source|type". A synthetic network cannot fail."""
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
        """Return whether an empty window is normal at this hour, as at 06 UTC with radiosondes alone.

        A whole day without data is never normal.
        """
        config, previous = self._config, self._previous
        if not isinstance(config, Config) or len(self._table):
            return False
        day = max(2, timedelta(days=1) // config.cycles.interval)
        if config.observations and all(source.network for source in config.observations):
            return previous.background_age + 1 < day or (not previous.used and hour not in previous.counts)
        return previous.counts.get(hour) == {} and previous.background_age + 1 < day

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
        """Report each source and type whose count is significantly below its `recent` counts."""
        total = sum(median(values) for values in recent.values())
        set_aside = {group.type for group, _ in self._result.findings.faults}
        for key, values in recent.items():
            source, _, kind = key.partition("|")
            # The lower quartile, so that a type that comes and goes raises no alarm.
            typical, count = sorted(values)[len(values) // 4], counts.get(key, 0)
            is_established = len(values) > 2 or typical > 0.05 * total
            is_steady = is_same_hour and (len(values) > 2 or typical > 0.25 * total)
            least = (_FEW if is_steady else _VERY_FEW) * typical
            is_significant = typical - count > 3 * np.sqrt(typical)
            if count < least and is_significant and is_established and kind not in set_aside:
                message = f"{source} gave {count:,} sound values of {kind}, where {typical:,} are usual"
                yield Alarm("few_data", kind, f"{message}; check that source")

    def leap_in_b(self) -> Iterator[Alarm]:
        """Report a sudden rise in the amplitudes of B that are fitted to the innovations."""
        result, recent = self._result, self._previous.scales
        if self._config.chosen_background_error.scale != "auto":
            return
        # The first analysis is left out, since a cold start's errors are not typical.
        earlier = recent[1 - _RECENT_CYCLES :] if len(self._previous.used) > 1 else []
        self.statistics.scales = [*earlier, dict(result.scales)]
        if not earlier:
            return
        leaps = [
            f"{name} {highest:.3g} to {fitted:.3g}"
            for name, fitted in result.fitted_scales.items()
            if not name.endswith("_km")
            # An amplitude of exactly 1 has never been observed, and so has no usual value.
            and (highest := max((scales.get(name, 1) for scales in recent), default=1)) != 1
            and fitted > _LEAP * highest
        ]
        if leaps and result.findings.growth > _LEAP**0.5:  # Otherwise variance only moved between blocks.
            is_held = result.fitted_scales != result.scales
            ending = "nothing explains that, so B rises only part of the way" if is_held else "B follows them"
            message = f"the innovations call for a leap in B's amplitude ({', '.join(leaps)}); {ending}"
            yield Alarm("background_error", None, message)

    def misfit(self) -> Iterator[Alarm]:
        """Report a running mean of the misfit far above 1: a high cost, or a filter's divergence."""
        previous, count = self._previous, self._result.problem.values.size
        if not count:
            return
        ratio = self._misfit_ratio()
        weight = count / (count + _MISFIT_VALUES)
        previous_mean = previous.misfit or 1
        mean = previous_mean + weight * (ratio - previous_mean)
        cycles = previous.spin_up_cycles
        limit = _HIGH_MISFIT
        if cycles is not None and isinstance(self._config, Config):
            # During a spin-up, `misfit` keeps the first cycle's ratio, which later cycles must improve on.
            is_falling = not cycles or (ratio < 0.9 * previous_mean and cycles < 3 / weight)
            if is_falling and ratio > _HIGH_MISFIT:
                self.statistics.spin_up_cycles = cycles + 1
                limit = _HIGH_FIRST_MISFIT / weight
                mean = previous_mean if cycles else ratio
            else:
                self.statistics.spin_up_cycles = None
                mean = ratio if ratio > _HIGH_MISFIT else 1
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
        """Return 2J/p, or without a cost function the mean of d² / (σo² + σb²). Either should be near 1."""
        result, feedback = self._result, self._result.feedback
        if (ratio := two_j_over_p(result)) is not None:
            return ratio
        # A diverged filter rejects good values, so rejected values count too, capped at 5σ for gross errors.
        rows = _BACKGROUND_CHECKED[self._codes] & ~self._table.passive
        innovations = (self._table.value + feedback.superob_offsets - feedback.background)[rows]
        variances = feedback.errors[rows] ** 2 + feedback.background_errors[rows] ** 2
        return float(np.minimum(innovations**2 / variances, 25).mean())

    def bias_restarts(self) -> Iterator[Alarm]:
        """Report the VarBC coefficients that no longer fitted, and were estimated afresh."""
        by_type = defaultdict(list)
        for group in self._result.restarted_biases:
            by_type[group.type].append(f"channel {group.channel}" if group.channel else group.variable)
        for kind, names in by_type.items():
            listed = ", ".join(dict.fromkeys(names))
            message = f"the bias coefficients of {kind} {listed} no longer fit, and are estimated afresh"
            yield Alarm("bias_correction", kind, message)
