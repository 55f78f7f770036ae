"""The drag of gravity waves from fronts and convection, after Lindzen (1981).

Pairs of waves, of phase speeds ±c, leave the troposphere with a fixed stress. Each climbs through the wind
w = c ∓ u, and where it breaks it pulls u toward its own speed. A jet absorbs the waves that travel with it
on its lower flank, so the waves against it are left to slow it higher up. The layers under the launch level
recoil together, which conserves the column's momentum.
"""

from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, STANDARD_PRESSURE
from cycler_da.models.primitive.physics import gravity_waves as waves
from cycler_da.models.primitive.physics.options import NonOrographicDragOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext

# In 1/m: waves 150 km long, present a hundredth of the time, that break at a squared Froude number of ½.
_WAVENUMBER = 2e-7


class NonOrographicDrag:
    """The non-orographic gravity-wave drag scheme, which acts on the zonal wind only."""

    def __init__(self, options: NonOrographicDragOptions, context: SchemeContext) -> None:
        self._aloft = count = waves.layers_above(context.sigma, options.launch_level)
        thickness, speeds = np.diff(context.interfaces)[:count], options.phase_speeds
        self._layers = waves.WaveLayers(thickness, _WAVENUMBER * context.interfaces[1 : count + 1])
        self._stability = waves.stability_matrix(context.sigma, np.arange(count), np.arange(count) + 1)
        self._waves = [(sign, speed) for speed in speeds for sign in (1.0, -1.0)]
        launched = GRAVITY * options.stress / STANDARD_PRESSURE / len(speeds)
        self._launched = np.full(context.latitude.size, launched)
        # From the eastward flux into each layer aloft, to the acceleration of every layer.
        self._deposit = np.zeros((context.sigma.size, count))
        self._deposit[:count] = waves.deposit_matrix(thickness)
        self._deposit[count:, -1] = -1 / (1 - context.interfaces[count])

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        u, buoyancy = air.u[: self._aloft], waves.buoyancy(self._stability @ air.temperature)
        flux = np.zeros_like(u)
        for sign, speed in self._waves:
            wind = speed - sign * u
            flux += sign * waves.climb(
                self._launched, wind, buoyancy, self._layers, self._effective_step(step)
            )
        rates.u[:] += self._deposit @ flux

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        u, stability = air.u[: self._aloft], self._stability @ air.temperature
        column = stability, self._layers, self._effective_step(step), regularise
        jacobians = [
            waves.climb_jacobian(self._launched, speed - sign * u, *column) for sign, speed in self._waves
        ]
        return Linearised(partial(self._tangent, jacobians), partial(self._adjoint, jacobians))

    def _tangent(
        self, jacobians: list[waves.FluxJacobian], perturbation: ColumnState, rates: ColumnState
    ) -> None:
        u, stability = perturbation.u[: self._aloft], self._stability @ perturbation.temperature
        flux, launched = np.zeros_like(u), np.zeros_like(self._launched)
        for (sign, _), jacobian in zip(self._waves, jacobians, strict=True):
            flux += sign * waves.climb_tangent(jacobian, launched, -sign * u, stability)
        rates.u[:] += self._deposit @ flux

    def _adjoint(
        self, jacobians: list[waves.FluxJacobian], rates: ColumnState, perturbation: ColumnState
    ) -> None:
        flux: Array = self._deposit.T @ rates.u
        u, stability = perturbation.u[: self._aloft], np.zeros_like(flux)
        for (sign, _), jacobian in zip(self._waves, jacobians, strict=True):
            u -= sign * waves.climb_adjoint(jacobian, sign * flux, stability)[1]
        perturbation.temperature[:] += self._stability.T @ stability

    def _effective_step(self, step: PhysicsStep) -> float:
        """Lengthen the step, so that the waves of one direction share what a layer can absorb."""
        return step.length * len(self._waves) / 2
