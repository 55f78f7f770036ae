"""H: the model's equivalents of a table of observations, and their derivative."""

import functools
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from operator import itemgetter

import autograd
import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.geometry.columns import Columns, LacksError
from cycler_da.core.geometry.grid import turn
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.linear.operator import LinearOperator, block_diagonal, sparse
from cycler_da.core.seasons import day_of_year, month_weights
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.thermodynamics import standard_temperature
from cycler_da.core.variables import HUMIDITIES, WIND_FIELDS, WINDS, near_surface
from cycler_da.observations.operators.air import ModelAtHeight, ModelAtObservations, ModelAtSurface, Place
from cycler_da.observations.operators.interpolation import Interpolation, Sites
from cycler_da.observations.operators.observable import Observable, Operator
from cycler_da.observations.operators.registry import OPERATORS
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.table import MARINE_TYPES, Observations, rows_by_name

_VALUES_PER_CHUNK = 8000
_GROUNDS = (-1000, 9500)  # In m. Beyond these the standard lapse rate would give no temperature.
_AUTOGRAD = threading.Lock()
_MOST_MASKED = 0.1  # The share of an equivalent that may come from levels that are masked at its place.


def can_be_placed(observations: Observations) -> Mask:
    pressure, height = observations.pressure, observations.height
    level = np.where(
        np.isnan(pressure), (height > -1000) & (height < 1e5), (pressure > 0) & (pressure < 1.2e5)
    )
    on_earth = (np.abs(observations.latitude) <= 90) & (np.abs(observations.longitude) <= 720)
    return on_earth & (level | observations.at_surface)


@dataclass
class _Known:
    """What has been worked out for one trajectory."""

    trajectory: Trajectory
    equivalents: Array
    slopes: scipy.sparse.csr_array | None = None


