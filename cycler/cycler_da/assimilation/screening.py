"""Observation screening: innovations, bias correction, quality control, the fit of B, and thinning."""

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
from cycler_da.covariance.tuning.amplitude import limit_change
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

_NEAR_MISS = 0.85  # An unknown type this similar to a known type is taken for a misspelling.
_FALLBACK_ERROR = 0.1  # The σo of last resort, as a fraction of the field's standard deviation.
_STEADY_GROWTH = 1.25  # Innovations that grow by less than this factor count as steady.


class ScreeningResult(NamedTuple):
    """Holds every observation's QC flag, errors and background equivalent.

    `background` is H(xb) plus the bias that the VarBC `coefficients` give. `scales` are B's hyperparameters.
    """

    observer: Observer
    flags: QCFlags
    background: Array
    errors: Array
    background_errors: Array
    offsets: Array  # What superobbing adds to each observed value.
    scales: Hyperparameters
    bias: BiasModel
    coefficients: Coefficients
    fitted_scales: Hyperparameters  # B's fit to the innovations, before the limit that gives `scales`.
    findings: SourceFindings
    restarted_biases: list[BiasGroup]

    @property
    def corrected(self) -> Observations:
        """The observations to assimilate: superobbed, bias-corrected, and with their final σo."""
        table = self.observer.observations
        return table.replace(
            value=table.value + self.offsets - self.bias.of(self.coefficients), error=self.errors
        )


