"""3D-Var and FGAT, in which an increment stands still through the window."""

from collections.abc import Sequence

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.methods.method import AnalysisProblem, shifted
from cycler_da.methods.variational.outer_loop import Variational


class ThreeDVar(Variational):
    """Everything is taken as valid at the analysis time."""

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        return shifted(problem.background, increments[0])


class Fgat(ThreeDVar):
    """First guess at the appropriate time: the background moves, and the increment does not."""

    at_own_times = True
