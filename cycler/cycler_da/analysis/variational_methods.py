"""3D-Var and FGAT, in which an increment stands still through the window."""

from collections.abc import Sequence

from cycler_da.analysis.method import Problem, shifted
from cycler_da.analysis.variational import Variational
from cycler_da.base.arrays import Array
from cycler_da.grids.space import Trajectory


class ThreeDVar(Variational):
    """Everything is taken as valid at the analysis time."""

    def guess(self, problem: Problem, increments: Sequence[Array]) -> Trajectory:
        return shifted(problem.background, increments[0])


class Fgat(ThreeDVar):
    """First guess at the appropriate time: the background moves, and the increment does not."""

    at_own_times = True
