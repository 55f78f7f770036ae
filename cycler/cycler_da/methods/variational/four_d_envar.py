"""4DEnVar, in which the ensemble's own evolution takes the place of the tangent-linear and adjoint."""

from collections.abc import Sequence

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import block_diagonal
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.ensemble.hybrid import Hybrid
from cycler_da.methods.method import AnalysisProblem, Propagator
from cycler_da.methods.variational.outer_loop import Variational


class FourDEnVar(Variational):
    """Makes the increment at each time from the members' perturbations, with one set of localised weights."""

    uses_observation_times, four_dimensional = True, True

    def increments(self, problem: AnalysisProblem, control: Array) -> list[Array]:
        """Transform a control vector to one increment for each of the background's times."""
        return _hybrid(problem).increments(control, problem.space, problem.background.times)

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        background = problem.background
        return Trajectory(background.times, tuple(map(np.add, background.states, increments)))

    def evolution(
        self, problem: AnalysisProblem, guess: Trajectory, truncation: int, model_truncation: int = 0
    ) -> Propagator:
        covariance_space = problem.covariance.space
        space = covariance_space.at_truncation(truncation)
        transfer = block_diagonal([covariance_space.transfer(space)] * len(guess.times))
        return Propagator(
            space,
            transfer @ _hybrid(problem).through(guess.times) @ self.restriction(problem, truncation).T,
            guess.times,
        )


def _hybrid(problem: AnalysisProblem) -> Hybrid:
    assert isinstance(problem.covariance, Hybrid)
    return problem.covariance
