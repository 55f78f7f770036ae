"""The spectral transform method: to the grid, where products are formed, and back to spectral tendencies."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.models.primitive.dynamics.grid_point import GridPointFields, GridPointTerms
from cycler_da.models.primitive.physics.scheme import ColumnState


class GridState:
    """A state on the grid, laid out so that one transform fills all its scalars and one all its vectors.

    `fields` is the dynamics' view of the arrays, and `air` the physics' view.
    """

    def __init__(self, space: SpectralSpace) -> None:
        self._space = space
        grid, levels = space.transform.grid, len(space.levels)
        self._scalars = np.empty((space.shape[0], *grid.shape))
        self._vectors = np.empty((2, levels + 1, *grid.shape))  # The winds, then ∇ ln ps.
        scalars, (east, north) = self._scalars.reshape(-1, grid.size), self._vectors.reshape(2, -1, grid.size)
        temperature, humidity = scalars[space.temperature], scalars[space.humidity]
        self.air = ColumnState(
            east[:-1], north[:-1], temperature, humidity, scalars[space.pressure][0], scalars[space.ozone]
        )
        self.fields = GridPointFields(
            vorticity=scalars[space.vorticity],
            divergence=scalars[space.divergence],
            temperature=temperature,
            humidity=humidity,
            tracers=scalars[space.tracers],
            u=self.air.u,
            v=self.air.v,
            log_surface_pressure=self.air.log_surface_pressure,
            lnps_east=east[-1],
            lnps_north=north[-1],
        )

    def clear(self) -> "GridState":
        """Set every field to zero, for the adjoint to add to."""
        self._scalars.fill(0)
        self._vectors.fill(0)
        return self

    def fill(self, state: Array) -> "GridState":
        """Transform spectral coefficients to the grid."""
        space, inverse = self._space, self._space.harmonics.inverse_laplacian
        potential = np.concatenate([inverse * state[space.divergence], state[space.pressure]])
        space.transform.to_grid(state, self._scalars)
        space.transform.flow(potential, inverse * state[space.vorticity], self._vectors)
        return self

    def fill_adjoint(self) -> Array:
        """Apply the transpose of `fill` to the gradients that the fields hold."""
        space, inverse = self._space, self._space.harmonics.inverse_laplacian
        state = space.transform.to_grid_adjoint(self._scalars)
        potential, stream_function = space.transform.flow_adjoint(self._vectors, len(space.levels))
        state[space.vorticity] += inverse * stream_function
        state[space.divergence] += inverse * potential[:-1]
        state[space.pressure] += potential[-1]
        return state


class GridTerms:
    """The grid-point terms of one step, laid out for one transform of scalars and one of vectors.

    `terms` is the dynamics' view of the arrays, and `rates` the physics' view.
    """

    def __init__(self, space: SpectralSpace) -> None:
        self._space = space
        grid, levels = space.transform.grid, len(space.levels)
        # The rows of a state after its vorticity; the kinetic and potential energy stands for divergence.
        self._scalars = np.empty((space.shape[0] - levels, *grid.shape))
        # Force, and the fluxes of heat and of the tracers.
        self._vectors = np.empty((2, space.shape[0] - levels - 1, *grid.shape))
        energy, heating, pressure, sources = np.split(
            self._scalars.reshape(-1, grid.size), [levels, 2 * levels, 2 * levels + 1]
        )
        force, heat, tracers = np.split(self._vectors.reshape(2, -1, grid.size), [levels, 2 * levels], axis=1)
        self.terms = GridPointTerms._make([*force, *heat, *tracers, energy, heating, sources, pressure[0]])
        self.rates = ColumnState(force[0], force[1], heating, sources[:levels], pressure[0], sources[levels:])

    def tendency(self) -> Array:
        """Transform the terms to the spectral tendency of the state."""
        space, levels = self._space, len(self._space.levels)
        divergences, curl = space.transform.divergence_and_curl(self._vectors, levels)
        rate = np.concatenate([curl, space.transform.to_spectral(self._scalars)])
        rate[space.divergence] *= -space.harmonics.laplacian
        rate[space.divergence] += divergences[:levels]
        rate[space.temperature] -= divergences[levels : 2 * levels]
        rate[space.tracers] -= divergences[2 * levels :]
        return rate

    def tendency_adjoint(self, rate: Array) -> None:
        """Fill the terms with the transpose of `tendency` applied to `rate`."""
        space, levels = self._space, len(self._space.levels)
        divergences = np.concatenate([rate[space.divergence], -rate[space.temperature], -rate[space.tracers]])
        sources = rate[levels:].copy()
        sources[:levels] *= -space.harmonics.laplacian
        space.transform.to_spectral_adjoint(sources, self._scalars)
        space.transform.divergence_and_curl_adjoint(divergences, rate[space.vorticity], self._vectors)
