"""A forecast's trajectory, as its tangent and adjoint need it, in as much memory as there is room for.

What does not fit is worked out again whenever it is needed, which gives the same bits. With 16 levels
that begins near T90 for the moist physics, and near T120 for the grid fields.
"""

from collections.abc import Callable, Sequence

from cycler_da.core.arrays import Array
from cycler_da.core.limits import MOST_TRAJECTORY_BYTES
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.models.primitive.dynamics.tendencies import GridState
from cycler_da.models.primitive.physics.scheme import Linearised

_FIELDS_PER_SCHEME = 7  # About how many a linearised scheme keeps, on average.


class TrajectoryStore:
    """Of each pass: the grid fields, or else as checkpoints the coefficients, a seventh of their size."""

    def __init__(self, space: SpectralSpace, passes: int) -> None:
        self._space, self._passes = space, passes
        self._level_bytes = 8 * space.transform.grid.size * passes
        self.keeps_grids = (
            self._level_bytes * (space.shape[0] + 2 * len(space.levels) + 2) <= MOST_TRAJECTORY_BYTES
        )
        self._grids: list[GridState] = []
        self._checkpoints: list[Array] = []
        self._recent: dict[int, GridState] = {}
        self.physics: Callable[[int], Sequence[Linearised]] = lambda index: ()

    def __len__(self) -> int:
        return self._passes

    def add(self, state: Array, grid: GridState) -> None:
        if self.keeps_grids:
            self._grids.append(grid)
        else:
            self._checkpoints.append(state)

    def grid(self, index: int) -> GridState:
        if self.keeps_grids:
            return self._grids[index]
        if not (found := (recent := self._recent).get(index)):
            found = GridState(self._space).fill(self._checkpoints[index])
            self._recent = dict(list(recent.items())[-1:]) | {index: found}  # Two passes share each.
        return found

    def linearise(self, physics: Callable[[int], Sequence[Linearised]], schemes: int) -> None:
        fits = (
            self._level_bytes * len(self._space.levels) * _FIELDS_PER_SCHEME * schemes
            <= MOST_TRAJECTORY_BYTES
        )
        self.physics = (
            list(map(physics, range(self._passes))).__getitem__ if fits and self.keeps_grids else physics
        )
