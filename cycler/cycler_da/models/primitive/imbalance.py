"""The tendency of surface pressure, which gravity waves make far larger than weather does."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.state.spectral_space import SpectralSpace


def pressure_tendency(space: SpectralSpace, state: Array) -> Array:
    """Return ∂ps/∂t = −ps ∫ (D + v·∇ ln ps) dσ on the grid in Pa/s, at the model's truncation."""
    coefficients, transform = space.coefficients(state), space.transform
    divergence, vorticity = (
        space.levels.thickness @ coefficients[rows] for rows in (space.divergence, space.vorticity)
    )
    inverse, log_pressure = space.harmonics.inverse_laplacian, coefficients[space.pressure]
    # The column's mean wind, and then the gradient of ln ps.
    vectors = transform.flow(np.vstack([inverse * divergence, log_pressure]), (inverse * vorticity)[None])
    advection = transform.to_spectral(np.sum(vectors[:, :1] * vectors[:, 1:], axis=0))
    return -(np.exp(transform.to_grid(log_pressure)) * transform.to_grid(divergence + advection))[0]
