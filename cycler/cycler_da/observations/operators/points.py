"""The observation operator for the small models, and the choice of an observer for any model."""

import copy
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.constants import STANDARD_PRESSURE, STANDARD_TEMPERATURE
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.linear.operator import LinearOperator, block_diagonal
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.observations.operators.accumulation import ACCUMULATED, AccumulatingObserver
from cycler_da.observations.operators.air import ModelAtObservations, Place
from cycler_da.observations.operators.interpolation import time_weights
from cycler_da.observations.operators.observable import Operator
from cycler_da.observations.operators.observer import Observer, can_be_placed
from cycler_da.observations.operators.registry import OPERATORS
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.table import Observations


class PointObserver(Observer):
    """Observes a small model, where every observation is the value of a field at some place and time.

    It gives what `Observer` would, in a hundredth of the time, which matters over thousands of cycles.
    """

    def __init__(self, observations: Observations, space: StateSpace) -> None:
        self.observations, self._space = observations, space
        geometry, names = space.geometry, observations.variable
        self._placed = can_be_placed(observations)
        self._placed &= geometry.grid.contains(
            observations.latitude, np.where(self._placed, observations.longitude, 0)
        )
        rows = [geometry.rows[name].start if name in geometry.rows else -1 for name in names.categories]
        self._row = np.where(observations.at_surface, np.array(rows, int)[names.codes], -1)
        self._valid = self._placed & (self._row >= 0)
        self._stencils: dict[tuple[datetime, ...], tuple[Indices, Array]] = {}

    def of(self, rows: Indices, table: Observations | None = None) -> "PointObserver":
        subset = copy.copy(self)
        subset.observations = self.observations[rows] if table is None else table
        subset._placed, subset._row, subset._valid = self._placed[rows], self._row[rows], self._valid[rows]
        subset._stencils = {
            times: (points.take(rows, axis=1), weights.take(rows, axis=1))
            for times, (points, weights) in self._stencils.items()
        }
        return subset

    def equivalents(self, trajectory: Trajectory) -> Array:
        points, weights = self._stencil(trajectory.times)
        return np.where(
            self._valid, np.einsum("ij,ij->j", self._gridded(trajectory)[points], weights), np.nan
        )

    def surroundings(self, trajectory: Trajectory) -> Surroundings:
        constants = np.array([np.nan, 0, 0, STANDARD_PRESSURE, np.nan, STANDARD_TEMPERATURE])
        orography, ground, land, pressure, surface, temperature = constants[:, None].repeat(
            self._row.size, axis=1
        )
        supported, never = self._row >= 0, np.zeros(self._row.size, bool)
        air = pressure, surface, temperature
        flags = supported, self._placed, never, supported
        return Surroundings(orography, ground, land, *air, *flags, self.equivalents(trajectory), never * 0)

    def jacobian(self, trajectory: Trajectory) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(
            np.where(self._valid, self._row, -1)[:, None] == np.arange(self._space.geometry.row_count),
            dtype=float,
        )

    def linearise(
        self, trajectory: Trajectory, space: StateSpace, times: Sequence[datetime]
    ) -> LinearOperator:
        points, weights = self._stencil(tuple(times))
        size = len(times) * space.to_grid.shape[0]
        interpolation = LinearOperator(
            (self._row.size, size),
            lambda gridded: np.einsum("ij,ij->j", gridded[points], weights),
            lambda y: np.bincount(points.ravel(), (weights * y).ravel(), size),
        )
        if space.to_grid.shape[0] == space.size:  # A ring's state is its grid.
            return interpolation
        return interpolation @ block_diagonal([space.to_grid] * len(times))

    def columns(self, trajectory: Trajectory) -> Array:
        """Interpolate every field to each observation, as (observation, row)."""
        points, weights = self._stencil(trajectory.times)
        geometry = self._space.geometry
        shifts = (np.arange(geometry.row_count) - np.maximum(self._row, 0)[:, None]) * geometry.grid.size
        return np.einsum("ijk,ij->jk", self._gridded(trajectory)[points[..., None] + shifts], weights)

    def air(
        self, columns: Array, rows: Indices, placement: type[ModelAtObservations] = ModelAtObservations
    ) -> ModelAtObservations:
        """Return the fields at some observations.

        They have no levels, so a profile raises `MissingFieldError`.
        """
        fields = {name: columns[rows].T[part] for name, part in self._space.geometry.rows.items()}
        unknown, zero = np.full(rows.size, np.nan), np.zeros(rows.size)
        place = Place(unknown, unknown, zero, zero, unknown, self.observations[rows])
        return placement(Columns(fields, {}, None), place)

    def _gridded(self, trajectory: Trajectory) -> Array:
        return np.concatenate(list(map(self._space.to_grid.apply, trajectory.states)))

    def _stencil(self, times: tuple[datetime, ...]) -> tuple[Indices, Array]:
        """Return the indices into the concatenated gridded states, and their weights.

        Both are (corner, observation), and are cached for each set of `times`.
        """
        if times not in self._stencils:
            table, geometry = self.observations, self._space.geometry
            places = (np.where(self._valid, angle, 0) for angle in (table.latitude, table.longitude))
            points, weights, _ = geometry.grid.stencil(*places)
            slots, shares = time_weights(table.time, times)
            fields = slots.T * geometry.row_count + np.maximum(self._row, 0)
            points = (fields[:, None] * geometry.grid.size + points.T).reshape(4 * len(fields), -1)
            weights = (self._valid * shares.T[:, None] * weights.T).reshape(points.shape)
            needed = weights.any(axis=1)
            self._stencils[times] = points[needed], weights[needed]
        return self._stencils[times]


def observer_for(
    observations: Observations, space: StateSpace, plugged: Mapping[str, Operator] | None = None
) -> Observer:
    """Choose the observer that suits a table and a model. `plugged` operators add to the built-in ones."""
    if plugged or space.geometry.grid.is_geographic:
        kind = AccumulatingObserver if observations.of_variable(ACCUMULATED).any() else Observer
        return kind(observations, space, {**OPERATORS, **(plugged or {})})
    return PointObserver(observations, space)
