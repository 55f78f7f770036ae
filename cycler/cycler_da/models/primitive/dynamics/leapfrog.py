"""Semi-implicit leapfrog time stepping, with its tangent-linear and adjoint code.

A step of length h goes from `old` to `new` with the tendency F at `now`. Taking the gravity-wave terms A at
the mean of `old` and `new` instead gives

    (I − ½ h A) (new − 2 now + old) = h F(now) + 2 (old − now).

Every integration starts from one state, by a midpoint step: passes 0 and 1 go from it to Δt/2 and to Δt.
So a state is all there is to a restart. Pass k ≥ 1 arrives at k Δt. The physics is dissipative, which
leapfrog cannot take at `now`, so it sees the grid fields of the time of `old`.

The midpoint start is out of phase for the fastest waves, and some grow for a dozen steps before the Asselin
filter damps them. Cycling short runs would compound the growth. So in a short run the first two passes put a
larger factor than ½ h on A, which damps the fast waves and is still of second order.
"""

import weakref
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY
from cycler_da.core.geometry.grid import coriolis_parameter
from cycler_da.core.seasons import day_of_year
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.models.primitive.dynamics import grid_point as dynamics
from cycler_da.models.primitive.dynamics.implicit import Diffusion, SemiImplicitSolver
from cycler_da.models.primitive.dynamics.tendencies import GridState, GridTerms
from cycler_da.models.primitive.dynamics.trajectory_store import TrajectoryStore
from cycler_da.models.primitive.physics.scheme import Linearised, PhysicsStep, Scheme

_ASSELIN = 0.04
_SHORT_RUN = 18  # A run of up to this many steps gets the damped start.
# The factors on ½ h A in pass 0, pass 1 and later passes. With them, no wave of the oscillation equation
# grows over a run of five steps or more.
_DAMPED_START = (4, 2, 1)

# Fills the terms of pass k, given the grid fields of `now` and of `old`.
Rates = Callable[[int, GridState, GridState, GridTerms], None]


def _physics_pass(index: int) -> int:
    """Return the pass whose grid fields the physics sees: the one whose `now` is this pass's `old`."""
    return index - 1 if index > 2 else 0