class Screening:
    """Decides which observations of one window are assimilated, and with what errors.

    `forecast` is the background through the window. `physics` holds the options of the built-in model's
    physics, if that model is used. `memory` holds the last cycle's VarBC coefficients.
    """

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
        self._forecast, self._background_error = forecast, errors
        self._at_analysis_time = Trajectory((window.time,), (forecast.at(window.time),))
        self.background = forecast if method.uses_observation_times else self._at_analysis_time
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
        """Screen the observations, and fit B's hyperparameters to their innovations.

        The order is: basic checks, the check of whole sources, bias correction, the fit of B, the background
        and buddy checks, and thinning. `previous` holds the last cycle's hyperparameters.
        """
        options = self._options
        with stages("innovations"):
            observer = self.observer(observations)
            surroundings = observer.surroundings(self.background)
            background = np.where(surroundings.covered, surroundings.equivalents, np.nan)
            errors = self.observation_errors(observations, surroundings)
            bias = self.bias(observer)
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
            background = background + bias.of(coefficients)
            innovations = observations.value - background
            thin = self._thinning(observations, innovations, surroundings)
            # B is fitted to a trial thinning, which resembles what will be assimilated. With any method, the
            # fit compares observations at their own times, because a timing error is no background error.
            trial_flags, fgat_innovations = flags, innovations
            if options.chosen_background_error.scale == "auto":
                trial_flags = copy.deepcopy(flags)
                thin(trial_flags)
                if not self._method.uses_observation_times and len(self._forecast.times) > 1:
                    fgat_innovations = (
                        observations.value - observer.equivalents(self._forecast) - bias.of(coefficients)
                    )
            # An innovation that is mostly its operator's error, or its bias, says little of B.
            is_indirect = observations.of_variable(*observables()) & ~surroundings.has_surface_field
            informative = trial_flags.used & ~is_indirect & ~observations.is_bogus & ~findings.doubtful
            sample = self._sample(observer, fgat_innovations, errors, informative, surroundings.pressure)
            fitted, background_errors = self._background_error.fit(sample, previous)
            scales = self._limit_change(fitted, findings)
            if scales != fitted:  # With no usable innovation, the fit only evaluates σb for these scales.
                background_errors = self._background_error.fit(
                    sample._replace(usable=informative & False), scales
                )[1]
            with_errors = Innovations(innovations, errors, background_errors)
            check_innovations(
                observations, with_errors, surroundings.pressure, options.quality_control, flags
            )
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
        """Check whole sources of observations against the background, and flag the faulty ones."""
        if not (self._checks_sources and len(departures.table)):
            return SourceFindings([], np.zeros(len(departures.table), bool), False, statistics)
        options = self._options.quality_control.source_check
        return SourceCheck(departures, self._space.geometry, options, statistics).run(flags)

    def _limit_change(self, fitted: Hyperparameters, findings: SourceFindings) -> Hyperparameters:
        """Limit how fast B's hyperparameters change, so that bad data cannot inflate B.

        The limit is lifted when independent groups of observations agree that the background is poor, and
        widened when the run has been without data.
        """
        statistics = findings.statistics
        # While the innovations keep their size, a change only moves variance between B's parts.
        if not self._checks_sources or findings.is_background_poor or findings.growth < _STEADY_GROWTH:
            return fitted
        return limit_change(fitted, statistics.scales, statistics.background_age)

    def observer(self, observations: Observations) -> Observer:
        """Build the observation operator H for these observations."""
        return observer_for(observations, self._space, self.operators)

    def bias(self, observer: Observer) -> BiasModel:
        """Build the VarBC bias model for the observations of `observer`."""
        return BiasModel(self._options.bias_correction, self._coefficients, observer, self.background)

    def for_retrieval(self, observations: Observations) -> Mask:
        """Return which observations go to a column retrieval. Physical initialisation takes only rain."""
        options = self._options.retrieval
        return observations.of_type(*options.types) & (
            observations.of_variable(*RAIN) | (options.method == "1dvar")
        )

    def _usable(self, observer: Observer) -> Mask:
        """Return which observations the method or a retrieval can use.

        Rain is unusable if the model has no moist physics, or if it comes from stations and `station_rain` is
        off.
        """
        table, options = observer.observations, self._options
        is_from_station = table.of_type(*LAND_TYPES, *MARINE_TYPES) & (
            not options.quality_control.station_rain
        )
        usable = self._method.can_use(observer, self.background, self._space) | self.for_retrieval(table)
        return usable & ~(table.of_variable(*RAIN) & (is_from_station | self._is_dry))

    def denied(self, observations: Observations) -> Observations:
        """Make the types on the deny list passive, and warn of unknown types in the config."""
        self._warn_of_unknown_types(observations)
        if not (denied := self._options.deny):
            return observations
        return observations.replace(passive=observations.passive | observations.of_type(*denied))

    def _warn_of_unknown_types(self, observations: Observations) -> None:
        options = self._options
        # Each key has the similarity to a known type at which a name gets a warning. Tables of errors and
        # thinning often hold types that one cycle lacks, so there only a near miss is reported.
        named: dict[str, tuple[Iterable[str], float]] = {
            "deny": (options.deny, 0),
            "observation_correlations": (options.observation_correlations, 0),
            "retrieval": (options.retrieval.types, 0),
            "bias_correction": (options.bias_correction.types, 0),
            "observation_errors": (options.observation_errors, _NEAR_MISS),
            "thinning.types": (options.thinning.types, _NEAR_MISS),
        }
        for key, (names, similarity) in named.items():
            for name in sorted(set(names) - KNOWN_TYPES):
                known = KNOWN_TYPES | set(observations.type.categories)
                if name not in known and difflib.get_close_matches(name, known, 1, similarity):
                    log.warning("%s: no observation has the type '%s'; %s", key, name, suggest(name, known))

    def observation_errors(self, observations: Observations, surroundings: Surroundings) -> Array:
        """Return each observation's σo.

        A variable with no table of errors takes the error of its user's operator, or else a fraction of its
        field's standard deviation.
        """
        errors = assign_errors(observations, surroundings, self._options.observation_errors)
        plugged, geometry = self._options.observation_operators, self._space.geometry
        for name, rows in rows_by_name(observations.variable, np.isnan(errors) & surroundings.supported):
            if name in plugged:
                errors[rows] = plugged[name].error
            elif name in geometry.rows:
                field = geometry.split(self._space.to_grid.apply(self._at_analysis_time.states[0]))[name]
                errors[rows] = _FALLBACK_ERROR * field.std() or 1.0
        return errors

    def unfitted(
        self, observations: Observations, previous: Hyperparameters
    ) -> tuple[Hyperparameters, Array]:
        """Return B's hyperparameters with no fit to these observations, and σb at each observation."""
        observer = self.observer(observations)
        zeros = np.zeros(len(observations))
        sample = self._sample(observer, zeros, observations.error, zeros > 0, observations.pressure)
        return self._background_error.fit(sample, previous)

    def _thinning(
        self, observations: Observations, innovations: Array, surroundings: Surroundings
    ) -> Callable[[QCFlags], Array]:
        """Return a function that thins the observations by their flags, and returns the superob offsets."""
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
        """Collect the innovations to which B's hyperparameters are fitted."""
        table = observer.observations
        return InnovationSample(
            innovations,
            errors,
            usable,
            table.variable,
            table.latitude,
            table.longitude,
            np.where(table.at_surface, np.nan, pressure),
            lambda space: observer.linearise(self.background, space, self._at_analysis_time.times),
            lambda: observer.jacobian(self.background),
        )
