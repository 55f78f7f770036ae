"""From a background and a window's observations to an analysis, with a verdict on every value."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cycler_da.assimilation.screening import Screening, ScreeningResult
from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.covariance import BackgroundErrorModel, Covariance, Hyperparameters
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.registry import error_model
from cycler_da.covariance.transforms import Transformed, check_transforms
from cycler_da.methods.ensemble import update as companion
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.ensemble.options import HybridOptions
from cycler_da.methods.method import Analysis, AnalysisProblem, CycleState, Method, build_method
from cycler_da.methods.options import AssimilationOptions
from cycler_da.methods.retrieval.physical_initialisation import initialised
from cycler_da.methods.retrieval.retrievals import retrieve
from cycler_da.models.model import Dynamics, has_physics
from cycler_da.observations.bias.varbc import Coefficients, Group, as_memory
from cycler_da.observations.correlations import correlations
from cycler_da.observations.cyclones.bogus import bogus
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.options import VariationalOptions
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.observations.screening.sources.source_check import SourceFindings
from cycler_da.observations.screening.varqc import LEAST_WEIGHT
from cycler_da.observations.status import QCFlags, Status
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


@dataclass(frozen=True)
class Feedback:
    """Every observed value, with the model's equivalents and what the analysis made of it."""

    observations: Observations
    flags: QCFlags
    errors: Array
    background_errors: Array
    background: Array
    analysis: Array
    weights: Array
    superob_offsets: Array
    background_bias: Array  # What the equivalents include of the bias correction.
    analysis_bias: Array


@dataclass(frozen=True)
class AnalysisResult:
    analysis: Analysis
    feedback: Feedback
    scales: Hyperparameters
    problem: AnalysisProblem
    coefficients: Coefficients
    retrievals: xr.Dataset | None
    fitted_scales: Hyperparameters  # What the innovations call for, where `scales` may have been held back.
    findings: SourceFindings
    restarted_biases: list[Group]
    members: companion.AnalysedEnsemble | None = None


def checked_method(options: AssimilationOptions, space: StateSpace) -> Method:
    """It raises if the options cannot work on such a state."""
    (method := build_method(options.analysis)).check(space)
    check_transforms(options.chosen_background_error.transforms, space)
    return method


