"""`none`: the control for every other method."""

from cycler_da.analysis.method import Analysis, Method, Problem, Progress


class FreeRun(Method):
    assimilates, at_own_times = False, True

    def analyse(self, problem: Problem, progress: Progress) -> Analysis:
        return Analysis(problem.background)
