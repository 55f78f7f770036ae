"""3D-Var, FGAT and 4D-Var, which differ only in how an increment travels through the window."""

from collections.abc import Sequence
from datetime import datetime

from cycler_da.analysis.method import Problem
from cycler_da.analysis.variational import Variational
from cycler_da.base.arrays import Array
from cycler_da.grids.space import Trajectory
from cycler_da.linear.operator import LinearOperator, identity
from cycler_da.models.model import Model


class ThreeDVar(Variational):
    """Everything is taken as valid at the analysis time."""

    at_own_times, four_dimensional = False, False

    def guess(self, problem: Problem, increment: Array) -> Trajectory:
        return Trajectory(
            problem.background.times, tuple(state + increment for state in problem.background.states)
        )

    def propagator(
        self, inner: Model, problem: Problem, guess: Trajectory
    ) -> tuple[LinearOperator, Sequence[datetime]]:
        return identity(inner.space.size), (problem.time,)


class Fgat(ThreeDVar):
    """First guess at the appropriate time: the background moves, and the increment stands still."""

    at_own_times = True


class FourDVar(Variational):
    """The increment is valid at the window's start, and the model carries it."""

    at_own_times, four_dimensional = True, True

    def guess(self, problem: Problem, increment: Array) -> Trajectory:
        times = problem.background.times
        return problem.model.forecast(problem.background.states[0] + increment, times[0], times)

    def propagator(
        self, inner: Model, problem: Problem, guess: Trajectory
    ) -> tuple[LinearOperator, Sequence[datetime]]:
        start = problem.model.space.transfer(inner.space).apply(guess.states[0])
        return inner.linearise(start, guess.times[0], guess.times), guess.times
