"""The change of variables in which an ensemble's covariance is localised.

A localisation weight α that varies in space would unbalance wind and mass, since ∇(α Φ) is not α ∇Φ. So on
the sphere α multiplies stream function and velocity potential, after Kepert (2009). Both are dominated by
long waves, whose product with ∇α would be a false wind. So every field's short waves are first amplified in
proportion to their wavenumber.
"""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace

_LONG_WAVES = 4  # Waves up to about this total wavenumber are not amplified.


class Localisable(NamedTuple):
    """The operators from a state to the fields that are localised, and back.

    The fields have the rows and the grid of the space's geometry. `to_state` undoes `to_fields`.
    """

    to_fields: LinearOperator
    to_state: LinearOperator


def localisable(space: StateSpace) -> Localisable:
    """Return a space's localisation variables, which are its gridded fields unless it is spectral."""
    if not isinstance(space, SpectralSpace):
        return Localisable(space.to_grid, space.to_state)
    transform = space.transform
    factor = np.tile(np.hypot(1, space.harmonics.n / _LONG_WAVES), (space.shape[0], 1))
    factor[: space.divergence.stop] *= space.harmonics.inverse_laplacian
    inverse = np.divide(1, factor, out=np.zeros_like(factor), where=factor != 0)

    def planes(fields: Array) -> Array:
        return fields.reshape(-1, *transform.grid.shape)

    return Localisable(
        LinearOperator(
            space.to_grid.shape,
            lambda state: transform.to_grid(factor * space.coefficients(state)).ravel(),
            lambda fields: space.flatten(factor * transform.to_grid_adjoint(planes(fields))),
        ),
        LinearOperator(
            space.to_state.shape,
            lambda fields: space.flatten(inverse * transform.to_spectral(planes(fields))),
            lambda state: transform.to_spectral_adjoint(inverse * space.coefficients(state)).ravel(),
        ),
    )
