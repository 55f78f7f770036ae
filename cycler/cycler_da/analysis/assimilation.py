"""From a background and a window's observations to an analysis, with a verdict on every value."""

import copy
import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cycler_da.analysis.method import Analysis, Problem, build_method
from cycler_da.analysis.options import AssimilationOptions
from cycler_da.base.arrays import Array, Mask
from cycler_da.base.errors import suggest
from cycler_da.base.stages import Stages
from cycler_da.covariance.covariance import Sample, Scales
from cycler_da.covariance.registry import ERROR_MODELS
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.models.model import Dynamics
from cycler_da.observations import thinning
from cycler_da.observations.errors import assign_errors
from cycler_da.observations.operators.observer import Observer, Surroundings
from cycler_da.observations.operators.plugged import plugged_operators
from cycler_da.observations.operators.registry import OPERATORS
from cycler_da.observations.options import USUAL_TYPES
from cycler_da.observations.quality.buddy import Innovations
from cycler_da.observations.quality.innovations import check_innovations
from cycler_da.observations.quality.screening import screen
from cycler_da.observations.quality.variational import LEAST_WEIGHT
from cycler_da.observations.status import Status, Verdicts
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_OF_SPREAD = 0.1


@dataclass(frozen=True)
class Feedback:
    """Every observed value, with the model's equivalents and what the analysis made of it."""

    observations: Observations
    verdicts: Verdicts
    errors: Array
    background_errors: Array
    background: Array
    analysis: Array
    weights: Array
    superob_offsets: Array


@dataclass(frozen=True)
class Outcome:
    analysis: Analysis
    feedback: Feedback
    scales: Scales
    problem: Problem


class Assimilation:
    """One window's work. `background` is the forecast through it. Only 4D-Var needs the `model`."""

    def __init__(
        self,
        options: AssimilationOptions,
        space: StateSpace,
        window: Window,
        background: Trajectory,
        model: Dynamics | None = None,
    ) -> None:
        self._options, self._space, self._window, self._forecast = options, space, window, background
        self._model, self.method = model, build_method(options.analysis)
        self._central = Trajectory((window.time,), (background.at(window.time),))
        self.background = background if self.method.at_own_times else self._central
        self._operators = OPERATORS | plugged_operators(options.observation_operators)
        truncations = [loop.truncation for loop in options.analysis.outer_loops]
        self._errors = ERROR_MODELS[type(space)](
            options.background_error, space, self._central.states[0], truncations, options.seed
        )

    def run(self, observations: Observations, previous: Scales, stages: Stages) -> Outcome:
        options, observations = self._options, self._denied(observations)
        with stages("innovations"):
            observer = self.observer(observations)
            surroundings = observer.surroundings(self.background)
            known = surroundings.covered
            background = np.where(known, observer.equivalents(self.background), np.nan)
            errors = self.observation_errors(observations, surroundings)
        thin = self._thinning(observations, observations.value - background, surroundings)
        with stages("quality_control"):
            verdicts = screen(observations, surroundings, options.quality_control)
            # B is fitted to values like those that it will meet, so to a trial thinning of them. It takes
            # them at their own times with any method, because an error of timing is not the background's.
            thin(trial := copy.deepcopy(verdicts))
            timely = background if self.method.at_own_times else observer.equivalents(self._forecast)
            sample = self._sample(
                observer, observations.value - timely, errors, trial.used, surroundings.pressure
            )
            scales, background_errors = self._errors.fit(sample, previous)
            innovations = Innovations(observations.value - background, errors, background_errors)
            check_innovations(
                observations, innovations, surroundings.pressure, options.quality_control, verdicts
            )
        with stages("thinning"):
            offsets = thin(verdicts)
        with stages("analysis"):
            if not self.method.assimilates:
                verdicts.mark(verdicts.used, Status.PASSIVE)
            used, weights = verdicts.used, np.zeros(len(observations))
            chosen = observations.replace(value=observations.value + offsets, error=errors)[used]
            problem = self.problem(chosen, innovations.background_errors[used], scales)
            analysis = self.method.analyse(problem, stages.progress)
            weights[used] = analysis.weights
            verdicts.reject(used & (weights < LEAST_WEIGHT), Status.VARIATIONAL_QC)
        with stages("innovations"):
            after = np.where(known, observer.equivalents(analysis.trajectory), np.nan)
        feedback = Feedback(
            observations, verdicts, errors, innovations.background_errors, background, after, weights, offsets
        )
        return Outcome(analysis, feedback, scales, problem)

    def _denied(self, observations: Observations) -> Observations:
        denied, known = self._options.deny, USUAL_TYPES | set(observations.type.categories)
        for name in sorted(set(denied) - known):
            log.warning("deny: no observation has the type '%s'; %s", name, suggest(name, known))
        passive = observations.passive | observations.of_type(*denied)
        return observations.replace(passive=passive) if denied else observations

    def observer(self, observations: Observations) -> Observer:
        return Observer(observations, self._space, self._operators)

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

    def problem(self, observations: Observations, background_errors: Array, scales: Scales) -> Problem:
        quality = self._options.quality_control
        return Problem(
            space=self._space,
            model=self._model,
            time=self._window.time,
            background=self.background,
            covariance=self._errors.covariance(scales),
            observer=self.observer(observations),
            values=observations.value,
            errors=observations.error,
            background_errors=background_errors,
            quality=quality.variational.model_copy(update={} if quality.enabled else {"enabled": False}),
        )

    def unfitted(self, observations: Observations, previous: Scales) -> Scales:
        """The scales that B has if none of these observations is allowed to change them."""
        nothing, observer = np.zeros(len(observations)), self.observer(observations)
        sample = self._sample(observer, nothing, observations.error, nothing > 0, observations.pressure)
        return self._errors.fit(sample, previous)[0]

    def _thinning(
        self, observations: Observations, innovations: Array, surroundings: Surroundings
    ) -> Callable[[Verdicts], Array]:
        options = self._options.thinning
        by_slot = self.method.four_dimensional if options.time == "auto" else options.time == "4d"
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
