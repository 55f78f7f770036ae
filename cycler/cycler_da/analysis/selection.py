"""What comes before the analysis: innovations, bias, quality control and thinning."""

import copy
import difflib
import functools
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cycler_da.analysis.method import Method
from cycler_da.analysis.options import AssimilationOptions
from cycler_da.base.arrays import Array, Mask
from cycler_da.base.errors import suggest
from cycler_da.base.stages import Stages
from cycler_da.base.variables import RAIN
from cycler_da.covariance.amplitude import held_back
from cycler_da.covariance.covariance import ErrorModel, Sample, Scales
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.observations import thinning
from cycler_da.observations.bias import BiasModel, Coefficients, Group, known_coefficients
from cycler_da.observations.errors import assign_errors
from cycler_da.observations.operators import rain
from cycler_da.observations.operators.observable import Operator
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.plugged import plugged_operators
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.operators.registry import observables
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.options import USUAL_TYPES
from cycler_da.observations.quality.buddy import Innovations
from cycler_da.observations.quality.innovations import check_innovations
from cycler_da.observations.quality.running_statistics import RunningStatistics
from cycler_da.observations.quality.screening import screen
from cycler_da.observations.quality.source_check import SourceCheck, SourceFindings
from cycler_da.observations.quality.source_groups import Departures
from cycler_da.observations.status import Status, Verdicts
from cycler_da.observations.table import LAND_TYPES, MARINE_TYPES, Observations, rows_by_name
from cycler_da.observations.window import Window
from cycler_da.physics.options import PhysicsOptions

log = logging.getLogger(__name__)

_NEAR_MISS = 0.85

_OF_SPREAD = 0.1
_STEADY_GROWTH = 1.25


class Selection(NamedTuple):
    """A verdict on every value. The `background` includes its bias, by these `coefficients`."""

    observer: Observer
    verdicts: Verdicts
    background: Array
    errors: Array
    background_errors: Array
    offsets: Array  # What superobservations add.
    scales: Scales
    bias: BiasModel
    coefficients: Coefficients
    fitted_scales: Scales  # What the innovations call for, where `scales` may have been held back.
    findings: SourceFindings
    restarted_biases: list[Group]

    @property
    def corrected(self) -> Observations:
        """The values as an analysis should take them."""
        table = self.observer.observations
        return table.replace(
            value=table.value + self.offsets - self.bias.of(self.coefficients), error=self.errors
        )


