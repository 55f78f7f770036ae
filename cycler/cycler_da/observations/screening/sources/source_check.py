"""The source check: setting aside, for one cycle, a group of observations that has gone wrong as a whole.

It runs before anything learns from the innovations, since B's amplitude and the bias coefficients would
otherwise adapt to the fault, and the background check would then pass it. Its evidence, in order:

1. Most values are out of bounds, or they bear the signature of a common fault.
2. Their stations are in the wrong places.
3. Their innovations have jumped in size or bias, and nothing explains that. A poor background is explained by
   a cold start, by cycles without data, or by the same growth in independent groups.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Indices, Mask
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import HUMIDITIES, RAIN
from cycler_da.observations.options import SourceCheckOptions
from cycler_da.observations.screening.sources import signatures
from cycler_da.observations.screening.sources.running_statistics import (
    GroupStatistics,
    RunningStatistics,
    StationStatistics,
    with_newest,
)
from cycler_da.observations.screening.sources.source_groups import (
    Departures,
    SourceGroup,
    by_file,
    by_source_and_type,
    source_groups,
)
from cycler_da.observations.screening.sources.station_positions import Stations
from cycler_da.observations.status import QCFlags, Status
from cycler_da.observations.table import Origin

_SIGNIFICANCE = 5  # In standard errors. A suite makes many thousands of these tests.
_LONG_OUTAGE = 8  # After so many cycles without data, innovations may be of any size.
# For so many cycles, a fault that stays the same is not excused by the outage that it causes itself.
_PATIENCE = 6
_DOUBTFUL_GROWTH = 1.5  # A group that alone has grown by this factor is used, but B is not fitted to it.
_ASSOCIATION = 0.5  # The share of the evidence that suffices where another type in the file has the fault.
_FORGOTTEN_AFTER = 200  # Cycles without a group.


class Fault(NamedTuple):
    """A group that is set aside. `cause` completes the sentence "Its values …"."""

    group: SourceGroup
    cause: str


class SourceFindings(NamedTuple):
    faults: list[Fault]
    doubtful: Mask  # Values that are used, but that nothing should learn from.
    is_background_poor: bool  # Whether independent groups agree that it is far worse than usual.
    statistics: RunningStatistics
    # The most that any accepted group's innovations have grown, or infinity if no group can tell.
    growth: float = np.inf


class SourceCheck:
    """For one window."""

    def __init__(
        self,
        departures: Departures,
        geometry: Geometry,
        options: SourceCheckOptions,
        statistics: RunningStatistics,
    ) -> None:
        self._departures, self._geometry, self._options = departures, geometry, options
        self._statistics, self._is_own_forecast = statistics, statistics.is_own_forecast
        self._groups: list[SourceGroup] = []
        self._causes: dict[SourceGroup, str] = {}
        self._in_doubt: set[SourceGroup] = set()  # Set aside, though the background may be what is wrong.
        self._rebiased: set[SourceGroup] = set()  # Left to the bias correction, which starts them afresh.
        self._stations = dict(statistics.stations)

    def run(self, flags: QCFlags) -> SourceFindings:
        """Give the status `source_check` to the values of every faulty group."""
        table = self._departures.table
        out_of_bounds = (flags.codes == Status.BOUNDS) & ~table.passive
        # Rain is far from Gaussian, and a bogus cyclone is meant to contradict the background.
        selected = (self._departures.sound | out_of_bounds) & ~table.of_variable(*RAIN) & ~table.is_bogus
        self._groups = list(source_groups(self._departures, selected))
        self._check_bounds(out_of_bounds)
        self._check_positions(flags)
        self._check_signatures()
        is_background_poor = self._check_jumps()
        self._check_associates()
        faulty, doubtful = np.zeros((2, len(table)), bool)
        for group in self._causes:
            faulty[group.rows] = True
        for group in self._doubtful():
            doubtful[group.rows] = True
        flags.reject(faulty, Status.SOURCE_CHECK)
        faults = [Fault(group, self._causes[group]) for group in self._groups if group in self._causes]
        unblamed = self._unblamed()
        growths = self._growths(unblamed)
        growth = max(growths) if growths and len(growths) == len(unblamed) else np.inf
        return SourceFindings(faults, doubtful, is_background_poor, self._next_statistics(), growth)

    def _unblamed(self) -> list[SourceGroup]:
        return [group for group in self._groups if group not in self._causes and group.can_be_judged]

    def _usual(self, group: SourceGroup) -> GroupStatistics:
        return self._statistics.groups.get(group.key) or GroupStatistics()

    def _check_bounds(self, out_of_bounds: Mask) -> None:
        """In a wrong unit, the few values that fall within the bounds are wrong too."""
        for group in self._groups:
            values = self._departures.table.value[group.rows[out_of_bounds[group.rows]]]
            if values.size >= signatures.FEWEST_SITES:
                counts = np.unique(values, return_counts=True)[1]
                measured = counts[
                    counts < 0.3 * values.size
                ].sum()  # One that is often repeated is a fill value.
                if measured >= max(signatures.FEWEST_SITES, group.rows.size - values.size):
                    self._causes[group] = "are mostly out of bounds, as if in another unit"

    def _check_positions(self, flags: QCFlags) -> None:
        """Where no stations of a file are in place, its moving platforms are not trusted either."""
        table = self._departures.table
        # Without those that are far from the model's ground, stations would fit it wherever they were put.
        is_off_ground = np.isin(flags.codes, [Status.STATION_HEIGHT, Status.BELOW_GROUND]) & ~table.passive
        displaced: dict[Origin, list[str]] = defaultdict(list)
        in_place: set[Origin] = set()
        for source, kind, rows in by_source_and_type(table, self._departures.sound | is_off_ground):
            groups = [group for group in self._groups if (group.origin.source, group.type) == (source, kind)]
            usual = self._statistics.stations.get(key := f"{source}|{kind}") or StationStatistics()
            accepted = None
            for origin, part in by_file(table, rows):
                stations = Stations(table, part, self._geometry)
                members = [group for group in groups if group.origin == origin]
                if cause := stations.fault(usual, float(np.median(self._growths(members) or [1]))):
                    self._causes |= dict.fromkeys(members, cause)
                    displaced[origin].append(kind)
                else:
                    accepted = stations.remembered(accepted or usual)
                    in_place |= {origin} if stations.are_in_place(usual) else set()
            self._stations[key] = accepted or usual.model_copy(
                update={"cycles_aside": usual.cycles_aside + 1}
            )
        for group in self._groups:
            if group not in self._causes and group.origin in displaced.keys() - in_place:
                kinds, growth = displaced[group.origin], self._growths([group])
                if len(kinds) > 1 or not growth or growth[0] > 1.15:
                    self._causes[group] = "share a file with stations that are in the wrong places"
                    key = f"{group.origin.source}|{group.type}"
                    self._stations[key] = self._statistics.stations.get(key) or StationStatistics()

    def _check_signatures(self) -> None:
        # A group that is no further from the background than it has always been has no new fault.
        suspects = [group for group in self._unblamed() if self._may_have_changed(group)]
        for test in (signatures.wrong_direction, signatures.wrong_unit):
            found = {group: cause for group in suspects if (cause := test(group.sample))}
            tainted = {(group.origin, group.variable) for group in found}
            for group in self._unblamed():
                if (group.origin, group.variable) in tainted and (cause := test(group.sample, _ASSOCIATION)):
                    self._causes[group] = cause
        for group in suspects:
            if group not in self._causes and (cause := signatures.shuffled(group.sample)):
                self._causes[group] = cause
        unblamed = self._unblamed()
        for group in (group for group in suspects if group in unblamed and not group.channel):
            others = [
                other.sample for other in unblamed if other.variable == group.variable and other is not group
            ]
            if cause := signatures.contradicted(group.sample, others):
                self._causes[group] = cause

    def _may_have_changed(self, group: SourceGroup) -> bool:
        sizes = self._usual(group).sizes
        return len(sizes) < 3 or group.sample.size > 1.15 * max(1, float(np.median(sizes[-3:])))

    def _check_jumps(self) -> bool:
        """Set aside the groups whose innovations have jumped. Returns whether the background is to blame."""
        known = [group for group in self._unblamed() if self._usual(group).sizes]
        jumps = {group: cause for group in known if (cause := self._jump(group, known))}
        grown = [group for group in known if self._growths([group])[0] > _DOUBTFUL_GROWTH]
        is_general = (
            len({group.variable for group in grown}) > 1 or len({group.origin for group in grown}) > 1
        )
        is_general &= len(grown) > len(known) / 2
        for group, cause in jumps.items():
            witnesses = [other for other in known if other.origin != group.origin] or (
                []
                if self._is_own_forecast
                else [other for other in known if other.variable != group.variable]
            )
            alike = [other for other in witnesses if other.variable == group.variable] or witnesses
            shared_growth = float(np.median(self._growths(alike) or [1]))
            if shared_growth > max(_DOUBTFUL_GROWTH, self._growths([group])[0] / self._options.growth):
                continue
            if self._has_new_bias(group):
                self._rebiased.add(group)
                continue
            self._causes[group] = cause
            if is_general:
                self._in_doubt.add(group)
        return is_general and not any(group in self._causes for group in grown)

    def _jump(self, group: SourceGroup, known: list[SourceGroup], lenience: float = 1.0) -> str | None:
        """Say how the group's innovations have jumped, if they have. A `lenience` under 1 asks for less."""
        sample, usual, allowance = group.sample, self._usual(group), self._allowance(group)
        # As a cold start is forgotten, a group's innovations should shrink along with the other variables'.
        others = self._growths([other for other in known if other.variable != group.variable])
        # Humidity is the exception, since a better analysis of mass and wind need not improve it.
        shrinking = 1 if group.variable in HUMIDITIES else float(np.clip(np.median(others or [1]), 0.4, 1))
        expected = max(1, shrinking * self._usual_size(group))
        # A bias that the last analysis took up comes back with the other sign once the data are right.
        sign = np.sign(sample.bias)
        undone = max(0, -sign * usual.biases[-1])
        size = sample.spread if abs(sample.bias) < 1.2 * undone else sample.size
        if size > self._growth_limit(group) ** lenience * allowance * expected:
            return f"are {sample.size / expected:.1f} times as far from the background as usual"
        if sample.is_widespread:
            jump = abs(sample.bias) - max(undone, shrinking * max(sign * bias for bias in usual.biases))
            chance = 1.25 * _SIGNIFICANCE / np.sqrt(min(sample.sites, 3 * sample.regions))
            if jump > lenience * allowance * max(1, chance) * max(sample.spread, 0.75):
                offset = np.median(sample.values - sample.background)
                return f"have jumped in bias, to {offset:+.3g} in SI units"
        return None

    def _usual_size(self, group: SourceGroup) -> float:
        sizes = self._usual(group).sizes
        return max(1, sizes[-1], float(np.median(sizes)))

    def _growths(self, groups: list[SourceGroup]) -> list[float]:
        """The size of each group's innovations over its usual size, where that is known."""
        known = [group for group in groups if group.can_be_judged and self._usual(group).sizes]
        return [max(1, group.sample.size) / self._usual_size(group) for group in known]

    def _growth_limit(self, group: SourceGroup) -> float:
        """The option `growth`, or more where chance or the weather can do as much."""
        sample, sizes = group.sample, np.maximum(self._usual(group).sizes, 1)
        # In a small area, only the group's own past shows how much the background's error varies.
        independent = min(sample.sites, 10 * sample.regions + 4 * sizes.size)
        by_chance = np.exp(1.17 * _SIGNIFICANCE / np.sqrt(independent))
        seen_before = np.max(sizes[1:] / sizes[:-1], initial=1) ** 1.5
        # A few stations in a large domain may all meet one storm that the background has missed.
        is_local = group.is_part or (self._geometry.grid.is_periodic and not sample.is_widespread)
        return max(self._options.growth, by_chance, min(seen_before, 4)) * (1.5 if is_local else 1)

    def _allowance(self, group: SourceGroup) -> float:
        """By what factor the background's error may have grown for want of data."""
        statistics, usual = self._statistics, self._usual(group)
        # Many observations come only in every other cycle.
        gaps = statistics.variable_ages.get(group.variable, 0) - 1, usual.cycles_absent - 1
        age = max(statistics.background_age, *gaps) if self._is_own_forecast else 0
        is_unchanged = 0.7 * usual.faulty_size < group.sample.size
        if is_unchanged and usual.cycles_aside < min(_PATIENCE, 2 * len(usual.sizes)):
            age = max(0, age - usual.cycles_aside)
        elif not self._is_own_forecast and usual.cycles_aside >= _PATIENCE:
            age = usual.cycles_aside  # The backgrounds' maker may have changed its model.
        return np.inf if age >= _LONG_OUTAGE else 1 + age

    def _has_new_bias(self, group: SourceGroup) -> bool:
        """Whether a bias-corrected group is sound but for an offset, and its coefficients are what is wrong.

        That is so if the offset comes twice in a row, or if coefficients from one cycle make the fit worse.
        """
        if not group.is_bias_corrected:
            return False
        sample, usual = group.sample, self._usual(group)
        rows = group.rows[self._departures.sound[group.rows]]
        departures = self._departures
        uncorrected = (departures.table.value - departures.background + departures.bias_correction)[
            rows
        ] / departures.errors[rows]
        spread = min(sample.spread, signatures.robust_size(uncorrected - np.median(uncorrected)))
        is_repeated = usual.cycles_aside and abs(sample.bias - usual.faulty_bias) < 1 + abs(sample.bias) / 3
        is_young = len(usual.sizes) == 1 and signatures.robust_size(uncorrected) < sample.size
        return bool(is_repeated or is_young) and spread < self._options.growth * self._usual_size(group)

    def _check_associates(self) -> None:
        """Judge more sternly the other types of a variable that is faulty in the same file."""
        known = [group for group in self._unblamed() if self._usual(group).sizes]
        by_variable = defaultdict(list)
        for group in (group for group in self._groups if not group.channel):
            by_variable[group.origin, group.variable].append(group)
        for groups in by_variable.values():
            if not (faulty := sum(group in self._causes for group in groups)):
                continue
            for group in (group for group in groups if group in known):
                if cause := self._jump(group, known, _ASSOCIATION):
                    self._causes[group] = cause
                    faulty += 1
            # Where most types have the fault it is the file's, though some are too noisy or few to show it.
            unblamed = sum(group.can_be_judged and group not in self._causes for group in groups)
            for group in groups:
                if (faulty > 1 and faulty >= unblamed) or not (unblamed or group.can_be_judged):
                    self._causes.setdefault(group, "share a file with faulty values of the same variable")

    def _doubtful(self) -> Iterator[SourceGroup]:
        known = [group for group in self._unblamed() if self._usual(group).sizes]
        for group, growth in zip(known, self._growths(known), strict=True):
            others = self._growths([other for other in known if other.variable != group.variable])
            if others and growth > _DOUBTFUL_GROWTH * self._allowance(group) * max(1, np.median(others)):
                yield group

    def _next_statistics(self) -> RunningStatistics:
        before, by_key = self._statistics, defaultdict(list)
        for group in self._groups:
            if group.can_be_judged or group in self._causes:
                by_key[group.key].append(group)
        groups = {
            key: usual.model_copy(update={"cycles_absent": usual.cycles_absent + 1})
            for key, usual in before.groups.items()
            if usual.cycles_absent < _FORGOTTEN_AFTER
        }
        groups |= {key: self._remembered(parts) for key, parts in by_key.items()}
        # A variable counts as observed if at least a third of its values pass.
        passed: dict[str, float] = defaultdict(float)
        for group in self._groups:
            passed[group.variable] += group.rows.size * (-0.5 if group in self._causes else 1)
        ages = {name: min(age + 1, _FORGOTTEN_AFTER) for name, age in before.variable_ages.items()}
        ages |= {name: 0 for name, surplus in passed.items() if surplus >= 0}
        return before.model_copy(update={"groups": groups, "stations": self._stations, "variable_ages": ages})

    def _remembered(self, parts: list[SourceGroup]) -> GroupStatistics:
        first, usual = parts[0], self._usual(parts[0])
        if not (sound := [group for group in parts if group not in self._causes]):
            is_certain = first.can_be_judged and first not in self._in_doubt
            size, bias = (first.sample.size, first.sample.bias) if is_certain else (0, 0)
            aside = {"cycles_aside": (usual.cycles_aside + 1) * is_certain, "faulty_size": size}
            return usual.model_copy(update=aside | {"faulty_bias": bias, "cycles_absent": 0})
        rows: Indices = np.concatenate([group.rows for group in sound])
        sample = self._departures.sample(first.variable, rows) if sound[1:] else sound[0].sample
        size, bias = (sample.spread, 0.0) if sound[0] in self._rebiased else (sample.size, sample.bias)
        return GroupStatistics(
            sizes=with_newest(usual.sizes, round(size, 3)), biases=with_newest(usual.biases, round(bias, 3))
        )
