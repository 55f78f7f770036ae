"""H: the model's equivalents of a table of observations, and their derivative."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import autograd
import numpy as np
import scipy.sparse

from cycler_da.base.arrays import Array, Indices, Mask, group_numbers
from cycler_da.grids.columns import Columns
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.linear.chunks import map_chunks, split
from cycler_da.linear.operator import LinearOperator, block_diagonal, sparse
from cycler_da.observations.operators.air import Air, AirAtHeight, AirAtSurface, Place
from cycler_da.observations.operators.interpolation import Interpolation, Sites
from cycler_da.observations.operators.registry import OPERATORS, Operator
from cycler_da.observations.table import MARINE_TYPES, Observations, rows_by_name

_VALUES_PER_CHUNK = 8000


class Surroundings(NamedTuple):
    """What the model has at each observation, for quality control and errors. NaN where it has no place."""

    orography: Array
    ground: Array  # The station's; where that is not given, the sea's or else the model's.
    land: Array
    pressure: Array
    surface_pressure: Array
    top_pressure: Array
    temperature: Array


def can_be_placed(observations: Observations) -> Mask:
    pressure, height = observations.pressure, observations.height
    level = np.where(
        np.isnan(pressure), (height > -1000) & (height < 1e5), (pressure > 0) & (pressure < 1.2e5)
    )
    on_earth = (np.abs(observations.latitude) <= 90) & (np.abs(observations.longitude) <= 720)
    return on_earth & (level | observations.at_surface)


class Observer:
    """A trajectory is sampled at each observation's own time. A single state stands for all times."""

    def __init__(self, observations: Observations, space: StateSpace) -> None:
        self.observations, self._space = observations, space
        self._placed = can_be_placed(observations)
        latitude, longitude = (
            np.where(self._placed, angle, 0) for angle in (observations.latitude, observations.longitude)
        )
        self._site = group_numbers(observations.time, latitude, longitude)
        first = np.unique(self._site, return_index=True)[1]
        self._sites = Sites(observations.time[first], latitude[first], longitude[first])
        self._orography, land = (
            space.geometry.grid.interpolate(field, latitude[first], longitude[first])[self._site]
            for field in (space.geometry.orography, space.geometry.land)
        )
        at_sea = observations.of_type(*MARINE_TYPES) | (land < 0.5)
        assumed = np.where(at_sea, 0, self._orography)
        ground = np.where(np.isnan(observations.elevation), assumed, observations.elevation)
        self._place = Place(observations.pressure, observations.height, ground, land)

    def equivalents(self, trajectory: Trajectory) -> Array:
        """H(x), with NaN for values that have no operator or no place."""
        columns, result = self._columns(trajectory), np.full(len(self.observations), np.nan)

        def evaluate(chunk: tuple[Operator, type[Air], Indices]) -> None:
            operator, kind, rows = chunk
            result[rows] = operator(self._air(kind, self._fields(columns, rows), rows))

        map_chunks(evaluate, list(self._operator_chunks()))
        return result

    def surroundings(self, trajectory: Trajectory) -> Surroundings:
        columns, result = self._columns(trajectory), np.full((3, len(self.observations)), np.nan)

        def evaluate(chunk: tuple[type[Air], Indices]) -> None:
            kind, rows = chunk
            air = self._air(kind, self._fields(columns, rows), rows)
            result[:, rows] = air.pressure, np.exp(air.columns.log_surface_pressure), air["air_temperature"]

        map_chunks(evaluate, list(self._chunks(np.flatnonzero(self._placed))))
        pressure, surface, temperature = result
        pressure = np.where(
            self.observations.at_surface | np.isnan(self._place.pressure) | ~self._placed,
            pressure,
            self._place.pressure,
        )
        top = surface * self._space.geometry.levels.sigma[0]
        return Surroundings(
            self._orography, self._place.ground, self._place.land, pressure, surface, top, temperature
        )

    def linearise(
        self, trajectory: Trajectory, space: StateSpace, times: Sequence[datetime]
    ) -> LinearOperator:
        """The derivative about `trajectory`, acting on increments in `space` at `times`, end to end."""
        observation, row, slope = self._slopes(self._columns(trajectory))
        row_count = space.geometry.row_count
        entries, entry = np.unique(self._site[observation] * row_count + row, return_inverse=True)
        own_step = scipy.sparse.csr_array(
            (slope, (observation, entry)), (len(self.observations), entries.size)
        )
        interpolation = Interpolation(self._sites, space.geometry, times).matrix(
            *np.divmod(entries, row_count)
        )
        return sparse(own_step) @ sparse(interpolation) @ block_diagonal([space.to_grid] * len(times))

    def _slopes(self, columns: Array) -> tuple[Indices, Indices, Array]:
        """The derivatives that are not zero: of which observation, by which row of its column, and how large.

        Each observation has a copy of its column, so the gradient of their sum holds every derivative.
        Autograd keeps global state, so this stays on one thread.
        """
        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]

        def total(fields: dict[str, Array], operator: Operator, kind: type[Air], rows: Indices) -> Array:
            return operator(self._air(kind, fields, rows)).sum()

        for operator, kind, rows in self._operator_chunks():
            gradient = autograd.grad(total)(self._fields(columns, rows), operator, kind, rows)
            for name, slopes in gradient.items():
                level, which = np.nonzero(slopes)
                found.append(
                    (rows[which], self._space.geometry.rows[name].start + level, slopes[level, which])
                )
        observation, row, slope = map(np.concatenate, zip(*found, strict=True))
        return observation, row, slope

    def _columns(self, trajectory: Trajectory) -> Array:
        """The model's column at each site, as (site, row)."""
        interpolation = Interpolation(self._sites, self._space.geometry, trajectory.times)
        columns = np.zeros((len(self._sites.time), self._space.geometry.row_count))
        for slot, state in enumerate(trajectory.states):
            interpolation.add_columns(slot, self._space.to_grid.apply(state), columns)
        return columns

    def _fields(self, columns: Array, rows: Indices) -> dict[str, Array]:
        own = columns[self._site[rows]].T
        return {name: own[levels] for name, levels in self._space.geometry.rows.items()}

    def _air(self, kind: type[Air], fields: Mapping[str, Array], rows: Indices) -> Air:
        columns = Columns(fields, self._space.geometry.levels.log_sigma, self._orography[rows])
        return kind(columns, Place(*(values[rows] for values in self._place)))

    def _operator_chunks(self) -> Iterator[tuple[Operator, type[Air], Indices]]:
        for variable, rows in rows_by_name(self.observations.variable, self._placed):
            if variable in OPERATORS:
                yield from ((OPERATORS[variable], *chunk) for chunk in self._chunks(rows))

    def _chunks(self, rows: Indices) -> Iterator[tuple[type[Air], Indices]]:
        surface, by_height = self.observations.at_surface[rows], np.isnan(self.observations.pressure[rows])
        for kind, mask in (
            (AirAtSurface, surface),
            (AirAtHeight, by_height & ~surface),
            (Air, ~by_height & ~surface),
        ):
            alike = rows[mask]
            yield from ((kind, alike[chunk]) for chunk in split(alike.size, _VALUES_PER_CHUNK))
