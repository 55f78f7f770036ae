"""The field and level of each row of gridded values, and the regridding of errors between geometries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import turn
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import PRESSURES, WIND_FIELDS

# These fields have about the same relative errors, so each can stand in for the others.
_AT_GROUND = ("log_surface_pressure", *PRESSURES)
_GROUND = 1e5  # Pa.


class Row(NamedTuple):
    """One level of one field."""

    field: str
    pressure: float  # The nominal pressure in Pa; NaN for a field with no levels.


def rows_of(geometry: Geometry) -> list[Row]:
    """List a geometry's rows in order."""
    return [
        Row(name, float(pressure))
        for name in sorted(geometry.rows, key=lambda name: geometry.rows[name].start)
        for pressure in (geometry.levels[name].nominal_pressure if name in geometry.levels else [np.nan])
    ]


def heights(geometry: Geometry) -> Array:
    """Return each row's ln p. A field with no levels is put at 1000 hPa."""
    return np.log(np.nan_to_num([row.pressure for row in rows_of(geometry)], nan=_GROUND))


def between_rows(source: Sequence[Row], target: Sequence[Row]) -> Array:
    """Return the matrix (target, source) that interpolates errors between two lists of rows.

    It is linear in ln p within a field, and zero for a field that the source lacks.
    """
    weights, names = np.zeros((len(target), len(source))), np.array([row.field for row in source])
    for weight, (name, pressure) in zip(weights, target, strict=True):
        if name not in names and name in _AT_GROUND:
            for other in [candidate for candidate in _AT_GROUND if candidate in names][:1]:
                weight[names == other] = _GROUND ** ((other == _AT_GROUND[0]) - (name == _AT_GROUND[0]))
        elif (rows := np.flatnonzero(names == name)).size:
            levels = np.log(np.nan_to_num([source[row].pressure for row in rows.tolist()], nan=_GROUND))
            level = np.log(np.nan_to_num(pressure, nan=_GROUND))
            weight[rows] = [np.interp(level, levels, unit) for unit in np.eye(rows.size)]
    return weights


class Regridder:
    """A bilinear interpolation of perturbations from one geometry to another.

    The result is zero outside the source's grid. `inside` marks the target's points within that grid, and
    `lacking` names the target's fields that the source cannot supply.
    """

    def __init__(self, source: Geometry, target: Geometry) -> None:
        self._source, self._target = source, target
        self._levels = between_rows(rows_of(source), rows_of(target))
        self.lacking = [name for name, rows in target.rows.items() if not self._levels[rows].any()]
        places = [angle.ravel() for angle in target.grid.coordinates]
        self._stencil = source.grid.stencil(*places)
        self.inside = source.grid.contains(*places)
        before, after = source.grid.rotation(*places), target.grid.rotation(*places)
        self._angle = (0 if before is None else before) - (0 if after is None else after)

    def __call__(self, gridded: Array) -> Array:
        """Regrid flat gridded values, and turn their winds to the target's axes."""
        values, stencil = self._levels @ gridded.reshape(self._source.row_count, -1), self._stencil
        result = np.empty(self._target.row_count * self._target.grid.size)
        fields = self._target.split(result)
        for name, rows in self._target.rows.items():
            weights = stencil.vector_weights if any(name in pair for pair in WIND_FIELDS) else stencil.weights
            fields[name][:] = self.inside * sum(
                values[rows][:, at] * weight for at, weight in zip(stencil.points.T, weights.T, strict=True)
            )
        for x, y in WIND_FIELDS:
            if np.any(self._angle) and x in fields:
                fields[x][:], fields[y][:] = turn(fields[x], fields[y], np.asarray(self._angle))
        return result
