"""Observations that reach the analysis through single columns: 1D-Var and physical initialisation."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from cycler_da.assimilation.results import AnalysisResult
from cycler_da.assimilation.screening import ScreeningResult
from cycler_da.assimilation.steps.step import AssimilationStep
from cycler_da.core.stages import Stages
from cycler_da.methods.method import Analysis
from cycler_da.methods.options import AssimilationOptions
from cycler_da.methods.retrieval.physical_initialisation import physical_initialisation
from cycler_da.methods.retrieval.retrievals import retrieve
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations


class ColumnRetrievals(AssimilationStep):
    """Replaces some types by their 1D-Var retrievals, or applies physical initialisation to the analysis."""

    _profiles: xr.Dataset | None = None

    @staticmethod
    def applies(options: AssimilationOptions) -> bool:
        return bool(options.retrieval.types)

    def observations(
        self, table: Observations, screen: Callable[[Observations], ScreeningResult], stages: Stages
    ) -> Observations:
        options, screening = self.options.retrieval, self.screening
        to_retrieve = table.of_type(*options.types)
        if options.method != "1dvar" or not to_retrieve.any():
            return table
        screened = screen(table[to_retrieve])
        passed = screened.corrected[screened.flags.used]
        if not len(passed):
            return table
        with stages("retrieval"):
            retrieved, self._profiles = retrieve(
                passed, screening.observer, self.space, screening.background, options
            )
        return Observations.concatenate([table, retrieved])

    def screened(self, screened: ScreeningResult, stages: Stages) -> None:
        for_retrieval = self.screening.for_retrieval(screened.observer.observations)
        screened.flags.mark(screened.flags.used & for_retrieval, Status.RETRIEVED)

    def analysis(self, analysis: Analysis, screened: ScreeningResult) -> Analysis:
        options = self.options.retrieval
        rain = screened.corrected[screened.flags.codes == Status.RETRIEVED]
        if options.method != "physical_initialisation" or not len(rain):
            return analysis
        adjusted = physical_initialisation(
            rain, self.screening.observer, self.space, analysis.trajectory, options
        )
        return replace(analysis, trajectory=adjusted)

    def result(self, result: AnalysisResult, screened: ScreeningResult, stages: Stages) -> AnalysisResult:
        return replace(result, retrievals=self._profiles)
