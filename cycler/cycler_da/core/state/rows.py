"""What each row of gridded values is, and how errors on one set of rows carry over to another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import turn
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import PRESSURES, WIND_FIELDS

# A small change in any of these is about the same fraction of it, so each can stand for the others.
_AT_GROUND = ("log_surface_pressure", *PRESSURES)
_GROUND = 1e5  # Pa.


class Row(NamedTuple):
    field: str
    pressure: float  # Nominal; NaN for a field with no levels.


def rows_of(geometry: Geometry) -> list[Row]:
    return [
        Row(name, float(pressure))
        for name in sorted(geometry.rows, key=lambda name: geometry.rows[name].start)
        for pressure in (geometry.levels[name].nominal_pressure if name in geometry.levels else [np.nan])
    ]


def heights(geometry: Geometry) -> Array:
    """Each row's ln p, where a field with no levels is at the ground."""
    return np.log(np.nan_to_num([row.pressure for row in rows_of(geometry)], nan=_GROUND))


def between_rows(source: Sequence[Row], target: Sequence[Row]) -> Array:
    """(target, source), for errors: linear in ln p within a field, and nothing for a field that is absent."""
    weights, names = np.zeros((len(target), len(source))), np.array([row.field for row in source])
    for weight, (name, pressure) in zip(weights, target, strict=True):
        if name not in names and name in _AT_GROUND:
            for other in [own for own in _AT_GROUND if own in names][:1]:
                weight[names == other] = _GROUND ** ((other == _AT_GROUND[0]) - (name == _AT_GROUND[0]))
        elif (rows := np.flatnonzero(names == name)).size:
            levels = np.log(np.nan_to_num([source[row].pressure for row in rows.tolist()], nan=_GROUND))
            level = np.log(np.nan_to_num(pressure, nan=_GROUND))
            weight[rows] = [np.interp(level, levels, unit) for unit in np.eye(rows.size)]
    return weights


class Regridder:
    """Takes perturbations from one geometry to another, bilinearly. Outside the first there are none."""

    def __init__(self, source: Geometry, target: Geometry) -> None:
        self._source, self._target = source, target
        self._levels, places = between_rows(rows_of(source), rows_of(target)), target.grid.coordinates
        self.lacking = [name for name, rows in target.rows.items() if not self._levels[rows].any()]
        latitude, longitude = (own.ravel() for own in places)
        self._stencil, self.inside = (
            source.grid.stencil(latitude, longitude),
            source.grid.contains(latitude, longitude),
        )
        before, after = (own.grid.rotation(latitude, longitude) for own in (source, target))
        self._angle = (0 if before is None else before) - (0 if after is None else after)

    def __call__(self, gridded: Array) -> Array:
        values, stencil = self._levels @ gridded.reshape(self._source.row_count, -1), self._stencil
        result = np.empty(self._target.row_count * self._target.grid.size)
        fields = self._target.split(result)
        for name, rows in self._target.rows.items():
            weights = stencil.vector_weights if any(name in pair for pair in WIND_FIELDS) else stencil.weights
            fields[name][:] = self.inside * sum(
                values[rows][:, at] * own for at, own in zip(stencil.points.T, weights.T, strict=True)
            )
        for x, y in WIND_FIELDS:
            if np.any(self._angle) and x in fields:
                fields[x][:], fields[y][:] = turn(fields[x], fields[y], np.asarray(self._angle))
        return result
