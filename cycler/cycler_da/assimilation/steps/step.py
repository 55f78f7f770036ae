"""The hooks through which an optional part joins the assimilation of a window."""

from collections.abc import Callable
from typing import NamedTuple

from cycler_da.assimilation.results import AnalysisResult
from cycler_da.assimilation.screening import Screening, ScreeningResult
from cycler_da.core.arrays import Array
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.method import Analysis, AnalysisProblem
from cycler_da.methods.options import AssimilationOptions
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


class StepContext(NamedTuple):
    """Holds what every step is told about its window."""

    options: AssimilationOptions
    space: StateSpace
    window: Window
    screening: Screening
    ensemble: Ensemble | None


class AssimilationStep:
    """An optional part of the assimilation.

    Its hooks are called in the order below, and by default do nothing.
    """

    def __init__(self, context: StepContext) -> None:
        self.options, self.space, self.window, self.screening, self.ensemble = context

    @staticmethod
    def applies(options: AssimilationOptions) -> bool:
        """Return whether the config turns this step on."""
        return True

    def observations(
        self, table: Observations, screen: Callable[[Observations], ScreeningResult], stages: Stages
    ) -> Observations:
        """Add observations before the screening. `screen` makes a trial screening of any table."""
        return table

    def screened(self, screened: ScreeningResult, stages: Stages) -> None:
        """Act on the screened observations, for example by changing the status of some."""

    def adapt(self, used: Observations, innovations: Array) -> None:
        """Learn from the innovations of the observations that will be assimilated."""

    def deviations(self, static: Callable[[], FactoredCovariance]) -> Array | None:
        """Return a factor on each gridded standard deviation of B, or None. `static` makes the static B."""
        return None

    def problem(self, problem: AnalysisProblem) -> AnalysisProblem:
        """Add to the problem that the method will solve."""
        return problem

    def analysis(self, analysis: Analysis, screened: ScreeningResult) -> Analysis:
        """Change the method's analysis, before it is compared with the observations."""
        return analysis

    def result(self, result: AnalysisResult, screened: ScreeningResult, stages: Stages) -> AnalysisResult:
        """Add to the window's result."""
        return result
