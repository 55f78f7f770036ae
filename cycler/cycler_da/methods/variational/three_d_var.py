"""3D-Var and FGAT, in which the increment is constant through the window (M is the identity)."""

from collections.abc import Sequence

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.methods.method import AnalysisProblem, add_increment
from cycler_da.methods.variational.outer_loop import Variational


class ThreeDVar(Variational):
    """3D-Var, which takes the background, the observations and the increment at the analysis time."""

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        return add_increment(problem.background, increments[0])


class Fgat(ThreeDVar):
    """3D-Var with the first guess at the appropriate time (FGAT).

    Each innovation uses the background at its observation's time, but the increment does not evolve.
    """

    uses_observation_times = True