class Assimilation:
    """One window's work. `background` is the forecast through it. Only some methods need the `model`."""

    def __init__(
        self,
        options: AssimilationOptions,
        space: StateSpace,
        window: Window,
        background: Trajectory,
        model: Dynamics | None = None,
        carried: CycleState | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        self._options, self._space, self._window = options, space, window
        self._model, self._carried, self._ensemble = model, carried or CycleState(), ensemble
        self.method = checked_method(options, space)
        if options.analysis.ensemble and not ensemble:
            raise InputError(
                f"{options.analysis.ensemble_key}: needs members; give their files to `cycler analyse "
                "--ensemble`, or use `cycler run`, which makes them"
            )
        self._central = Trajectory((window.time,), (background.at(window.time),))
        self._errors = self._error_model(options.chosen_background_error)
        physics = model.physics if has_physics(model) else None
        self.selector = Screening(
            options, self.method, space, window, background, self._errors, physics, self._carried.memory
        )
        self.background, self._operators = self.selector.background, self.selector.operators

    def _error_model(self, options: BackgroundErrorOptions) -> BackgroundErrorModel:
        analysis = self._options.analysis
        truncations = (
            [loop.truncation for loop in analysis.outer_loops]
            if analysis.method_options.is_variational
            else [None]
        )
        return error_model(options, self._space, self._central.states[0], truncations, self._options.seed)

    def run(
        self,
        observations: Observations,
        previous: Hyperparameters,
        stages: Stages,
        statistics: RunningStatistics | None = None,
    ) -> AnalysisResult:
        statistics = statistics or RunningStatistics()
        observations = self.selector.denied(Observations.concatenate([observations, *self._cyclones()]))
        observations, profiles = self._with_retrievals(observations, previous, stages, statistics)
        selection = self.selector.select(observations, previous, stages, statistics)
        flags, scales, background_errors = (
            selection.flags,
            selection.scales,
            selection.background_errors,
        )
        flags.mark(flags.used & self.selector.by_columns(observations), Status.RETRIEVED)
        used, accepted, weights, seen = flags.used, flags.accepted, np.zeros(len(observations)), None
        chosen = (corrected := selection.corrected)[used]
        observer = selection.observer.of(np.flatnonzero(used), chosen)
        if self._ensemble:
            with stages("ensemble"):
                if self._ensemble.is_new:
                    self.fit_ensemble(
                        chosen, (observations.value + selection.offsets - selection.background)[used]
                    )
                if self._ensemble.space is self._space:
                    everyone = selection.observer.of(np.flatnonzero(accepted))
                    seen = companion.equivalents(self._ensemble, everyone)
                else:
                    seen = self.member_equivalents(observations[accepted])
        with stages("analysis"):
            of_used = None if seen is None else seen[:, used[accepted]]
            problem = self.problem(chosen, background_errors[used], scales, of_used, observer)
            analysis = self.method.analyse(problem, stages.progress)
            weights[used] = analysis.weights
            if analysis.background_errors is not None:
                background_errors[used] = analysis.background_errors
            flags.reject(used & (weights < LEAST_WEIGHT), Status.VARIATIONAL_QC)
            analysis = self._initialised(analysis, corrected[flags.codes == Status.RETRIEVED])
        with stages("innovations"):
            feedback, coefficients = _feedback(selection, analysis, weights)
        memory = {**analysis.carried.memory, **as_memory(coefficients)}
        analysis = replace(analysis, carried=analysis.carried._replace(memory=memory))
        checked = selection.fitted_scales, selection.findings, selection.restarted_biases
        outcome = AnalysisResult(analysis, feedback, scales, problem, coefficients, profiles, *checked)
        if not (self._ensemble and seen is not None):
            return outcome
        with stages("ensemble"):
            members = self._update(self._ensemble, scales)(problem, analysis, stages.progress)
        before, seen = self._ensemble.at(self._window.time), seen[:, flags.accepted[accepted]]
        return replace(
            outcome, members=companion.AnalysedEnsemble(self._ensemble.space, before, members, seen)
        )

    def _cyclones(self) -> list[Observations]:
        def environment(table: Observations) -> Array:
            around = self.selector.observer(table).surroundings(self.background)
            return np.where(around.covered, around.equivalents, np.nan)

        due = (own for own in self._options.cyclones if self._window.holds(np.array(own.time, "M8[s]")))
        return [bogus(own, self._space.geometry.grid.spacing, environment) for own in due]

    def _with_retrievals(
        self,
        observations: Observations,
        previous: Hyperparameters,
        stages: Stages,
        statistics: RunningStatistics,
    ) -> tuple[Observations, xr.Dataset | None]:
        options = self._options.retrieval
        if options.method != "1dvar" or not (wanted := observations.of_type(*options.types)).any():
            return observations, None
        selection = self.selector.select(observations[wanted], previous, stages, statistics)
        if not len(table := selection.corrected[selection.flags.used]):
            return observations, None
        with stages("retrieval"):
            found = retrieve(table, self.selector.observer, self._space, self.background, options)
        return Observations.concatenate([observations, found.observations]), found.profiles

    def _initialised(self, analysis: Analysis, rain: Observations) -> Analysis:
        options = self._options.retrieval
        if options.method != "physical_initialisation" or not len(rain):
            return analysis
        adjusted = initialised(rain, self.selector.observer, self._space, analysis.trajectory, options)
        return replace(analysis, trajectory=adjusted)

    def fit_ensemble(self, observations: Observations, innovations: Array) -> None:
        assert self._ensemble
        observer = observer_for(observations, self._ensemble.space, self._operators)
        self._ensemble = companion.fitted(self._ensemble, observer, innovations, observations.error)

    def member_equivalents(self, observations: Observations) -> Array:
        assert self._ensemble
        return companion.equivalents(
            self._ensemble, observer_for(observations, self._ensemble.space, self._operators)
        )

    def _update(self, ensemble: Ensemble, scales: Hyperparameters) -> companion.EnsembleUpdate:
        options, space = self._options, ensemble.space
        mean = ensemble.at(self._window.time).mean(axis=0)

        def static(truncations: list[int | None]) -> Covariance:
            own = [min(given or space.truncation, space.truncation) for given in truncations]
            return error_model(options.chosen_background_error, space, mean, own, options.seed).covariance(
                scales
            )

        return companion.EnsembleUpdate(
            options.analysis, static, lambda table: observer_for(table, space, self._operators)
        )

    def problem(
        self,
        observations: Observations,
        background_errors: Array,
        scales: Hyperparameters,
        seen: Array | None = None,
        observer: Observer | None = None,
    ) -> AnalysisProblem:
        """The members' equivalents are `seen`. They and the `observer` may be known already."""
        if self._ensemble and seen is None:
            seen = self.member_equivalents(observations)
        options, observer, correlated = self._options, observer or self.selector.observer(observations), None
        quality, model_error = (
            options.quality_control,
            getattr(options.analysis.method_options, "model_error", None),
        )
        if options.observation_correlations and len(observations):
            pressure = observer.surroundings(self.background).pressure
            correlated = correlations(observations, pressure, options.observation_correlations)
        return AnalysisProblem(
            space=self._space,
            model=self._model,
            time=self._window.time,
            background=self.background,
            covariance=self._covariance(scales),
            observer=observer,
            values=observations.value,
            errors=observations.error,
            background_errors=background_errors,
            quality=quality.variational if quality.enabled else VariationalOptions(enabled=False),
            correlations=correlated,
            model_error=model_error and self._error_model(model_error).covariance({}),
            structure=functools.partial(self._errors.structure, scales),
            carried=self._carried,
            ensemble=self._ensemble,
            member_equivalents=seen,
            seed=options.seed,
            bias=self.selector.bias(observer).square_root(observations.error)
            if options.analysis.method_options.is_variational
            else None,
        )

    def _covariance(self, scales: Hyperparameters) -> Covariance:
        transforms = self._options.chosen_background_error.transforms
        valid = self.background if self.method.four_dimensional else self._central
        if self._ensemble and isinstance(own := self._options.analysis.ensemble, HybridOptions):
            time = valid.times[0] if self._options.analysis.method_options.needs_model else self._window.time
            return companion.hybrid(
                self._errors.covariance(scales), self._ensemble, own, time, self._options.seed
            )
        if not (transforms and self._options.analysis.method_options.is_variational):
            return self._errors.covariance(scales)
        return Transformed(self._errors.covariance(scales, True), transforms, self._space, valid.states[0])


def _feedback(
    selection: ScreeningResult, analysis: Analysis, weights: Array
) -> tuple[Feedback, Coefficients]:
    """With the bias's coefficients as analysed. Those of a group that is not used follow the analysis too."""
    observer, flags, bias, guess = (
        selection.observer,
        selection.flags,
        selection.bias,
        selection.coefficients,
    )
    after = np.where(np.isnan(selection.background), np.nan, observer.equivalents(analysis.trajectory))
    counted = weights.copy()
    for rows in bias.groups.values():
        if not weights[rows].any():
            counted[rows] = np.isin(flags.codes[rows], (Status.PASSIVE, Status.RETRIEVED))
    coefficients = bias.analysed(guess, selection.corrected.value - after, selection.errors, counted)
    biases = bias.of(guess), bias.of(coefficients)
    errors, equivalents = (
        (selection.errors, selection.background_errors),
        (selection.background, after + biases[1]),
    )
    return Feedback(
        observer.observations, flags, *errors, *equivalents, weights, selection.offsets, *biases
    ), coefficients