class Leapfrog:
    """The time stepper, for states as complex coefficients. A negative `time_step`, in s, goes backward."""

    def __init__(
        self,
        space: SpectralSpace,
        time_step: float,
        schemes: Sequence[Scheme] = (),
        diffusion: Diffusion | None = None,
        start: datetime = datetime(2000, 1, 1),
    ) -> None:
        self._space, self._schemes, self._start = space, schemes, start
        self._lengths = (time_step / 2, time_step, 2 * time_step)
        self._solver = SemiImplicitSolver(space)
        self._damping = [diffusion.factor(length) if diffusion else 1.0 for length in self._lengths]
        self._resting_state = diffusion.resting_state if diffusion else None
        grid, levels = space.transform.grid, space.levels
        coriolis = coriolis_parameter(grid.latitudes).repeat(grid.shape[1])
        geopotential = GRAVITY * space.orography.ravel()
        self._metrics = dynamics.Metrics(
            levels.interfaces, levels.thickness, levels.depth, levels.alpha, coriolis, geopotential
        )

    def nonlinear(
        self, state: Array, steps: int, trajectory: TrajectoryStore | None = None
    ) -> Iterator[Array]:
        """Yield the states after 0, 1, ... `steps` steps, and store each pass in `trajectory` if given."""

        def rates(index: int, now: GridState, old: GridState, out: GridTerms) -> None:
            dynamics.nonlinear(now.fields, self._metrics, out.terms)
            for scheme in self._schemes:
                scheme.nonlinear(old.air, self._step(index), out.rates)

        return self._forward(state, steps, rates, self._resting_state, trajectory)

    def linearise(self, trajectory: TrajectoryStore, schemes: Sequence[Scheme], regularise: bool) -> None:
        """Linearise the physics `schemes` about each pass of a stored trajectory."""
        # The store keeps `physics`. A strong reference back would be a cycle, and the store is too large to
        # wait for the garbage collector.
        owner = weakref.proxy(trajectory)

        def physics(index: int) -> list[Linearised]:
            return [
                scheme.linearise(owner.grid(_physics_pass(index)).air, self._step(index), regularise)
                for scheme in schemes
            ]

        trajectory.linearise(physics, len(schemes))

    def tangent(self, trajectory: TrajectoryStore, perturbation: Array) -> Iterator[Array]:
        """Yield the tangent-linear model's perturbation after 0, 1, ... steps along `trajectory`."""

        def rates(index: int, now: GridState, old: GridState, out: GridTerms) -> None:
            dynamics.tangent(trajectory.grid(index).fields, self._metrics, now.fields, out.terms)
            for scheme in trajectory.physics(index):
                scheme.tangent(old.air, out.rates)

        return self._forward(perturbation, len(trajectory) - 1, rates, None, None)

    def _step(self, index: int) -> PhysicsStep:
        """Return the length and the day of the year of a pass, for the physics."""
        time = self._start + timedelta(seconds=max(index - 1, 0) * self._lengths[1])
        return PhysicsStep(self._lengths[min(index, 2)], int(day_of_year(time)))

    def _implicit_length(self, kind: int, steps: int) -> float:
        """Return the h of the semi-implicit solve. `kind` is 0, 1, or 2 for any later pass."""
        return self._lengths[kind] * (_DAMPED_START[kind] if steps <= _SHORT_RUN else 1)

    def _forward(
        self,
        state: Array,
        steps: int,
        rates: Rates,
        resting: Array | None,
        trajectory: TrajectoryStore | None,
    ) -> Iterator[Array]:
        """Run the time loop that the nonlinear and tangent-linear models share.

        `rates` fills the grid-point terms. Diffusion damps the departure from `resting`, if that is given.
        """
        yield state
        old = now = state
        terms = GridTerms(self._space)
        old_grid = spare = None
        for index in range(steps + 1 if steps > 0 else 0):
            kind = min(index, 2)
            grid = (spare or GridState(self._space)).fill(now)
            old_grid = old_grid or grid
            rates(index, grid, old_grid, terms)
            new = self._lengths[kind] * terms.tendency() + 2 * (old - now)
            self._solver.solve(new, self._implicit_length(kind, steps))
            new += 2 * now - old
            if resting is not None:
                new -= resting
            new.view(float)[:] *= self._damping[kind]
            if resting is not None:
                new += resting
            if index >= 2:
                old = now + _ASSELIN * (old - 2 * now + new)
                spare = None if trajectory is not None and trajectory.keeps_grids else old_grid
                old_grid = grid
            if trajectory is not None:
                trajectory.add(now, grid)
            now = new
            if index:
                yield now

    def adjoint(self, trajectory: TrajectoryStore, forcing: dict[int, Array]) -> Array:
        """Integrate the adjoint model backward, and return the gradient with respect to the initial state.

        `forcing` maps a number of steps to the gradient with respect to the state after so many steps.
        """
        old, now = np.zeros(self._space.shape, complex), np.zeros(self._space.shape, complex)
        terms = GridTerms(self._space)
        grid, old_grid = GridState(self._space).clear(), GridState(self._space).clear()
        for index in reversed(range(len(trajectory))):
            kind = min(index, 2)
            new = now + forcing[index] if index and index in forcing else now
            now = np.zeros_like(new)
            if index >= 2:
                new, now, old = new + _ASSELIN * old, (1 - 2 * _ASSELIN) * old, _ASSELIN * old
            new.view(float)[:] *= self._damping[kind]
            now += 2 * new
            old -= new
            self._solver.solve_adjoint(new, self._implicit_length(kind, len(trajectory) - 1))
            now -= 2 * new
            old += 2 * new
            terms.tendency_adjoint(self._lengths[kind] * new)
            if index == 0:
                grid = old_grid
            for scheme in trajectory.physics(index):
                scheme.adjoint(terms.rates, old_grid.air)
            dynamics.adjoint(trajectory.grid(index).fields, self._metrics, terms.terms, grid.fields)
            now += grid.fill_adjoint()
            grid.clear()
            if index > 2:
                grid, old_grid = old_grid, grid
        return old + now + forcing.get(0, 0)
