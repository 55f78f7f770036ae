"""Semi-implicit leapfrog time stepping, with its tangent and adjoint.

A step of length h goes from `old` to `new` with the rates at `now`. Taking the gravity-wave terms A at the
mean of `old` and `new` instead gives

    (I − ½ h A) (new − 2 now + old) = h F(now) + 2 (old − now).

Every integration starts from one state, by a midpoint step: passes 0 and 1 go from it to Δt/2 and to Δt.
So a state is all there is to a restart. Pass k ≥ 1 arrives at k Δt. The physics is dissipative, which
leapfrog cannot take at `now`, so it sees the grid fields of the time of `old`.

That start is out of phase for the fastest waves, and some grow for a dozen steps before the Asselin filter
has them. A cycle of short runs would compound that. So in those the first two passes have a larger factor on
A than ½ h, which damps such waves and is still of second order.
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
from cycler_da.models.primitive.dynamics.implicit import Diffusion, GravityWaves
from cycler_da.models.primitive.dynamics.tendencies import GridState, GridTerms
from cycler_da.models.primitive.dynamics.trajectory_store import TrajectoryStore
from cycler_da.models.primitive.physics.scheme import Linearised, Scheme, Step

_ASSELIN = 0.04
_SHORT_RUN = 18  # Steps.
_DAMPED_START = (4, 2, 1)  # With these, no wave of the oscillation equation grows in five steps or more.

# Fills the terms of pass k, given the grid fields of `now` and of `old`.
Rates = Callable[[int, GridState, GridState, GridTerms], None]


def _lagged(index: int) -> int:
    """The pass whose `now` is at the time of this pass's `old`."""
    return index - 1 if index > 2 else 0


class Leapfrog:
    """States are complex coefficients here. `time_step` is in seconds, and is negative to go backward."""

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
        self._waves = GravityWaves(space)
        self._damping = [diffusion.factor(length) if diffusion else 1.0 for length in self._lengths]
        self._resting_state = diffusion.resting_state if diffusion else None
        grid, levels = space.transform.grid, space.levels
        coriolis = coriolis_parameter(grid.latitudes).repeat(grid.shape[1])
        geopotential = GRAVITY * space.orography.ravel()
        self._frame = dynamics.Frame(
            levels.interfaces, levels.thickness, levels.depth, levels.alpha, coriolis, geopotential
        )

    def nonlinear(self, state: Array, steps: int, record: TrajectoryStore | None = None) -> Iterator[Array]:
        """The states after 0, 1, ... `steps` steps. `record` gets the grid fields that the tangent needs."""

        def rates(index: int, now: GridState, old: GridState, out: GridTerms) -> None:
            dynamics.nonlinear(now.fields, self._frame, out.terms)
            for scheme in self._schemes:
                scheme.nonlinear(old.air, self._step(index), out.rates)

        return self._forward(state, steps, rates, self._resting_state, record)

    def linearise(self, record: TrajectoryStore, schemes: Sequence[Scheme], regularise: bool) -> None:
        owner = weakref.proxy(record)  # It keeps this function, and is too large to wait for the collector.

        def physics(index: int) -> list[Linearised]:
            return [
                own.linearise(owner.grid(_lagged(index)).air, self._step(index), regularise)
                for own in schemes
            ]

        record.linearise(physics, len(schemes))

    def tangent(self, record: TrajectoryStore, change: Array) -> Iterator[Array]:
        def rates(index: int, now: GridState, old: GridState, out: GridTerms) -> None:
            dynamics.tangent(record.grid(index).fields, self._frame, now.fields, out.terms)
            for scheme in record.physics(index):
                scheme.tangent(old.air, out.rates)

        return self._forward(change, len(record) - 1, rates, None, None)

    def _step(self, index: int) -> Step:
        time = self._start + timedelta(seconds=max(index - 1, 0) * self._lengths[1])
        return Step(self._lengths[min(index, 2)], int(day_of_year(time)))

    def _implicit(self, kind: int, steps: int) -> float:
        return self._lengths[kind] * (_DAMPED_START[kind] if steps <= _SHORT_RUN else 1)

    def _forward(
        self, state: Array, steps: int, rates: Rates, resting: Array | None, record: TrajectoryStore | None
    ) -> Iterator[Array]:
        yield state
        old = now = state
        terms, old_grid, spare = GridTerms(self._space), None, None
        for index in range(steps + 1 if steps > 0 else 0):
            kind = min(index, 2)
            grid = (spare or GridState(self._space)).fill(now)
            old_grid = old_grid or grid
            rates(index, grid, old_grid, terms)
            new = self._lengths[kind] * terms.tendency() + 2 * (old - now)
            self._waves.solve(new, self._implicit(kind, steps))
            new += 2 * now - old
            if resting is not None:
                new -= resting
            new.view(float)[:] *= self._damping[kind]
            if resting is not None:
                new += resting
            if index >= 2:
                old = now + _ASSELIN * (old - 2 * now + new)
                old_grid, spare = grid, None if record is not None and record.keeps_grids else old_grid
            if record is not None:
                record.add(now, grid)
            now = new
            if index:
                yield now

    def adjoint(self, record: TrajectoryStore, forcing: dict[int, Array]) -> Array:
        """`forcing` holds the gradients with respect to the states after some numbers of steps."""
        old, now = np.zeros(self._space.shape, complex), np.zeros(self._space.shape, complex)
        terms = GridTerms(self._space)
        grid, old_grid = GridState(self._space).clear(), GridState(self._space).clear()
        for index in reversed(range(len(record))):
            kind = min(index, 2)
            new = now + forcing[index] if index and index in forcing else now
            now = np.zeros_like(new)
            if index >= 2:
                new, now, old = new + _ASSELIN * old, (1 - 2 * _ASSELIN) * old, _ASSELIN * old
            new.view(float)[:] *= self._damping[kind]
            now += 2 * new
            old -= new
            self._waves.solve_adjoint(new, self._implicit(kind, len(record) - 1))
            now -= 2 * new
            old += 2 * new
            terms.tendency_adjoint(self._lengths[kind] * new)
            if index == 0:
                grid = old_grid
            for scheme in record.physics(index):
                scheme.adjoint(terms.rates, old_grid.air)
            dynamics.adjoint(record.grid(index).fields, self._frame, terms.terms, grid.fields)
            now += grid.fill_adjoint()
            grid.clear()
            if index > 2:
                grid, old_grid = old_grid, grid
        return old + now + forcing.get(0, 0)
