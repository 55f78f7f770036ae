"""The observation operator H of a whole table: the model equivalents H(x), and their Jacobian."""

import functools
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from operator import itemgetter
from typing import NamedTuple

import autograd
import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.geometry.columns import Columns, MissingFieldError
from cycler_da.core.geometry.grid import turn
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.linear.operator import LinearOperator, block_diagonal, sparse
from cycler_da.core.seasons import day_of_year, month_weights
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.thermodynamics import standard_temperature
from cycler_da.core.variables import HUMIDITIES, WIND_FIELDS, WINDS, near_surface
from cycler_da.observations.operators.air import ModelAtHeight, ModelAtObservations, ModelAtSurface, Place
from cycler_da.observations.operators.interpolation import Interpolation, ObservationSites
from cycler_da.observations.operators.observable import Observable, Operator
from cycler_da.observations.operators.registry import OPERATORS
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.table import MARINE_TYPES, Observations, rows_by_name

_VALUES_PER_CHUNK = 8000
# The range of station elevations, in m. Beyond it the standard lapse rate gives no temperature.
_GROUNDS = (-1000, 9500)
_AUTOGRAD = threading.Lock()  # Autograd keeps global state, so only one thread may be in it at a time.
_MOST_MASKED = 0.1  # The largest fraction of an equivalent that may come from levels masked at its place.


def can_be_placed(observations: Observations) -> Mask:
    """Test which observations have a possible latitude, longitude and level."""
    pressure, height = observations.pressure, observations.height
    level = np.where(
        np.isnan(pressure), (height > -1000) & (height < 1e5), (pressure > 0) & (pressure < 1.2e5)
    )
    on_earth = (np.abs(observations.latitude) <= 90) & (np.abs(observations.longitude) <= 720)
    return on_earth & (level | observations.at_surface)


class _Chunk(NamedTuple):
    """Some observations of one variable, all placed in one way, which one call of the operator serves."""

    operator: Operator
    placement: type[ModelAtObservations]
    rows: Indices


@dataclass
class _BackgroundCache:
    """H(x) and its Jacobian for the background, which quality control and the analysis both need."""

    trajectory: Trajectory
    equivalents: Array
    jacobian: scipy.sparse.csr_array | None = None