class Selector:
    """`forecast` is the background through the window, and `physics` its model's, if that is the built-in."""

    def __init__(
        self,
        options: AssimilationOptions,
        method: Method,
        space: StateSpace,
        window: Window,
        forecast: Trajectory,
        errors: ErrorModel,
        physics: PhysicsOptions | None,
        memory: Mapping[str, Array],
    ) -> None:
        self._options, self._method, self._space, self._window = options, method, space, window
        self._forecast, self._errors = forecast, errors
        self._central = Trajectory((window.time,), (forecast.at(window.time),))
        self.background = forecast if method.at_own_times else self._central
        self.operators: dict[str, Operator] = dict(rain.operators(physics)) if physics else {}
        self.operators |= plugged_operators(options.observation_operators)
        self._is_dry = bool(physics and physics.enabled.keys().isdisjoint(rain.MOIST))
        self._coefficients = known_coefficients(options.bias_correction, memory)

    def select(
        self, observations: Observations, previous: Scales, stages: Stages, statistics: RunningStatistics
    ) -> Selection:
        options = self._options
        with stages("innovations"):
            observer = self.observer(observations)
            surroundings = observer.surroundings(self.background)
            background = np.where(surroundings.covered, surroundings.equivalents, np.nan)
            errors, bias = self.observation_errors(observations, surroundings), self.bias(observer)
        with stages("quality_control"):
            verdicts = screen(observations, surroundings, options.quality_control)
            verdicts.mark(verdicts.used & ~self._usable(observer), Status.PASSIVE)
            uncorrected = observations.value - background
            correction = bias.of(bias.first_guess(uncorrected, errors, verdicts.accepted))
            departures = Departures(
                observations,
                background + correction,
                correction,
                errors,
                surroundings.pressure,
                verdicts.used,
            )
            findings = self._check_sources(departures, verdicts, statistics)
            if restarted := bias.outdated(uncorrected, errors, verdicts.accepted):
                self._coefficients = {k: v for k, v in self._coefficients.items() if k not in restarted}
                bias = self.bias(observer)
            coefficients = bias.first_guess(uncorrected, errors, verdicts.accepted)
            innovations = observations.value - (background := background + bias.of(coefficients))
            thin = self._thinning(observations, innovations, surroundings)
            # B is fitted to values like those that it will meet, so to a trial thinning of them. It takes
            # them at their own times with any method, because an error of timing is not the background's.
            trial, timely = verdicts, innovations
            if options.chosen_background_error.scale == "auto":
                thin(trial := copy.deepcopy(verdicts))
                if not self._method.at_own_times and len(self._forecast.times) > 1:
                    timely = observations.value - observer.equivalents(self._forecast) - bias.of(coefficients)
            # An innovation that is mostly its operator's error, or its bias, says little of B.
            is_indirect = observations.of_variable(*observables()) & ~surroundings.own_field
            telling = trial.used & ~is_indirect & ~observations.is_bogus & ~findings.doubtful
            sample = self._sample(observer, timely, errors, telling, surroundings.pressure)
            fitted, background_errors = self._errors.fit(sample, previous)
            if (scales := self._within_reason(fitted, findings)) != fitted:
                background_errors = self._errors.fit(sample._replace(usable=telling & False), scales)[1]
            sizes = Innovations(innovations, errors, background_errors)
            check_innovations(observations, sizes, surroundings.pressure, options.quality_control, verdicts)
        with stages("thinning"):
            offsets = thin(verdicts)
        if not self._method.assimilates:
            verdicts.mark(verdicts.used, Status.PASSIVE)
        return Selection(
            observer, verdicts, background, errors, background_errors, offsets, scales, bias, coefficients,
            fitted, findings, restarted,
        )  # fmt: skip

    @property
    def _checks_sources(self) -> bool:
        quality = self._options.quality_control
        return quality.enabled and quality.source_check.enabled and self._method.assimilates

    def _check_sources(
        self, departures: Departures, verdicts: Verdicts, statistics: RunningStatistics
    ) -> SourceFindings:
        if not (self._checks_sources and len(departures.table)):
            return SourceFindings([], np.zeros(len(departures.table), bool), False, statistics)
        options = self._options.quality_control.source_check
        return SourceCheck(departures, self._space.geometry, options, statistics).run(verdicts)

    def _within_reason(self, fitted: Scales, findings: SourceFindings) -> Scales:
        """B may change only so fast, unless the run has been without data or independent groups agree."""
        statistics = findings.statistics
        # While the innovations keep their size, a change only moves variance between B's parts.
        if not self._checks_sources or findings.is_background_poor or findings.growth < _STEADY_GROWTH:
            return fitted
        return held_back(fitted, statistics.scales, statistics.background_age)

    def observer(self, observations: Observations) -> Observer:
        return observer_for(observations, self._space, self.operators)

    def bias(self, observer: Observer) -> BiasModel:
        return BiasModel(self._options.bias_correction, self._coefficients, observer, self.background)

    def by_columns(self, observations: Observations) -> Mask:
        """Those for a retrieval. Physical initialisation leaves all but rain to the analysis."""
        options = self._options.retrieval
        return observations.of_type(*options.types) & (
            observations.of_variable(*RAIN) | (options.method == "1dvar")
        )

    def _usable(self, observer: Observer) -> Mask:
        table, options = observer.observations, self._options
        is_stations = table.of_type(*LAND_TYPES, *MARINE_TYPES) & (not options.quality_control.station_rain)
        usable = self._method.can_use(observer, self.background, self._space) | self.by_columns(table)
        return usable & ~(table.of_variable(*RAIN) & (is_stations | self._is_dry))

    def denied(self, observations: Observations) -> Observations:
        self._warn_of_unknown_types(observations)
        if not (denied := self._options.deny):
            return observations
        return observations.replace(passive=observations.passive | observations.of_type(*denied))

    def _warn_of_unknown_types(self, observations: Observations) -> None:
        options = self._options
        # Each with how like a known type a name must be. Tables often hold types that one cycle lacks.
        named: dict[str, tuple[Iterable[str], float]] = {
            "deny": (options.deny, 0),
            "observation_correlations": (options.observation_correlations, 0),
            "retrieval": (options.retrieval.types, 0),
            "bias_correction": (options.bias_correction.types, 0),
            "observation_errors": (options.observation_errors, _NEAR_MISS),
            "thinning.types": (options.thinning.types, _NEAR_MISS),
        }
        for key, (names, likeness) in named.items():
            for name in sorted(set(names) - USUAL_TYPES):
                known = USUAL_TYPES | set(observations.type.categories)
                if name not in known and difflib.get_close_matches(name, known, 1, likeness):
                    log.warning("%s: no observation has the type '%s'; %s", key, name, suggest(name, known))

    def observation_errors(self, observations: Observations, surroundings: Surroundings) -> Array:
        """A variable with no table of errors takes its operator's, or else a share of its field's spread."""
        errors = assign_errors(observations, surroundings, self._options.observation_errors)
        plugged, geometry = self._options.observation_operators, self._space.geometry
        for name, rows in rows_by_name(observations.variable, np.isnan(errors) & surroundings.supported):
            if name in plugged:
                errors[rows] = plugged[name].error
            elif name in geometry.rows:
                field = geometry.split(self._space.to_grid.apply(self._central.states[0]))[name]
                errors[rows] = _OF_SPREAD * field.std() or 1.0
        return errors

    def unfitted(self, observations: Observations, previous: Scales) -> tuple[Scales, Array]:
        """B's scales if none of these observations is allowed to change them, and σb at each."""
        nothing, observer = np.zeros(len(observations)), self.observer(observations)
        sample = self._sample(observer, nothing, observations.error, nothing > 0, observations.pressure)
        return self._errors.fit(sample, previous)

    def _thinning(
        self, observations: Observations, innovations: Array, surroundings: Surroundings
    ) -> Callable[[Verdicts], Array]:
        options = self._options.thinning
        by_slot = self._method.four_dimensional if options.time == "auto" else options.time == "4d"
        return functools.partial(
            thinning.thin,
            observations,
            innovations,
            surroundings.pressure,
            self._window,
            by_slot,
            options,
            own_field=surroundings.own_field,
        )

    def _sample(
        self, observer: Observer, innovations: Array, errors: Array, usable: Mask, pressure: Array
    ) -> Sample:
        table = observer.observations
        return Sample(
            innovations,
            errors,
            usable,
            table.variable,
            table.latitude,
            table.longitude,
            np.where(table.at_surface, np.nan, pressure),
            lambda space: observer.linearise(self.background, space, self._central.times),
            lambda: observer.slopes(self.background),
        )
