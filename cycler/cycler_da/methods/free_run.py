"""The method `none`: a free run, which is the control experiment for every other method."""

from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress


class FreeRun(AnalysisMethod):
    """Returns the background unchanged. The observations are only monitored."""

    assimilates, uses_observation_times = False, True

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        return Analysis(problem.background)
