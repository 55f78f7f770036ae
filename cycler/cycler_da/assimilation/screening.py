"""What comes before the analysis: innovations, bias, quality control and thinning."""

import copy
import difflib
import functools
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.errors import suggest
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.variables import RAIN
from cycler_da.covariance.covariance import BackgroundErrorModel, Hyperparameters, InnovationSample
from cycler_da.covariance.tuning.amplitude import held_back
from cycler_da.methods.method import AnalysisMethod
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.observations.bias.varbc import BiasGroup, BiasModel, Coefficients, carried_coefficients
from cycler_da.observations.errors import assign_errors
from cycler_da.observations.operators.observable import Operator
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.plugged import plugged_operators
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.operators.registry import observables
from cycler_da.observations.operators.remote import rain
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.options import KNOWN_TYPES
from cycler_da.observations.screening import thinning
from cycler_da.observations.screening.background_check import check_innovations
from cycler_da.observations.screening.basic_checks import screen
from cycler_da.observations.screening.buddy import Innovations
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.observations.screening.sources.source_check import SourceCheck, SourceFindings
from cycler_da.observations.screening.sources.source_groups import Departures
from cycler_da.observations.status import QCFlags, Status
from cycler_da.observations.table import LAND_TYPES, MARINE_TYPES, Observations, rows_by_name
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_NEAR_MISS = 0.85

_OF_SPREAD = 0.1
_STEADY_GROWTH = 1.25


class ScreeningResult(NamedTuple):
    """A verdict on every value. The `background` includes its bias, by these `coefficients`."""

    observer: Observer
    flags: QCFlags
    background: Array
    errors: Array
    background_errors: Array
    offsets: Array  # What superobservations add.
    scales: Hyperparameters
    bias: BiasModel
    coefficients: Coefficients
    fitted_scales: Hyperparameters  # What the innovations call for, where `scales` may have been held back.
    findings: SourceFindings
    restarted_biases: list[BiasGroup]

    @property
    def corrected(self) -> Observations:
        """The values as an analysis should take them."""
        table = self.observer.observations
        return table.replace(
            value=table.value + self.offsets - self.bias.of(self.coefficients), error=self.errors
        )


class Screening:
    """`forecast` is the background through the window, and `physics` its model's, if that is the built-in."""

    def __init__(
        self,
        options: AssimilationOptions,
        method: AnalysisMethod,
        space: StateSpace,
        window: Window,
        forecast: Trajectory,
        errors: BackgroundErrorModel,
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
        self._coefficients = carried_coefficients(options.bias_correction, memory)

    def select(
        self,
        observations: Observations,
        previous: Hyperparameters,
        stages: Stages,
        statistics: RunningStatistics,
    ) -> ScreeningResult:
        options = self._options
        with stages("innovations"):
            observer = self.observer(observations)
            surroundings = observer.surroundings(self.background)
            background = np.where(surroundings.covered, surroundings.equivalents, np.nan)
            errors, bias = self.observation_errors(observations, surroundings), self.bias(observer)
        with stages("quality_control"):
            flags = screen(observations, surroundings, options.quality_control)
            flags.mark(flags.used & ~self._usable(observer), Status.PASSIVE)
            uncorrected = observations.value - background
            correction = bias.of(bias.first_guess(uncorrected, errors, flags.accepted))
            departures = Departures(
                observations,
                background + correction,
                correction,
                errors,
                surroundings.pressure,
                flags.used,
            )
            findings = self._check_sources(departures, flags, statistics)
            if restarted := bias.outdated(uncorrected, errors, flags.accepted):
                self._coefficients = {k: v for k, v in self._coefficients.items() if k not in restarted}
                bias = self.bias(observer)
            coefficients = bias.first_guess(uncorrected, errors, flags.accepted)
            innovations = observations.value - (background := background + bias.of(coefficients))
            thin = self._thinning(observations, innovations, surroundings)
            # B is fitted to values like those that it will meet, so to a trial thinning of them. It takes
            # them at their own times with any method, because an error of timing is not the background's.
            trial, timely = flags, innovations
            if options.chosen_background_error.scale == "auto":
                thin(trial := copy.deepcopy(flags))
                if not self._method.at_own_times and len(self._forecast.times) > 1:
                    timely = observations.value - observer.equivalents(self._forecast) - bias.of(coefficients)
            # An innovation that is mostly its operator's error, or its bias, says little of B.
            is_indirect = observations.of_variable(*observables()) & ~surroundings.has_surface_field
            telling = trial.used & ~is_indirect & ~observations.is_bogus & ~findings.doubtful
            sample = self._sample(observer, timely, errors, telling, surroundings.pressure)
            fitted, background_errors = self._errors.fit(sample, previous)
            if (scales := self._within_reason(fitted, findings)) != fitted:
                background_errors = self._errors.fit(sample._replace(usable=telling & False), scales)[1]
            sizes = Innovations(innovations, errors, background_errors)
            check_innovations(observations, sizes, surroundings.pressure, options.quality_control, flags)
        with stages("thinning"):
            offsets = thin(flags)
        if not self._method.assimilates:
            flags.mark(flags.used, Status.PASSIVE)
        return ScreeningResult(
            observer, flags, background, errors, background_errors, offsets, scales, bias, coefficients,
            fitted, findings, restarted,
        )  # fmt: skip

    @property
    def _checks_sources(self) -> bool:
        quality = self._options.quality_control
        return quality.enabled and quality.source_check.enabled and self._method.assimilates

    def _check_sources(
        self, departures: Departures, flags: QCFlags, statistics: RunningStatistics
    ) -> SourceFindings:
        if not (self._checks_sources and len(departures.table)):
            return SourceFindings([], np.zeros(len(departures.table), bool), False, statistics)
        options = self._options.quality_control.source_check
        return SourceCheck(departures, self._space.geometry, options, statistics).run(flags)

    def _within_reason(self, fitted: Hyperparameters, findings: SourceFindings) -> Hyperparameters:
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
            for name in sorted(set(names) - KNOWN_TYPES):
                known = KNOWN_TYPES | set(observations.type.categories)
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

    def unfitted(
        self, observations: Observations, previous: Hyperparameters
    ) -> tuple[Hyperparameters, Array]:
        """B's scales if none of these observations is allowed to change them, and σb at each."""
        nothing, observer = np.zeros(len(observations)), self.observer(observations)
        sample = self._sample(observer, nothing, observations.error, nothing > 0, observations.pressure)
        return self._errors.fit(sample, previous)

    def _thinning(
        self, observations: Observations, innovations: Array, surroundings: Surroundings
    ) -> Callable[[QCFlags], Array]:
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
            has_surface_field=surroundings.has_surface_field,
        )

    def _sample(
        self, observer: Observer, innovations: Array, errors: Array, usable: Mask, pressure: Array
    ) -> InnovationSample:
        table = observer.observations
        return InnovationSample(
            innovations,
            errors,
            usable,
            table.variable,
            table.latitude,
            table.longitude,
            np.where(table.at_surface, np.nan, pressure),
            lambda space: observer.linearise(self.background, space, self._central.times),
            lambda: observer.jacobian(self.background),
        )
