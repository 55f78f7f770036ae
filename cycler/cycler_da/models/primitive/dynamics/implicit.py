"""The implicit parts of a time step: gravity waves and horizontal diffusion."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import KAPPA, LAPSE_EXPONENT, LAPSE_RATE, R_DRY
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.models.primitive.dynamics.grid_point import REFERENCE_TEMPERATURE
from cycler_da.models.primitive.options import DiffusionOptions

_TROPOPAUSE_SIGMA = 0.2
_SPONGE_SIGMA = 0.1


class SemiImplicitSolver:
    """The solver of (I − ½ h A) y = r, where A is the dynamics linearised about isothermal rest.

    With m = (T, ln ps), A is ∂D/∂t = −∇² P m and ∂m/∂t = −C D. Eliminating m leaves a Helmholtz equation
    for D, which is diagonal in spherical harmonics and in the vertical modes of P C.
    """

    def __init__(self, space: SpectralSpace) -> None:
        self._divergence, self._mass = space.divergence, slice(space.temperature.start, space.pressure.stop)
        hydrostatic, thickness = space.levels.hydrostatic_matrix(), space.levels.thickness
        conversion = KAPPA * REFERENCE_TEMPERATURE / R_DRY * hydrostatic.T * thickness / thickness[:, None]
        self._potential = np.column_stack(
            [hydrostatic, np.full(thickness.size, R_DRY * REFERENCE_TEMPERATURE)]
        )
        self._compression = np.vstack([conversion, thickness])
        root = np.sqrt(thickness)[:, None]  # P C is symmetric when weighted by the layers' mass.
        speeds_squared, modes = np.linalg.eigh(root * (self._potential @ self._compression) / root.T)
        self._to_modes, self._from_modes = modes.T * root.T, modes / root
        self._wavenumber_squared = -np.repeat(space.harmonics.laplacian, 2)
        self._frequency_squared = speeds_squared[:, None] * self._wavenumber_squared

    def solve(self, coefficients: Array, step: float) -> None:
        """Replace the coefficients r by y in place, where h is `step` in seconds."""
        half, real = step / 2, coefficients.view(float)
        divergence, mass = real[self._divergence], real[self._mass]
        divergence += half * self._wavenumber_squared * (self._potential @ mass)
        divergence[:] = self._from_modes @ (
            self._to_modes @ divergence / (1 + half**2 * self._frequency_squared)
        )
        mass -= half * self._compression @ divergence

    def solve_adjoint(self, coefficients: Array, step: float) -> None:
        """Apply the transpose of `solve`, in place."""
        half, real = step / 2, coefficients.view(float)
        divergence, mass = real[self._divergence], real[self._mass]
        divergence -= half * self._compression.T @ mass
        divergence[:] = self._to_modes.T @ (
            self._from_modes.T @ divergence / (1 + half**2 * self._frequency_squared)
        )
        mass += self._potential.T @ (half * self._wavenumber_squared * divergence)


class Diffusion:
    """Horizontal diffusion: damping at a rate ∝ [n(n + 1)]^(order / 2), plus a ∇² sponge near the top.

    The rates are set at `reference_truncation`, so an inner loop's coarser model damps its scales just as the
    full model does. Only the departure from `resting_state` is damped.
    """

    def __init__(self, space: SpectralSpace, options: DiffusionOptions, reference_truncation: int) -> None:
        n, sigma = space.harmonics.n, space.levels.sigma[:, None]
        sponge = np.maximum(0, 1 - sigma / _SPONGE_SIGMA) / options.sponge_time_scale.total_seconds()

        def rate(eigenvalue: Array) -> Array:
            ratio = np.maximum(eigenvalue, 0) / (reference_truncation * (reference_truncation + 1))
            return ratio ** (options.order / 2) / options.time_scale.total_seconds() + sponge * ratio

        self._rate = np.zeros(space.shape)
        if options.enabled:
            # Subtracting 2 spares solid rotation and so conserves angular momentum.
            self._rate[space.vorticity] = self._rate[space.divergence] = rate(n * (n + 1) - 2)
            self._rate[space.temperature] = rate(n * (n + 1))
            self._rate[space.tracers] = np.tile(self._rate[space.temperature], (space.tracer_count, 1))
        # A sigma surface is colder over a mountain. Smoothing that away would heat every summit.
        lapse = LAPSE_RATE * sigma**LAPSE_EXPONENT * (sigma > _TROPOPAUSE_SIGMA)
        self.resting_state = np.zeros(space.shape, complex)
        self.resting_state[space.temperature] = -lapse * space.surface.orography

    def factor(self, step: float) -> Array:
        """Return the fraction left after an implicit step, for the real view of the coefficients."""
        return np.repeat(1 / (1 + step * self._rate), 2, axis=1)
