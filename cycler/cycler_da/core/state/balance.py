"""The imbalance of an increment, for the balance constraint in Jc.

Imbalance is expressed as a wind, weighted so that half its squared norm is an energy in J/kg. Both measures
come from the residual force F = f k × v + ∇Φ. With f₀ the Coriolis parameter at 45°,

    geostrophic:  F f / f₀², which fades out in the tropics
    linear:       L ∇·F / f₀ for L = 300 km, where ∇·F = ∇²Φ − ∇·(f∇ψ) if the wind has no divergence
"""

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, R_DRY, STANDARD_PRESSURE
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.grid import Grid, coriolis_parameter, unit_vectors
from cycler_da.core.linear.operator import LinearOperator, diagonal, sparse
from cycler_da.core.state.energy import energy_weights
from cycler_da.core.state.space import Geometry, StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import standard_temperature
from cycler_da.core.variables import WIND_COMPONENTS

_CORIOLIS_AT_45 = 2 * EARTH_ROTATION * np.sqrt(0.5)
_LENGTH = 300e3  # L, in m.
_HEIGHT = "geopotential_height"
_NEAREST_POLE = 80  # Beyond this latitude a global grid's columns are too close for differences.


def check_balance(space: StateSpace) -> None:
    """Refuse a balance constraint on a state that lacks the fields for it."""
    if not (isinstance(space, SpectralSpace) or _common_levels(space.geometry).size):
        raise InputError(
            "analysis.constraints.balance: needs wind and geopotential height on a common pressure level, "
            "which the background lacks; remove it"
        )


def imbalance(space: StateSpace, kind: str) -> LinearOperator:
    """Return the operator from an increment to its weighted imbalance, of `kind` linear or geostrophic."""
    return (
        _spectral_imbalance(space, kind)
        if isinstance(space, SpectralSpace)
        else _gridded_imbalance(space.geometry, kind)
    )


def _spectral_imbalance(space: SpectralSpace, kind: str) -> LinearOperator:
    """Build `imbalance` for the spectral model.

    On sigma levels the pressure force also has R T ∇ln ps, which is taken with the standard temperature.
    """
    levels, harmonics, transform = space.levels, space.harmonics, space.transform
    mass = slice(space.temperature.start, space.pressure.stop)
    inverse = harmonics.inverse_laplacian
    to_geopotential = np.column_stack(
        [levels.hydrostatic_matrix(), R_DRY * standard_temperature(STANDARD_PRESSURE * levels.sigma)]
    )
    if kind == "linear":
        weights = np.sqrt(levels.thickness)[:, None] * _LENGTH / _CORIOLIS_AT_45 * harmonics.laplacian

        def residual(state: Array) -> Array:
            x = space.coefficients(state)
            return space.flatten(
                weights * (to_geopotential @ x[mass] - harmonics.linear_balance(inverse * x[space.vorticity]))
            )

        def residual_adjoint(rows: Array) -> Array:
            y = weights * np.ascontiguousarray(rows).view(complex).reshape(weights.shape)
            x = np.zeros(space.shape, complex)
            x[mass] = to_geopotential.T @ y
            x[space.vorticity] = -inverse * harmonics.linear_balance_adjoint(y)
            return space.flatten(x)

        return LinearOperator((2 * weights.size, space.size), residual, residual_adjoint)
    count = len(levels)
    shape = (2, count, *transform.grid.shape)
    f = coriolis_parameter(transform.grid.coordinates[0])
    weights = (
        np.sqrt(2 * energy_weights(space.geometry)[: np.prod(shape)].reshape(shape)) * f / _CORIOLIS_AT_45**2
    )

    def force(state: Array) -> Array:
        x = space.coefficients(state)
        potentials = np.vstack([inverse * x[space.divergence], to_geopotential @ x[mass]])
        vectors = transform.flow(potentials, inverse * x[space.vorticity])
        (u, v), gradient = vectors[:, :count], vectors[:, count:]
        return (weights * (f * np.array([-v, u]) + gradient)).ravel()

    def force_adjoint(rows: Array) -> Array:
        y, x = weights * rows.reshape(shape), np.zeros(space.shape, complex)
        potentials, stream_function = transform.flow_adjoint(
            np.hstack([f * np.array([y[1], -y[0]]), y]), count
        )
        x[space.divergence], x[space.vorticity] = inverse * potentials[:count], inverse * stream_function
        x[mass] = to_geopotential.T @ potentials[count:]
        return space.flatten(x)

    return LinearOperator((weights.size, space.size), force, force_adjoint)


