"""The drag of gravity waves from fronts and convection, after Lindzen (1981).

Pairs of waves, of phase speeds ±c, leave the troposphere with a fixed stress. Each climbs through the wind
w = c ∓ u, and where it breaks it pulls u toward its own speed. A jet absorbs the waves that travel with it
on its lower flank, so that those against it are left to slow it from there up. The layers under the launch
level recoil as one, which keeps the column's momentum.
"""

from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, STANDARD_PRESSURE
from cycler_da.models.primitive.physics import gravity_waves as waves
from cycler_da.models.primitive.physics.options import NonOrographicDragOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, SchemeContext, Step

# In 1/m: waves 150 km long, present a hundredth of the time, that break at a squared Froude number of ½.
_WAVENUMBER = 2e-7


class NonOrographicDrag:
    def __init__(self, options: NonOrographicDragOptions, setting: SchemeContext) -> None:
        self._aloft = count = waves.layers_above(setting.sigma, options.launch_level)
        thickness, speeds = np.diff(setting.interfaces)[:count], options.phase_speeds
        self._layers = waves.Layers(thickness, _WAVENUMBER * setting.interfaces[1 : count + 1])
        self._stability = waves.stability_matrix(setting.sigma, np.arange(count), np.arange(count) + 1)
        self._waves = [(sign, speed) for speed in speeds for sign in (1.0, -1.0)]
        launched = GRAVITY * options.stress / STANDARD_PRESSURE / len(speeds)
        self._launched = np.full(setting.latitude.size, launched)
        # From the eastward flux into each layer aloft, to the acceleration of every layer.
        self._deposit = np.zeros((setting.sigma.size, count))
        self._deposit[:count] = waves.deposit_matrix(thickness)
        self._deposit[count:, -1] = -1 / (1 - setting.interfaces[count])

    def nonlinear(self, air: ColumnState, step: Step, rates: ColumnState) -> None:
        u, buoyancy = air.u[: self._aloft], waves.buoyancy(self._stability @ air.temperature)
        flux = np.zeros_like(u)
        for sign, speed in self._waves:
            wind = speed - sign * u
            flux += sign * waves.climb(self._launched, wind, buoyancy, self._layers, self._shared(step))
        rates.u[:] += self._deposit @ flux

    def linearise(self, air: ColumnState, step: Step, regularise: bool) -> Linearised:
        u, stability = air.u[: self._aloft], self._stability @ air.temperature
        column = stability, self._layers, self._shared(step), regularise
        slopes = [
            waves.climb_slopes(self._launched, speed - sign * u, *column) for sign, speed in self._waves
        ]
        return Linearised(partial(self._tangent, slopes), partial(self._adjoint, slopes))

    def _tangent(self, slopes: list[waves.Slopes], change: ColumnState, rates: ColumnState) -> None:
        u, stability = change.u[: self._aloft], self._stability @ change.temperature
        flux, launched = np.zeros_like(u), np.zeros_like(self._launched)
        for (sign, _), own in zip(self._waves, slopes, strict=True):
            flux += sign * waves.climb_tangent(own, launched, -sign * u, stability)
        rates.u[:] += self._deposit @ flux

    def _adjoint(self, slopes: list[waves.Slopes], rates: ColumnState, change: ColumnState) -> None:
        flux: Array = self._deposit.T @ rates.u
        u, stability = change.u[: self._aloft], np.zeros_like(flux)
        for (sign, _), own in zip(self._waves, slopes, strict=True):
            u -= sign * waves.climb_adjoint(own, sign * flux, stability)[1]
        change.temperature[:] += self._stability.T @ stability

    def _shared(self, step: Step) -> float:
        """The waves of one direction share what a layer can take in a step."""
        return step.length * len(self._waves) / 2
