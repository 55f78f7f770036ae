"""What the rest of the system knows of a model's state: a flat vector, and the way from it to a grid."""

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
    """Where gridded values stand. They are an array (row, y, x), with a row for each level of each field."""

    grid: Grid
    levels: Mapping[str, Levels]  # Of those fields that have any.
    rows: dict[str, slice]
    orography: Array | None = None
    land: Array | None = None
    # For fields with points that hold no value of their own: which those are, as (level, y, x).
    masks: Mapping[str, Mask] = field(default_factory=dict)
    sea_temperature: Array | None = None  # From a file, as (month or 1, y, x).

    @property
    def row_count(self) -> int:
        return max(rows.stop for rows in self.rows.values())

    def split(self, gridded: Array) -> dict[str, Array]:
        """Flat gridded values as named fields (level, point)."""
        values = gridded.reshape(self.row_count, self.grid.size)
        return {name: values[rows] for name, rows in self.rows.items()}

    def columns(self, gridded: Array) -> Columns:
        orography = None if self.orography is None else self.orography.ravel()
        return Columns(self.split(gridded), self.levels, orography)


class StateSpace(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def truncation(self) -> int: ...

    @property
    def geometry(self) -> Geometry: ...

    @property
    def to_grid(self) -> LinearOperator:
        """From a state to flat gridded values."""

    @property
    def to_state(self) -> LinearOperator:
        """From flat gridded values to the nearest state, which undoes `to_grid`."""

    @property
    def error_scale(self) -> Array:
        """A typical size of error in each entry of a state, for testing linearisations."""

    def from_grid(self, fields: Mapping[str, Array]) -> Array:
        """The state nearest to these fields, which are named as in `geometry`. One left out is zero."""

    def at_truncation(self, truncation: int) -> Self:
        """The same space with fewer scales."""

    def transfer(self, other: Self) -> LinearOperator:
        """From this space to one at another truncation."""


@dataclass(frozen=True)
class Trajectory:
    """States at rising times."""

    times: tuple[datetime, ...]
    states: tuple[Array, ...]

    def at(self, time: datetime) -> Array:
        return self.states[self.times.index(time)]

    def since(self, time: datetime) -> "Trajectory":
        """The part that starts at one of its times."""
        first = self.times.index(time)
        return Trajectory(self.times[first:], self.states[first:])
