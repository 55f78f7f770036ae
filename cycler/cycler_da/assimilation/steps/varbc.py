"""Variational bias correction (VarBC), as a step of the assimilation."""

from dataclasses import replace

import numpy as np

from cycler_da.assimilation.results import AnalysisResult
from cycler_da.assimilation.screening import ScreeningResult
from cycler_da.assimilation.steps.step import AssimilationStep
from cycler_da.core.stages import Stages
from cycler_da.methods.method import AnalysisProblem
from cycler_da.observations.bias.varbc import as_restart
from cycler_da.observations.status import Status


class VarBC(AssimilationStep):
    """Adds the bias coefficients' uncertainty to R, and updates them from the analysis residuals.

    The screening has already removed the bias that the last cycle's coefficients give.
    """

    def problem(self, problem: AnalysisProblem) -> AnalysisProblem:
        if not self.options.analysis.method_options.is_variational:
            return problem
        root = self.screening.bias(problem.observer).square_root(problem.errors)
        return problem if root is None else replace(problem, bias=root)

    def result(self, result: AnalysisResult, screened: ScreeningResult, stages: Stages) -> AnalysisResult:
        bias, feedback, analysis = screened.bias, result.feedback, result.analysis
        if not screened.coefficients:
            return result
        weights = feedback.weights.copy()
        for rows in bias.groups.values():
            # A group that is only monitored has its bias fitted to the analysis too.
            if not weights[rows].any():
                weights[rows] = np.isin(screened.flags.codes[rows], (Status.PASSIVE, Status.RETRIEVED))
        residuals = screened.corrected.value - feedback.analysis
        coefficients = bias.analysed(screened.coefficients, residuals, screened.errors, weights)
        background_bias, analysis_bias = bias.of(screened.coefficients), bias.of(coefficients)
        state = analysis.carried._replace(memory={**analysis.carried.memory, **as_restart(coefficients)})
        return replace(
            result,
            analysis=replace(analysis, carried=state),
            feedback=replace(
                feedback,
                analysis=feedback.analysis + analysis_bias,
                background_bias=background_bias,
                analysis_bias=analysis_bias,
            ),
            coefficients=coefficients,
            restarted_biases=screened.restarted_biases,
        )
