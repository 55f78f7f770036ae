"""`none`: the control for every other method."""

from cycler_da.analysis.method import Analysis, Problem, Progress
from cycler_da.analysis.options import AnalysisOptions


class FreeRun:
    assimilates, at_own_times, four_dimensional = False, True, False

    def __init__(self, options: AnalysisOptions) -> None:
        """No option applies."""

    def analyse(self, problem: Problem, progress: Progress) -> Analysis:
        return Analysis(problem.background)
