"""Turns a background and a window's observations into an analysis, with a status for every observation."""

import functools

import numpy as np

from cycler_da.assimilation.results import AnalysisResult, Feedback
from cycler_da.assimilation.screening import Screening, ScreeningResult
from cycler_da.assimilation.steps.cyclones import BogusCyclones
from cycler_da.assimilation.steps.ensemble import EnsembleStep
from cycler_da.assimilation.steps.retrievals import ColumnRetrievals
from cycler_da.assimilation.steps.step import AssimilationStep, StepContext
from cycler_da.assimilation.steps.varbc import VarBC
from cycler_da.core.arrays import Array
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.covariance import BackgroundErrorModel, FactoredCovariance, Hyperparameters
from cycler_da.covariance.ensemble.variances_of_the_day import with_deviations
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.registry import error_model
from cycler_da.covariance.transforms import ControlTransform, Transformed, check_transforms
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, CycleState, build_method
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.linear import linear_model
from cycler_da.models.model import ForecastModel, has_physics
from cycler_da.observations.correlations import correlations
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.options import VarQCOptions
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.observations.screening.varqc import LEAST_WEIGHT
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window

# The optional parts, in the order in which each of their hooks is called.
STEPS: tuple[type[AssimilationStep], ...] = (BogusCyclones, ColumnRetrievals, VarBC, EnsembleStep)


def checked_method(options: AssimilationOptions, space: StateSpace) -> AnalysisMethod:
    """Construct the configured method, and raise if the options cannot work on states in this space."""
    method = build_method(options.analysis)
    method.check(space)
    check_transforms(options.chosen_background_error.transforms, space)
    return method