class Observer:
    """A trajectory is sampled at each observation's own time. A single state stands for all times.

    The background is the trajectory whose `surroundings` were asked for. Its equivalents and slopes serve
    quality control and then the analysis, so they are kept, and its states must not be changed in place.
    """

    _background: _Known | None = None

    def __init__(
        self, observations: Observations, space: StateSpace, operators: Mapping[str, Operator] = OPERATORS
    ) -> None:
        self.observations, self._space, geometry = observations, space, space.geometry
        # Any other field is observed by interpolation alone, as is one that an operator would only derive.
        self._operators: dict[str, Operator] = {name: itemgetter(name) for name in geometry.rows}
        held = geometry.rows.keys() - geometry.levels.keys()
        self._operators |= {
            name: own for name, own in operators.items() if not (name in held and isinstance(own, Observable))
        }
        self._placed = can_be_placed(observations)
        latitude, longitude = (
            np.where(self._placed, angle, 0) for angle in (observations.latitude, observations.longitude)
        )
        self.site = group_numbers(observations.time, latitude, longitude)
        first = np.unique(self.site, return_index=True)[1]
        self._sites = Sites(observations.time[first], *(places := (latitude[first], longitude[first])))
        self._placed &= geometry.grid.contains(*places)[self.site]
        self._rotation = geometry.grid.rotation(*places)
        self._orography, land = (
            (absent if field is None else geometry.grid.interpolate(field, *places))[self.site]
            for field, absent in (
                (geometry.orography, np.full(first.size, np.nan)),
                (geometry.land, is_land(*places).astype(float)),
            )
        )
        at_sea = observations.of_type(*MARINE_TYPES) | (land < 0.5)
        assumed = np.where(at_sea, 0, np.nan_to_num(self._orography))
        ground = np.where(np.isnan(observations.elevation), assumed, observations.elevation.clip(*_GROUNDS))
        sea = np.full(first.size, np.nan)
        if geometry.sea_temperature is not None and first.size:
            months = np.array([geometry.grid.interpolate(own, *places) for own in geometry.sea_temperature])
            sea = (month_weights(day_of_year(self._sites.time), len(months)) * months.T).sum(axis=1)
        self._place = Place(
            observations.pressure, observations.height, ground, land, sea[self.site], observations
        )

    def of(self, rows: Indices, table: Observations | None = None) -> "Observer":
        """For some of its observations. `table` is those rows, if they have other values or errors now."""
        own = Observer(self.observations[rows] if table is None else table, self._space, self._operators)
        if known := self._background:
            slopes = None if known.slopes is None else known.slopes[rows]
            own._background = _Known(known.trajectory, known.equivalents[rows], slopes)
        return own

    def _known_of(self, trajectory: Trajectory) -> _Known | None:
        return self._background if self._background and self._background.trajectory is trajectory else None

    def equivalents(self, trajectory: Trajectory) -> Array:
        """H(x), with NaN for values that have no operator or no place."""
        known = self._known_of(trajectory)
        return known.equivalents.copy() if known else self.equivalents_in(self.columns(trajectory))

    def equivalents_in(self, columns: Array) -> Array:
        result = np.full(len(self.observations), np.nan)

        def evaluate(chunk: tuple[Operator, type[ModelAtObservations], Indices]) -> None:
            operator, kind, rows = chunk
            with suppress(LacksError):
                result[rows] = operator(self._air(kind, self._fields(columns, rows), rows))

        map_chunks(evaluate, list(self._operator_chunks()))
        return result

    def surroundings(self, trajectory: Trajectory) -> Surroundings:
        table, columns = self.observations, self.columns(trajectory)
        pressure, surface, temperature, equivalents = np.full((4, len(table)), np.nan)
        unfit = np.zeros(len(table), int)
        supported, (above, below) = table.of_variable(*self._operators), np.zeros((2, len(table)), bool)

        def evaluate(chunk: tuple[Operator, type[ModelAtObservations], Indices]) -> None:
            operator, kind, rows = chunk
            air = self._air(kind, self._fields(columns, rows), rows)
            try:
                equivalents[rows] = operator(air)
                if isinstance(operator, Observable):
                    for status, beyond in reversed(list(operator.limits(air).items())):
                        unfit[rows[beyond]] = status
            except LacksError:
                supported[rows] = False
            above[rows], below[rows] = air.columns.above, air.columns.below
            pressure[rows] = air.place.pressure if kind is ModelAtObservations else air.rough_pressure
            temperature[rows] = standard_temperature(pressure[rows])
            with suppress(LacksError):
                temperature[rows] = air["air_temperature"]
            with suppress(LacksError):
                surface[rows] = np.exp(air.columns.log_surface_pressure)

        map_chunks(evaluate, list(self._operator_chunks()))
        self._background = _Known(trajectory, equivalents.copy())
        # A model's top level stands for the little air above it, but a file may stop at any level.
        is_whole = all(levels.complete for levels in self._space.geometry.levels.values())
        covered = self._placed & ~below & (is_whole | ~above) & ~self._masked(trajectory)
        ground = self._orography, self._place.ground, self._place.land
        air = pressure, surface, temperature
        return Surroundings(*ground, *air, supported, covered, above, self._own_field(), equivalents, unfit)

    def slopes(self, trajectory: Trajectory) -> scipy.sparse.csr_array:
        """The derivative of each equivalent by the rows of its own column, as (observation, row)."""
        if not (known := self._known_of(trajectory)):
            return self.slopes_in(self.columns(trajectory))
        if known.slopes is None:
            known.slopes = self.slopes_in(self.columns(trajectory))
        return known.slopes

    def slopes_in(self, columns: Array) -> scipy.sparse.csr_array:
        """Each observation has a copy of its column, so the gradient of their sum holds every derivative.
        Autograd keeps global state, so only one thread is in it at a time.
        """
        geometry = self._space.geometry

        def total(
            fields: dict[str, Array], operator: Operator, kind: type[ModelAtObservations], rows: Indices
        ) -> Array:
            return operator(self._air(kind, fields, rows)).sum()

        def of_chunk(
            chunk: tuple[Operator, type[ModelAtObservations], Indices],
        ) -> list[tuple[Indices, Indices, Array]]:
            fields, rows = self._fields(columns, chunk[2]), chunk[2]
            try:
                with _AUTOGRAD:
                    gradient = autograd.grad(total)(fields, *chunk)
            except LacksError:
                return []
            found = []
            for name, slopes in gradient.items():
                level, which = np.divmod(np.flatnonzero(slopes != 0), rows.size)
                found.append((rows[which], geometry.rows[name].start + level, slopes[level, which]))
            return found

        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        found += (own for chunk in map_chunks(of_chunk, list(self._operator_chunks())) for own in chunk)
        observation, row, slope = map(np.concatenate, zip(*found, strict=True))
        return scipy.sparse.csr_array(
            (slope, (observation, row)), (len(self.observations), geometry.row_count)
        )

    def linearise(
        self, trajectory: Trajectory, space: StateSpace, times: Sequence[datetime]
    ) -> LinearOperator:
        """The derivative about `trajectory`, acting on increments in `space` at `times`, end to end."""
        slopes, count = self.slopes(trajectory).tocoo(), len(self._sites.time)
        order = (stencils := Interpolation(self._sites, space.geometry, times)).order
        place = np.empty_like(order)
        place[order] = np.arange(count)
        entries, entry = np.unique(
            slopes.col.astype(int) * count + place[self.site[slopes.row]], return_inverse=True
        )
        own_step = scipy.sparse.csr_array(
            (slopes.data, (slopes.row, entry)), (len(self.observations), entries.size)
        )
        interpolation = stencils.matrix(order[entries % max(count, 1)], entries // max(count, 1))
        return sparse(own_step) @ sparse(interpolation) @ block_diagonal([space.to_grid] * len(times))

    def _own_field(self) -> Mask:
        held = self._space.geometry.rows.keys() - self._space.geometry.levels.keys()
        names = {name for name in self._operators if name in held or near_surface(name) in held}
        for family in (WINDS, HUMIDITIES):
            names |= set(family) if names & set(family) else set()
        return self.observations.at_surface & self.observations.of_variable(*names)

    def _masked(self, trajectory: Trajectory) -> Mask:
        """A level counts as masked at a site if most of its bilinear weight falls on masked points."""
        geometry = self._space.geometry
        if not geometry.masks:
            return np.zeros(len(self.observations), bool)
        points, weights, _ = geometry.grid.stencil(self._sites.latitude, self._sites.longitude)
        masked = np.zeros((geometry.row_count, len(points)), bool)
        for name, mask in geometry.masks.items():
            masked[geometry.rows[name]] = (mask.reshape(len(mask), -1)[:, points] * weights).sum(axis=2) > 0.5
        slopes = self.slopes(trajectory).tocoo()
        sizes = np.abs(slopes.data) * self._space.error_scale[:: geometry.grid.size][slopes.col]
        total = functools.partial(np.bincount, slopes.row, minlength=len(self.observations))
        return total(sizes * masked[slopes.col, self.site[slopes.row]]) > _MOST_MASKED * total(sizes)

    def columns(self, trajectory: Trajectory) -> Array:
        """The model's column at each site, as (site, row)."""
        interpolation = Interpolation(self._sites, self._space.geometry, trajectory.times)
        columns = np.zeros((len(self._sites.time), self._space.geometry.row_count))
        for slot, state in enumerate(trajectory.states):
            interpolation.add_columns(slot, self._space.to_grid.apply(state), columns)
        return columns

    def air(self, columns: Array, rows: Indices) -> ModelAtObservations:
        """For what needs only the columns of these observations."""
        return self._air(ModelAtObservations, self._fields(columns, rows), rows)

    def _fields(self, columns: Array, rows: Indices) -> dict[str, Array]:
        own = columns[self.site[rows]].T
        return {name: own[levels] for name, levels in self._space.geometry.rows.items()}

    def _air(
        self, kind: type[ModelAtObservations], fields: Mapping[str, Array], rows: Indices
    ) -> ModelAtObservations:
        fields, geometry = dict(fields), self._space.geometry
        for x, y in WIND_FIELDS:
            if self._rotation is not None and x in fields:
                fields[x], fields[y] = turn(fields[x], fields[y], self._rotation[self.site[rows]])
        orography = None if geometry.orography is None else self._orography[rows]
        place = Place._make(values[rows] for values in self._place)
        return kind(Columns(fields, geometry.levels, orography), place)

    def _operator_chunks(self) -> Iterator[tuple[Operator, type[ModelAtObservations], Indices]]:
        for variable, rows in rows_by_name(self.observations.variable, self._placed):
            if variable in self._operators:
                yield from ((self._operators[variable], *chunk) for chunk in self._chunks(rows))

    def _chunks(self, rows: Indices) -> Iterator[tuple[type[ModelAtObservations], Indices]]:
        surface, by_height = self.observations.at_surface[rows], np.isnan(self.observations.pressure[rows])
        for kind, mask in (
            (ModelAtSurface, surface),
            (ModelAtHeight, by_height & ~surface),
            (ModelAtObservations, ~by_height & ~surface),
        ):
            alike = rows[mask]
            yield from ((kind, alike[chunk]) for chunk in split(alike.size, _VALUES_PER_CHUNK))
