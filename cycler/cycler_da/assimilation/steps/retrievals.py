"""Observations that reach the analysis through single columns: 1D-Var and physical initialisation."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from cycler_da.assimilation.results import AnalysisResult
from cycler_da.assimilation.screening import ScreeningResult
from cycler_da.assimilation.steps.step import Step
from cycler_da.core.stages import Stages
from cycler_da.methods.method import Analysis
from cycler_da.methods.options import AssimilationOptions
from cycler_da.methods.retrieval.physical_initialisation import initialised
from cycler_da.methods.retrieval.retrievals import retrieve
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations


class ColumnRetrievals(Step):
    """Replaces some types by their 1D-Var retrievals, or adjusts the analysis to their rain afterwards."""

    _profiles: xr.Dataset | None = None

    @staticmethod
    def applies(options: AssimilationOptions) -> bool:
        return bool(options.retrieval.types)

    def observations(
        self, table: Observations, screen: Callable[[Observations], ScreeningResult], stages: Stages
    ) -> Observations:
        options, screening = self.options.retrieval, self.screening
        if options.method != "1dvar" or not (wanted := table.of_type(*options.types)).any():
            return table
        screened = screen(table[wanted])
        if not len(sound := screened.corrected[screened.flags.used]):
            return table
        with stages("retrieval"):
            retrieved, self._profiles = retrieve(
                sound, screening.observer, self.space, screening.background, options
            )
        return Observations.concatenate([table, retrieved])

    def screened(self, screened: ScreeningResult, stages: Stages) -> None:
        by_columns = self.screening.by_columns(screened.observer.observations)
        screened.flags.mark(screened.flags.used & by_columns, Status.RETRIEVED)

    def analysis(self, analysis: Analysis, screened: ScreeningResult) -> Analysis:
        options, rain = self.options.retrieval, screened.corrected[screened.flags.codes == Status.RETRIEVED]
        if options.method != "physical_initialisation" or not len(rain):
            return analysis
        adjusted = initialised(rain, self.screening.observer, self.space, analysis.trajectory, options)
        return replace(analysis, trajectory=adjusted)

    def result(self, result: AnalysisResult, screened: ScreeningResult, stages: Stages) -> AnalysisResult:
        return replace(result, retrievals=self._profiles)