def _common_levels(geometry: Geometry) -> Array:
    """Return the pressure levels on which the state has both wind components and height."""
    levels = [geometry.levels.get(name) for name in (*WIND_COMPONENTS, _HEIGHT)]
    sets = [
        set(field_levels.a) if field_levels and not field_levels.follow_terrain else set()
        for field_levels in levels
    ]
    return np.array(sorted(set.intersection(*sets)))


def _gridded_imbalance(geometry: Geometry, kind: str) -> LinearOperator:
    """Build `imbalance` for a gridded state, by centred differences. The edges have no weight."""
    grid, pressures = geometry.grid, _common_levels(geometry)
    (along_x, width), (along_y, height) = _differences(grid)
    inside = _inside(grid, 1 + (kind == "linear"))
    f, diagonal_of = coriolis_parameter(grid.coordinates[0]).ravel(), scipy.sparse.diags_array
    force = scipy.sparse.block_array(
        [[None, diagonal_of(-f), GRAVITY * along_x], [diagonal_of(f), None, GRAVITY * along_y]]
    )
    if kind == "linear":  # In flux form, since a cell's sides vary across the grid.
        parts = [
            diagonal_of(1 / side) @ along @ diagonal_of(side)
            for along, side in ((along_x, height), (along_y, width))
        ]
        rows = _LENGTH / _CORIOLIS_AT_45 * scipy.sparse.hstack(parts) @ force
    else:
        rows = diagonal_of(np.tile(f, 2) / _CORIOLIS_AT_45**2) @ force
    on_level = sparse(rows)
    level_rows = [  # For each pressure, the state's rows of u, v and height.
        [
            geometry.rows[name].start + list(geometry.levels[name].a).index(pressure)
            for name in (*WIND_COMPONENTS, _HEIGHT)
        ]
        for pressure in pressures
    ]
    weights = energy_weights(geometry).reshape(geometry.row_count, -1)[[u for u, _, _ in level_rows]] * inside

    def apply(state: Array) -> Array:
        return np.concatenate(
            [on_level.apply(state.reshape(-1, grid.size)[uvz].ravel()) for uvz in level_rows]
        )

    def adjoint(residuals: Array) -> Array:
        state = np.zeros((geometry.row_count, grid.size))
        for uvz, residual in zip(level_rows, np.split(residuals, len(level_rows)), strict=True):
            state[uvz] = on_level.adjoint(residual).reshape(3, -1)
        return state.ravel()

    sizes = np.sqrt(2 * np.tile(weights, rows.shape[0] // grid.size)).ravel()
    return diagonal(sizes) @ LinearOperator((sizes.size, geometry.row_count * grid.size), apply, adjoint)


def _differences(grid: Grid) -> list[tuple[scipy.sparse.csr_array, Array]]:
    """Return centred ∂/∂x and ∂/∂y as sparse matrices, each with the distance in m that it spans."""
    index, place = np.arange(grid.size).reshape(grid.shape), unit_vectors(*grid.coordinates).reshape(-1, 3)
    derivatives, identity = [], scipy.sparse.eye_array(grid.size, format="csr")
    for axis in (1, 0):
        after, before = (np.roll(index, shift, axis).ravel() for shift in (-1, 1))
        span = np.maximum(EARTH_RADIUS * np.linalg.norm(place[after] - place[before], axis=1), 1)
        derivatives.append((scipy.sparse.diags_array(1 / span) @ (identity[after] - identity[before]), span))
    return derivatives


def _inside(grid: Grid, margin: int) -> Array:
    """Return 1 at the points over `margin` from an edge and clear of the poles, and 0 elsewhere."""
    inside = np.zeros(grid.shape)
    inside[margin:-margin, slice(None) if grid.is_periodic else slice(margin, -margin)] = 1
    return (inside * (np.abs(grid.coordinates[0]) <= _NEAREST_POLE if grid.is_periodic else 1)).ravel()