class Assimilation:
    """Assimilates one window: screening, the optional steps, the method, and the feedback.

    `background` is the forecast through the window. Only some methods need the `model` or an `ensemble`.
    """

    def __init__(
        self,
        options: AssimilationOptions,
        space: StateSpace,
        window: Window,
        background: Trajectory,
        model: ForecastModel | None = None,
        carried: CycleState | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        self._options, self._space, self.window = options, space, window
        self._model, self._carried = model, carried or CycleState()
        self.method = checked_method(options, space)
        self._at_analysis_time = background.at(window.time)
        self._background_error = self._error_model(options.chosen_background_error)
        physics = model.physics if has_physics(model) else None
        self.screening = Screening(
            options,
            self.method,
            space,
            window,
            background,
            self._background_error,
            physics,
            self._carried.memory,
        )
        self.background = self.screening.background
        context = StepContext(options, space, window, self.screening, ensemble)
        self.steps = [step(context) for step in STEPS if step.applies(options)]

    def run(
        self,
        observations: Observations,
        previous: Hyperparameters,
        stages: Stages,
        statistics: RunningStatistics | None = None,
    ) -> AnalysisResult:
        """Screen the observations, make the analysis, and compare it with the observations.

        `previous` holds the last cycle's hyperparameters of B, and `statistics` the running statistics of the
        observation sources. `stages` times each stage and reports progress.
        """
        screen = functools.partial(
            self.screening.select,
            previous=previous,
            stages=stages,
            statistics=statistics or RunningStatistics(),
        )
        observations = self.screening.denied(observations)
        for step in self.steps:
            observations = step.observations(observations, screen, stages)
        screened = screen(observations)
        for step in self.steps:
            step.screened(screened, stages)
        with stages("analysis"):
            used = screened.flags.used
            table = screened.corrected[used]
            observer = screened.observer.of(np.flatnonzero(used), table)
            problem = self.problem(table, screened.background_errors[used], screened.scales, observer)
            analysis = self.method.analyse(problem, stages.progress)
            for step in self.steps:
                analysis = step.analysis(analysis, screened)
        with stages("innovations"):
            feedback = _feedback(screened, analysis)
        result = AnalysisResult(
            analysis, feedback, problem, screened.scales, screened.fitted_scales, screened.findings
        )
        for step in self.steps:
            result = step.result(result, screened, stages)
        return result

    def problem(
        self,
        observations: Observations,
        background_errors: Array,
        scales: Hyperparameters,
        observer: Observer | None = None,
    ) -> AnalysisProblem:
        """Build the analysis problem for all these observations, with no screening.

        `scales` are B's hyperparameters. Pass the observations' `observer` if it has been built already.
        """
        options = self._options
        observer = observer or self.screening.observer(observations)
        correlated = None
        quality = options.quality_control
        model_error = getattr(options.analysis.method_options, "model_error", None)
        if options.observation_correlations and len(observations):
            pressure = observer.surroundings(self.background).pressure
            correlated = correlations(observations, pressure, options.observation_correlations)
        problem = AnalysisProblem(
            space=self._space,
            model=self._model,
            linear_model=linear_model(options.analysis.linear_model, self._model, self._space),
            time=self.window.time,
            background=self.background,
            covariance=self._static_covariance(scales),
            observer=observer,
            values=observations.value,
            errors=observations.error,
            background_errors=background_errors,
            quality=quality.variational if quality.enabled else VarQCOptions(enabled=False),
            correlations=correlated,
            model_error=model_error and self._error_model(model_error).covariance({}),
            structure=functools.partial(self._background_error.structure, scales),
            carried=self._carried,
            seed=options.seed,
        )
        for step in self.steps:
            problem = step.problem(problem)
        return problem

    def _error_model(self, options: BackgroundErrorOptions) -> BackgroundErrorModel:
        """Build the covariance model of B or Q, for the truncations of the method's outer loops."""
        analysis = self._options.analysis
        loops = analysis.outer_loops if analysis.method_options.is_variational else ()
        truncations = [loop.truncation for loop in loops] or [None]
        return error_model(options, self._space, self._at_analysis_time, truncations, self._options.seed)

    def _static_covariance(self, scales: Hyperparameters) -> FactoredCovariance:
        """Return the static B: the fitted B, with any errors of the day and control-variable transforms."""
        options = self._options
        transforms = (
            options.analysis.method_options.is_variational and options.chosen_background_error.transforms
        )
        covariance = self._background_error.covariance(scales, bool(transforms))

        def untransformed(space: StateSpace) -> FactoredCovariance:
            return FactoredCovariance(space, self._background_error.covariance(scales).square_root_on(space))

        for step in self.steps:
            factors = step.deviations(functools.partial(untransformed, covariance.space))
            if factors is not None:
                covariance = with_deviations(covariance, factors)
        if not transforms:
            return covariance
        reference_state = (
            self.background.states[0]
            if options.analysis.method_options.needs_model
            else self._at_analysis_time
        )
        return Transformed(covariance, ControlTransform(transforms, self._space, reference_state))


def _feedback(screened: ScreeningResult, analysis: Analysis) -> Feedback:
    """Compare the analysis with every observation, and return the feedback.

    Observations that VarQC has left with little weight get the status `variational_qc`.
    """
    observer, flags, used = screened.observer, screened.flags, screened.flags.used
    weights, no_bias = np.zeros((2, used.size))
    weights[used] = analysis.weights
    if analysis.background_errors is not None:
        screened.background_errors[used] = analysis.background_errors
    flags.reject(used & (weights < LEAST_WEIGHT), Status.VARIATIONAL_QC)
    analysis_equivalents = np.where(
        np.isnan(screened.background), np.nan, observer.equivalents(analysis.trajectory)
    )
    return Feedback(
        observations=observer.observations,
        flags=flags,
        errors=screened.errors,
        background_errors=screened.background_errors,
        background=screened.background,
        analysis=analysis_equivalents,
        weights=weights,
        superob_offsets=screened.offsets,
        background_bias=no_bias,
        analysis_bias=no_bias,
    )
