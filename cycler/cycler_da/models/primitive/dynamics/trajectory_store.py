"""The nonlinear trajectory that the tangent-linear and adjoint models need, within a memory limit.

Whatever does not fit is recomputed each time that it is needed, which gives the same bits. With 16 levels,
recomputation begins near T90 for the moist physics, and near T120 for the grid fields.
"""

from collections.abc import Callable, Sequence

from cycler_da.core.arrays import Array
from cycler_da.core.limits import MOST_TRAJECTORY_BYTES
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.models.primitive.dynamics.tendencies import GridState
from cycler_da.models.primitive.physics.scheme import Linearised

_FIELDS_PER_SCHEME = 7  # About how many 3-D fields a linearised scheme keeps, on average.


class TrajectoryStore:
    """The grid fields of each pass, or else spectral checkpoints, which are a seventh of the size."""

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
        """Store the next pass, as its grid fields or as its spectral state."""
        if self.keeps_grids:
            self._grids.append(grid)
        else:
            self._checkpoints.append(state)

    def grid(self, index: int) -> GridState:
        """Return the grid fields of a pass, recomputed from its checkpoint if need be."""
        if self.keeps_grids:
            return self._grids[index]
        recent = self._recent  # Read once, since another thread may replace it.
        grid = recent.get(index)
        if not grid:
            grid = GridState(self._space).fill(self._checkpoints[index])
            # The last two are cached, because the dynamics and the physics use each in different passes.
            self._recent = dict(list(recent.items())[-1:]) | {index: grid}
        return grid

    def linearise(self, physics: Callable[[int], Sequence[Linearised]], schemes: int) -> None:
        """Set `self.physics`, from a pass to its linearised schemes, and precompute them if they fit."""
        size = self._level_bytes * len(self._space.levels) * _FIELDS_PER_SCHEME * schemes
        self.physics = physics
        if self.keeps_grids and size <= MOST_TRAJECTORY_BYTES:
            self.physics = list(map(physics, range(self._passes))).__getitem__
