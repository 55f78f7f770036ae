"""State spaces: a model's state is a flat vector, with linear maps to and from gridded fields."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol, Self

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.levels import Levels
from cycler_da.core.linear.operator import LinearOperator


@dataclass(frozen=True, eq=False)
class Geometry:
    """The grid, levels and fields of a state's gridded values.

    The values are an array (row, y, x), with a row for each level of each field.
    """

    grid: Grid
    levels: Mapping[str, Levels]  # By field. A surface field has no entry.
    rows: dict[str, slice]  # The rows that each field occupies.
    orography: Array | None = None
    land: Array | None = None
    # For each field with missing values, such as those under the ground: where they are, as (level, y, x).
    masks: Mapping[str, Mask] = field(default_factory=dict)
    sea_temperature: Array | None = None  # From a file, as (month or 1, y, x).

    @property
    def row_count(self) -> int:
        return max(rows.stop for rows in self.rows.values())

    def split(self, gridded: Array) -> dict[str, Array]:
        """Return views of flat gridded values as named fields, each (level, point)."""
        values = gridded.reshape(self.row_count, self.grid.size)
        return {name: values[rows] for name, rows in self.rows.items()}

    def columns(self, gridded: Array) -> Columns:
        """Return flat gridded values as vertical columns, which know their pressures and heights."""
        orography = None if self.orography is None else self.orography.ravel()
        return Columns(self.split(gridded), self.levels, orography)


class StateSpace(Protocol):
    """The space of a model's state vectors, at one resolution."""

    @property
    def size(self) -> int: ...

    @property
    def truncation(self) -> int: ...

    @property
    def geometry(self) -> Geometry: ...

    @property
    def to_grid(self) -> LinearOperator:
        """The operator from a state to flat gridded values."""

    @property
    def to_state(self) -> LinearOperator:
        """The operator from flat gridded values to the nearest state, which undoes `to_grid`."""

    @property
    def error_scale(self) -> Array:
        """A typical size of error in each entry of a state, for testing linearisations."""

    def from_grid(self, fields: Mapping[str, Array]) -> Array:
        """Return the state nearest to these fields, named as in `geometry`. A field left out is zero."""

    def at_truncation(self, truncation: int) -> Self:
        """Return the space at a lower resolution."""

    def transfer(self, other: Self) -> LinearOperator:
        """Return the change of resolution S, from this space to one at another truncation."""


@dataclass(frozen=True)
class Trajectory:
    """A model's states at increasing times."""

    times: tuple[datetime, ...]
    states: tuple[Array, ...]

    def at(self, time: datetime) -> Array:
        """Return the state at `time`, which must be one of `times`."""
        return self.states[self.times.index(time)]

    def since(self, time: datetime) -> "Trajectory":
        """Return the trajectory from `time` on, which must be one of `times`."""
        first = self.times.index(time)
        return Trajectory(self.times[first:], self.states[first:])
