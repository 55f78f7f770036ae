"""From a background and a window's observations to an analysis, with a verdict on every value."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cycler_da.analysis.method import Analysis, Problem, build_method
from cycler_da.analysis.options import AssimilationOptions
from cycler_da.base.arrays import Array, Mask
from cycler_da.base.stages import Stages
from cycler_da.base.streams import stream
from cycler_da.base.variables import HUMIDITIES
from cycler_da.covariance.amplitude import Amplitudes, fit_amplitudes
from cycler_da.covariance.covariance import Covariance, standard_deviations
from cycler_da.covariance.registry import COVARIANCES
from cycler_da.grids.space import Trajectory
from cycler_da.models.model import Model
from cycler_da.observations import thinning
from cycler_da.observations.errors import assign_errors
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.quality.buddy import Innovations
from cycler_da.observations.quality.innovations import check_innovations
from cycler_da.observations.quality.screening import screen
from cycler_da.observations.quality.variational import LEAST_WEIGHT
from cycler_da.observations.status import Status, Verdicts
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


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
    amplitudes: Amplitudes


class Assimilation:
    """One window's work. `background` is the forecast through it."""

    def __init__(
        self, options: AssimilationOptions, model: Model, window: Window, background: Trajectory
    ) -> None:
        self._options, self._model, self._window, self._forecast = options, model, window, background
        self.method = build_method(options.analysis)
        self._central = Trajectory((window.time,), (background.at(window.time),))
        self.background = background if self.method.at_own_times else self._central

    def run(self, observations: Observations, previous: Amplitudes, stages: Stages) -> Outcome:
        options = self._options
        with stages("innovations"):
            observer = Observer(observations, self._model.space)
            background = observer.equivalents(self.background)
            surroundings = observer.surroundings(self.background)
            errors = assign_errors(observations, surroundings, options.observation_errors)
        thin = self._thinning(observations, observations.value - background, surroundings.pressure)
        with stages("quality_control"):
            verdicts = screen(observations, surroundings, options.quality_control)
            # B is fitted to values like those that it will meet, so to a trial thinning of them. It takes
            # them at their own times with any method, because an error of timing is not the background's.
            thin(trial := copy.deepcopy(verdicts))
            timely = background if self.method.at_own_times else observer.equivalents(self._forecast)
            unscaled = Innovations(observations.value - timely, errors, self._background_errors(observer))
            amplitudes, background_errors = self._scale(observations, unscaled, trial.used, previous)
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
            problem = self.problem(chosen, innovations.background_errors[used], amplitudes)
            analysis = self.method.analyse(problem, stages.progress)
            weights[used] = analysis.weights
            verdicts.reject(used & (weights < LEAST_WEIGHT), Status.VARIATIONAL_QC)
        with stages("innovations"):
            after = observer.equivalents(analysis.trajectory)
        feedback = Feedback(
            observations, verdicts, errors, innovations.background_errors, background, after, weights, offsets
        )
        return Outcome(analysis, feedback, amplitudes)

    def problem(
        self, observations: Observations, background_errors: Array, amplitudes: Amplitudes
    ) -> Problem:
        quality = self._options.quality_control
        return Problem(
            model=self._model,
            time=self._window.time,
            background=self.background,
            covariance=self._covariance(amplitudes),
            observer=Observer(observations, self._model.space),
            values=observations.value,
            errors=observations.error,
            background_errors=background_errors,
            quality=quality.variational.model_copy(update={} if quality.enabled else {"enabled": False}),
        )

    def _thinning(
        self, observations: Observations, innovations: Array, pressure: Array
    ) -> Callable[[Verdicts], Array]:
        options = self._options.thinning
        by_slot = self.method.four_dimensional if options.time == "auto" else options.time == "4d"
        return functools.partial(
            thinning.thin, observations, innovations, pressure, self._window, by_slot, options
        )

    def _covariance(self, amplitudes: Amplitudes) -> Covariance:
        space = self._model.space
        finest = max(loop.truncation or space.truncation for loop in self._options.analysis.outer_loops)
        return COVARIANCES[type(space)](
            self._options.background_error, space, self._central.states[0], finest, amplitudes
        )

    def _background_errors(self, observer: Observer) -> Array:
        """σb at each observation, at `scale: 1`. Every cycle draws the same samples, lest it jitter."""
        covariance = self._covariance(Amplitudes())
        observe = observer.linearise(self.background, covariance.space, self._central.times)
        return standard_deviations(
            observe @ covariance.square_root, stream(self._options.seed, "background errors")
        )

    def _scale(
        self, observations: Observations, unscaled: Innovations, usable: Mask, previous: Amplitudes
    ) -> tuple[Amplitudes, Array]:
        """B's amplitudes for this window, and σb scaled by them."""
        scale, humid = self._options.background_error.scale, observations.of_variable(*HUMIDITIES)
        if scale == "auto":
            values, errors, spreads = (column[usable] for column in unscaled)
            latitude = observations.latitude[usable]
            amplitudes = fit_amplitudes(values, errors, spreads, latitude, humid[usable], previous)
        else:
            amplitudes = Amplitudes(scale, scale, scale, scale)
        factor = np.where(humid, amplitudes.humidity, amplitudes.at(observations.latitude))
        return amplitudes, factor * unscaled.background_errors
