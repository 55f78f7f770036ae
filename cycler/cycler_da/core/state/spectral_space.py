"""The state of a global atmosphere, as spherical harmonics on sigma levels."""

import functools
from collections.abc import Mapping

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.geometry.surface import Surface
from cycler_da.core.linear.operator import LinearOperator, identity, selection
from cycler_da.core.spectral.transform import transform
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import OZONE


class SpectralSpace:
    """The spectral model's state: the flat real view of complex coefficients (row, harmonic).

    The rows are vorticity, divergence and temperature on each level, ln(ps / Pa), specific humidity on each
    level, and then ozone's mass fraction on each level if it is carried. On the grid the two wind components
    replace vorticity and divergence. A space with no tracers serves only the dry model's time stepping.
    """

    def __init__(self, levels: SigmaLevels, surface: Surface, tracer_count: int = 1) -> None:
        self.truncation, self.levels, self.surface = surface.truncation, levels, surface
        self.transform = transform(self.truncation)
        self.harmonics = self.transform.harmonics
        count = len(levels)
        self.vorticity, self.divergence, self.temperature = (
            slice(block * count, (block + 1) * count) for block in range(3)
        )
        self.pressure = slice(3 * count, 3 * count + 1)
        self.tracer_count, self.has_ozone = tracer_count, tracer_count > 1
        self.shape = ((3 + tracer_count) * count + 1, self.harmonics.size)
        self.humidity, self.ozone = slice(3 * count + 1, 4 * count + 1), slice(4 * count + 1, 5 * count + 1)
        self.tracers = slice(self.humidity.start, None)
        self.size = 2 * self.shape[0] * self.shape[1]
        self._gridded_shape = (self.shape[0], *self.transform.grid.shape)
        self._winds, self._scalars = slice(0, 2 * count), slice(2 * count, None)

    def coefficients(self, state: Array) -> Array:
        """View a flat state as complex coefficients (row, harmonic)."""
        return np.ascontiguousarray(state).view(complex).reshape(self.shape)

    @staticmethod
    def flatten(coefficients: Array) -> Array:
        """View complex coefficients as a flat state."""
        return coefficients.reshape(-1).view(float)

    @functools.cached_property
    def geometry(self) -> Geometry:
        rows = {
            "eastward_wind": self.vorticity,
            "northward_wind": self.divergence,
            "air_temperature": self.temperature,
            "log_surface_pressure": self.pressure,
            "specific_humidity": self.humidity,
        } | ({OZONE: self.ozone} if self.has_ozone else {})
        levels = {name: self.levels.full_levels for name in rows if name != "log_surface_pressure"}
        surface = self.surface
        return Geometry(
            self.transform.grid, levels, rows, self.orography, surface.land, {}, surface.sea_temperature
        )

    @functools.cached_property
    def orography(self) -> Array:
        """The surface height on the grid, in m."""
        return self.transform.to_grid(self.surface.orography)

    @property
    def to_grid(self) -> LinearOperator:
        shape = (self.shape[0] * self.transform.grid.size, self.size)
        return LinearOperator(shape, self._to_grid, self._to_grid_adjoint)

    def _to_grid(self, state: Array) -> Array:
        source, inverse = self.coefficients(state), self.harmonics.inverse_laplacian
        values = np.empty(self._gridded_shape)
        self.transform.flow(
            inverse * source[self.divergence], inverse * source[self.vorticity], self._vectors(values)
        )
        self.transform.to_grid(source[self._scalars], values[self._scalars])
        return values.ravel()

    def _to_grid_adjoint(self, gridded: Array) -> Array:
        values = gridded.reshape(self._gridded_shape)
        potential, stream_function = self.transform.flow_adjoint(self._vectors(values), len(self.levels))
        scalars = self.transform.to_grid_adjoint(values[self._scalars])
        inverse = self.harmonics.inverse_laplacian
        return self.flatten(np.concatenate([inverse * stream_function, inverse * potential, scalars]))

    def from_grid(self, fields: Mapping[str, Array]) -> Array:
        values = np.zeros(self._gridded_shape)
        for name in fields.keys() & self.geometry.rows.keys():
            values[self.geometry.rows[name]] = fields[name].reshape(-1, *self.transform.grid.shape)
        return self._to_state(values)

    @property
    def to_state(self) -> LinearOperator:
        return LinearOperator(self.to_grid.shape[::-1], self._to_state, self._to_state_adjoint)

    def _to_state(self, gridded: Array) -> Array:
        values = gridded.reshape(self._gridded_shape)
        divergence, vorticity = self.transform.divergence_and_curl(self._vectors(values), len(self.levels))
        scalars = self.transform.to_spectral(values[self._scalars])
        return self.flatten(np.concatenate([vorticity, divergence, scalars]))

    def _to_state_adjoint(self, state: Array) -> Array:
        source, values = self.coefficients(state), np.empty(self._gridded_shape)
        self.transform.divergence_and_curl_adjoint(
            source[self.divergence], source[self.vorticity], self._vectors(values)
        )
        self.transform.to_spectral_adjoint(source[self._scalars], values[self._scalars])
        return values.ravel()

    def _vectors(self, values: Array) -> Array:
        """View the wind rows of gridded values as (2, level, y, x)."""
        return values[self._winds].reshape(2, -1, *self.transform.grid.shape)

    @functools.cached_property
    def error_scale(self) -> Array:
        sizes = np.empty((self.shape[0], 1))
        sizes[self._winds], sizes[self.temperature] = 1e-5, 1.0
        sizes[self.pressure], sizes[self.humidity] = 2e-3, 1e-4
        sizes[self.ozone] = 1e-7
        spectrum = 1 / (5.0 + self.harmonics.n)
        return np.repeat(sizes * spectrum / np.linalg.norm(spectrum), 2)

    def at_truncation(self, truncation: int) -> "SpectralSpace":
        if truncation == self.truncation:
            return self
        return SpectralSpace(self.levels, self.surface.at_truncation(truncation), self.tracer_count)

    def transfer(self, other: "SpectralSpace") -> LinearOperator:
        if other.truncation == self.truncation:
            return identity(self.size)
        if other.truncation > self.truncation:
            return other.transfer(self).T
        entries = np.arange(self.size).reshape(*self.shape, 2)
        return selection(entries[:, other.harmonics.positions_in(self.harmonics)].ravel(), self.size)
