"""3D-Var, FGAT and 4D-Var, which differ only in how an increment travels through the window."""

from cycler_da.analysis.method import Problem
from cycler_da.analysis.variational import Propagator, Variational
from cycler_da.base.arrays import Array
from cycler_da.grids.space import Trajectory
from cycler_da.linear.operator import identity
from cycler_da.models.model import Dynamics


class ThreeDVar(Variational):
    """Everything is taken as valid at the analysis time."""

    at_own_times, four_dimensional = False, False

    def guess(self, problem: Problem, increment: Array) -> Trajectory:
        return Trajectory(
            problem.background.times, tuple(state + increment for state in problem.background.states)
        )

    def propagator(self, problem: Problem, guess: Trajectory, truncation: int) -> Propagator:
        space = problem.covariance.space.at_truncation(truncation)
        return Propagator(space, identity(space.size), (problem.time,))


class Fgat(ThreeDVar):
    """First guess at the appropriate time: the background moves, and the increment stands still."""

    at_own_times = True


class FourDVar(Variational):
    """The increment is valid at the window's start, and the model carries it."""

    at_own_times, four_dimensional = True, True

    def guess(self, problem: Problem, increment: Array) -> Trajectory:
        times = problem.background.times
        return _model(problem).forecast(problem.background.states[0] + increment, times[0], times)

    def propagator(self, problem: Problem, guess: Trajectory, truncation: int) -> Propagator:
        inner = _model(problem).at_truncation(truncation)
        start = problem.space.transfer(inner.space).apply(guess.states[0])
        return Propagator(inner.space, inner.linearise(start, guess.times[0], guess.times), guess.times)


def _model(problem: Problem) -> Dynamics:
    assert problem.model  # The config refuses 4D-Var without one.
    return problem.model