class Observer:
    """Applies H to a trajectory, at each observation's time. A single state stands for all times.

    The trajectory last passed to `surroundings` is taken as the background. Its equivalents and Jacobian are
    cached, so its states must not be changed in place.
    """

    _background: _BackgroundCache | None = None

    def __init__(
        self, observations: Observations, space: StateSpace, operators: Mapping[str, Operator] = OPERATORS
    ) -> None:
        self.observations, self._space = observations, space
        geometry, grid = space.geometry, space.geometry.grid
        self._single_level_fields = geometry.rows.keys() - geometry.levels.keys()
        # A field with no operator is observed by interpolation alone. So is a single-level field that an
        # `Observable` would otherwise derive from the levels.
        self._operators: dict[str, Operator] = {name: itemgetter(name) for name in geometry.rows}
        for name, operator in operators.items():
            if not (name in self._single_level_fields and isinstance(operator, Observable)):
                self._operators[name] = operator

        self._placed = can_be_placed(observations)
        latitude, longitude = np.where(self._placed, (observations.latitude, observations.longitude), 0)
        self.site = group_numbers(observations.time, latitude, longitude)
        first = np.unique(self.site, return_index=True)[1]
        places = latitude[first], longitude[first]
        self._sites = ObservationSites(observations.time[first], *places)
        self._placed &= grid.contains(*places)[self.site]
        self._rotation = grid.rotation(*places)

        orography = sea = np.full(first.size, np.nan)
        if geometry.orography is not None:
            orography = grid.interpolate(geometry.orography, *places)
        if geometry.sea_temperature is not None and first.size:
            months = np.array([grid.interpolate(month, *places) for month in geometry.sea_temperature])
            sea = (month_weights(day_of_year(self._sites.time), len(months)) * months.T).sum(axis=1)
        land = (
            is_land(*places).astype(float)
            if geometry.land is None
            else grid.interpolate(geometry.land, *places)
        )
        self._orography, land, sea = orography[self.site], land[self.site], sea[self.site]
        at_sea = observations.of_type(*MARINE_TYPES) | (land < 0.5)
        assumed = np.where(at_sea, 0, np.nan_to_num(self._orography))
        ground = np.where(np.isnan(observations.elevation), assumed, observations.elevation.clip(*_GROUNDS))
        self._place = Place(observations.pressure, observations.height, ground, land, sea, observations)

    def of(self, rows: Indices, table: Observations | None = None) -> "Observer":
        """Return the observer of some rows. `table` replaces them if their values or errors have changed."""
        subset = Observer(self.observations[rows] if table is None else table, self._space, self._operators)
        if cache := self._background:
            jacobian = None if cache.jacobian is None else cache.jacobian[rows]
            subset._background = _BackgroundCache(cache.trajectory, cache.equivalents[rows], jacobian)
        return subset

    def _cache_for(self, trajectory: Trajectory) -> _BackgroundCache | None:
        return self._background if self._background and self._background.trajectory is trajectory else None

    def equivalents(self, trajectory: Trajectory) -> Array:
        """Return H(x), with NaN for observations that have no operator or cannot be placed."""
        cache = self._cache_for(trajectory)
        return cache.equivalents.copy() if cache else self.equivalents_in(self.columns(trajectory))

    def equivalents_in(self, columns: Array) -> Array:
        """Return H(x) from the model's `columns` at the sites, which are (site, row)."""
        result = np.full(len(self.observations), np.nan)

        def evaluate(chunk: _Chunk) -> None:
            with suppress(MissingFieldError):
                result[chunk.rows] = chunk.operator(self.air(columns, chunk.rows, chunk.placement))

        map_chunks(evaluate, list(self._chunks()))
        return result

    def surroundings(self, trajectory: Trajectory) -> Surroundings:
        """Evaluate what quality control needs of the model, and cache `trajectory` as the background."""
        table, columns = self.observations, self.columns(trajectory)
        pressure, surface, temperature, equivalents = np.full((4, len(table)), np.nan)
        limit_status = np.zeros(len(table), int)
        supported = table.of_variable(*self._operators)
        above, below = np.zeros((2, len(table)), bool)

        def evaluate(chunk: _Chunk) -> None:
            operator, placement, rows = chunk
            air = self.air(columns, rows, placement)
            try:
                equivalents[rows] = operator(air)
                if isinstance(operator, Observable):
                    for status, beyond in reversed(list(operator.limits(air).items())):
                        limit_status[rows[beyond]] = status
            except MissingFieldError:
                supported[rows] = False
            above[rows], below[rows] = air.columns.above, air.columns.below
            pressure[rows] = air.place.pressure if placement is ModelAtObservations else air.rough_pressure
            temperature[rows] = standard_temperature(pressure[rows])
            with suppress(MissingFieldError):
                temperature[rows] = air["air_temperature"]
            with suppress(MissingFieldError):
                surface[rows] = np.exp(air.columns.log_surface_pressure)

        map_chunks(evaluate, list(self._chunks()))
        self._background = _BackgroundCache(trajectory, equivalents.copy())
        # A model's top level stands for the little air above it, but a file may stop at any level.
        is_whole = all(levels.complete for levels in self._space.geometry.levels.values())
        covered = self._placed & ~below & (is_whole | ~above) & ~self._masked(trajectory)
        ground = self._orography, self._place.ground, self._place.land
        air = pressure, surface, temperature
        return Surroundings(
            *ground, *air, supported, covered, above, self._has_surface_field(), equivalents, limit_status
        )

    def jacobian(self, trajectory: Trajectory) -> scipy.sparse.csr_array:
        """Return the Jacobian of each equivalent with respect to its model column, as (observation, row)."""
        cache = self._cache_for(trajectory)
        if not cache:
            return self.jacobian_in(self.columns(trajectory))
        if cache.jacobian is None:
            cache.jacobian = self.jacobian_in(self.columns(trajectory))
        return cache.jacobian

    def jacobian_in(self, columns: Array) -> scipy.sparse.csr_array:
        """Return the Jacobian (observation, row) about the model's `columns` at the sites.

        Each observation gets a copy of its column, so one gradient of the sum of the equivalents holds every
        derivative.
        """
        geometry = self._space.geometry

        def total(fields: dict[str, Array], chunk: _Chunk) -> Array:
            return chunk.operator(self._air(chunk.placement, fields, chunk.rows)).sum()

        def chunk_entries(chunk: _Chunk) -> list[tuple[Indices, Indices, Array]]:
            fields = self._fields(columns, chunk.rows)
            try:
                with _AUTOGRAD:
                    gradients = autograd.grad(total)(fields, chunk)
            except MissingFieldError:
                return []
            entries = []
            for name, gradient in gradients.items():
                level, which = np.divmod(np.flatnonzero(gradient != 0), chunk.rows.size)
                entries.append((chunk.rows[which], geometry.rows[name].start + level, gradient[level, which]))
            return entries

        entries = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for batch in map_chunks(chunk_entries, list(self._chunks())):
            entries += batch
        observation, row, derivative = map(np.concatenate, zip(*entries, strict=True))
        return scipy.sparse.csr_array(
            (derivative, (observation, row)), (len(self.observations), geometry.row_count)
        )

    def linearise(
        self, trajectory: Trajectory, space: StateSpace, times: Sequence[datetime]
    ) -> LinearOperator:
        """Return the tangent-linear H about `trajectory`, with its adjoint.

        It acts on the increments in `space` at `times`, concatenated. It is the product of the column
        Jacobian, the interpolation to the sites, and the transform to the grid.
        """
        jacobian = self.jacobian(trajectory).tocoo()
        count = len(self._sites.time)
        stencils = Interpolation(self._sites, space.geometry, times)
        order = stencils.order
        rank = np.empty_like(order)
        rank[order] = np.arange(count)
        entries, entry = np.unique(
            jacobian.col.astype(int) * count + rank[self.site[jacobian.row]], return_inverse=True
        )
        column_step = scipy.sparse.csr_array(
            (jacobian.data, (jacobian.row, entry)), (len(self.observations), entries.size)
        )
        interpolation = stencils.matrix(order[entries % max(count, 1)], entries // max(count, 1))
        return sparse(column_step) @ sparse(interpolation) @ block_diagonal([space.to_grid] * len(times))

    def _has_surface_field(self) -> Mask:
        """Find the surface observations for which the model has a field, such as 2 m temperature."""
        fields = self._single_level_fields
        names = {name for name in self._operators if name in fields or near_surface(name) in fields}
        for family in (WINDS, HUMIDITIES):
            if names & set(family):
                names.update(family)
        return self.observations.at_surface & self.observations.of_variable(*names)

    def _masked(self, trajectory: Trajectory) -> Mask:
        """Find the observations whose equivalents depend too much on masked levels.

        A level counts as masked at a site if most of its bilinear weight falls on masked points.
        """
        geometry = self._space.geometry
        if not geometry.masks:
            return np.zeros(len(self.observations), bool)
        points, weights, _ = geometry.grid.stencil(self._sites.latitude, self._sites.longitude)
        masked = np.zeros((geometry.row_count, len(points)), bool)
        for name, mask in geometry.masks.items():
            masked[geometry.rows[name]] = (mask.reshape(len(mask), -1)[:, points] * weights).sum(axis=2) > 0.5
        jacobian = self.jacobian(trajectory).tocoo()
        sizes = np.abs(jacobian.data) * self._space.error_scale[:: geometry.grid.size][jacobian.col]
        total = functools.partial(np.bincount, jacobian.row, minlength=len(self.observations))
        return total(sizes * masked[jacobian.col, self.site[jacobian.row]]) > _MOST_MASKED * total(sizes)

    def columns(self, trajectory: Trajectory) -> Array:
        """Interpolate the trajectory to the model's column at each site, as (site, row)."""
        interpolation = Interpolation(self._sites, self._space.geometry, trajectory.times)
        columns = np.zeros((len(self._sites.time), self._space.geometry.row_count))
        for slot, state in enumerate(trajectory.states):
            interpolation.add_columns(slot, self._space.to_grid.apply(state), columns)
        return columns

    def air(
        self, columns: Array, rows: Indices, placement: type[ModelAtObservations] = ModelAtObservations
    ) -> ModelAtObservations:
        """Return the model's fields at some observations, from its `columns` at the sites."""
        return self._air(placement, self._fields(columns, rows), rows)

    def _fields(self, columns: Array, rows: Indices) -> dict[str, Array]:
        """Copy the columns of some observations into fields by name, each (level, observation)."""
        values = columns[self.site[rows]].T
        return {name: values[levels] for name, levels in self._space.geometry.rows.items()}

    def _air(
        self, placement: type[ModelAtObservations], fields: Mapping[str, Array], rows: Indices
    ) -> ModelAtObservations:
        """Wrap `fields` for an operator, with their winds turned from the grid's axes to east and north."""
        fields, geometry = dict(fields), self._space.geometry
        for x, y in WIND_FIELDS:
            if self._rotation is not None and x in fields:
                fields[x], fields[y] = turn(fields[x], fields[y], self._rotation[self.site[rows]])
        orography = None if geometry.orography is None else self._orography[rows]
        place = Place._make(values[rows] for values in self._place)
        return placement(Columns(fields, geometry.levels, orography), place)

    def _chunks(self) -> Iterator[_Chunk]:
        """Split the observations that can be placed by variable, then by placement, then by number."""
        surface, by_height = self.observations.at_surface, np.isnan(self.observations.pressure)
        placements = {
            ModelAtSurface: surface,
            ModelAtHeight: by_height & ~surface,
            ModelAtObservations: ~by_height & ~surface,
        }
        for variable, rows in rows_by_name(self.observations.variable, self._placed):
            if variable in self._operators:
                for placement, mask in placements.items():
                    alike = rows[mask[rows]]
                    for part in split(alike.size, _VALUES_PER_CHUNK):
                        yield _Chunk(self._operators[variable], placement, alike[part])
