"""3D-Var and FGAT, in which an increment stands still through the window."""

from collections.abc import Sequence

from cycler_da.analysis.method import Problem, Propagator, shifted
from cycler_da.analysis.variational import Variational
from cycler_da.base.arrays import Array
from cycler_da.grids.space import Trajectory
from cycler_da.linear.operator import identity


class ThreeDVar(Variational):
    """Everything is taken as valid at the analysis time."""

    def guess(self, problem: Problem, increments: Sequence[Array]) -> Trajectory:
        return shifted(problem.background, increments[0])

    def propagator(self, problem: Problem, guess: Trajectory, truncation: int) -> Propagator:
        space = problem.covariance.space.at_truncation(truncation)
        return Propagator(space, identity(space.size), (problem.time,))


class Fgat(ThreeDVar):
    """First guess at the appropriate time: the background moves, and the increment does not."""

    at_own_times = True
