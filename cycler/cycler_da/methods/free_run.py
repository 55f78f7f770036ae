"""`none`: the control for every other method."""

from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress


class FreeRun(AnalysisMethod):
    assimilates, at_own_times = False, True

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        return Analysis(problem.background)
