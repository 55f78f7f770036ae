"""4DEnVar: the increment at each time is one localised blend of the members there. It needs no adjoint."""

from collections.abc import Sequence

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator, block_diagonal
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.ensemble.hybrid import Hybrid
from cycler_da.methods.method import AnalysisProblem, Propagator
from cycler_da.methods.variational.outer_loop import Variational


class FourDEnVar(Variational):
    at_own_times, four_dimensional = True, True

    def increments(self, problem: AnalysisProblem, control: Array) -> list[Array]:
        """One for each of the background's times."""
        count = len(problem.background.times)
        transfer = problem.covariance.space.transfer(problem.space)
        return list(map(transfer.apply, np.split(_through_window(problem).apply(control), count)))

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        background = problem.background
        return Trajectory(background.times, tuple(map(np.add, background.states, increments)))

    def evolution(
        self, problem: AnalysisProblem, guess: Trajectory, truncation: int, finer: int = 0
    ) -> Propagator:
        own = problem.covariance.space
        space = own.at_truncation(truncation)
        transfer = block_diagonal([own.transfer(space)] * len(guess.times))
        return Propagator(
            space, transfer @ _through_window(problem) @ self.restriction(problem, truncation).T, guess.times
        )


def _through_window(problem: AnalysisProblem) -> LinearOperator:
    assert isinstance(problem.covariance, Hybrid)
    return problem.covariance.through(problem.background.times)
