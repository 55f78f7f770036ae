"""Vertical mixing of wind, heat and humidity near the ground, and drag at it.

    ∂x/∂t = ∂/∂z (K ∂x/∂z)        surface stress = ρ Cd|V| v

K and Cd|V| are fixed, so the scheme is linear and is its own tangent-linear model. It is implicit, and so
stable for any layers. Temperature is mixed towards the standard lapse rate, not the dry one, because no
convection or radiation is there to restore the stability that mixing would remove.
"""

from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import LAPSE_EXPONENT
from cycler_da.models.primitive.physics.options import BoundaryLayerOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.surface import SCALE_HEIGHT


class BoundaryLayer:
    """The linear boundary-layer scheme of the simple physics suite."""

    def __init__(self, options: BoundaryLayerOptions, context: SchemeContext) -> None:
        first = int(np.flatnonzero(context.interfaces[1:] > options.top)[0])
        self._layers = slice(first, None)
        sigma, inner = context.sigma[first:], context.interfaces[first + 1 : -1]
        thickness = np.diff(context.interfaces[first:])
        diffusivity = options.diffusivity * (inner - options.top) / (1 - options.top)
        exchange = diffusivity * (inner / SCALE_HEIGHT) ** 2 / np.diff(sigma)
        difference = np.diff(np.eye(sigma.size), axis=0)
        self._mixing = -(difference.T * exchange) @ difference / thickness[:, None]
        # The flux of heat vanishes where T ∝ σ ** LAPSE_EXPONENT, and the column's enthalpy is kept.
        excess = inner[:, None] ** LAPSE_EXPONENT * difference / sigma**LAPSE_EXPONENT
        self._heat_mixing = -(difference.T * exchange) @ excess / thickness[:, None]
        drag = options.sea_drag + (options.land_drag - options.sea_drag) * context.land
        self._drag = drag / (SCALE_HEIGHT * thickness[-1])
        self._by_step: dict[float, tuple[Array, ...]] = {}

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        self._tangent(step.length, air, rates)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        return Linearised(partial(self._tangent, step.length), partial(self._adjoint, step.length))

    def _tangent(self, step: float, perturbation: ColumnState, rates: ColumnState) -> None:
        mixing, heat_mixing, felt, spread, drag = self._implicit(step)
        low = self._layers
        for wind, rate in ((perturbation.u[low], rates.u[low]), (perturbation.v[low], rates.v[low])):
            _add_product(mixing, wind, rate)
            _add_drag(felt, drag, spread, wind, rate)
        _add_product(heat_mixing, perturbation.temperature[low], rates.temperature[low])
        _add_product(mixing, perturbation.humidity[low], rates.humidity[low])

    def _adjoint(self, step: float, rates: ColumnState, perturbation: ColumnState) -> None:
        mixing, heat_mixing, felt, spread, drag = self._implicit(step)
        low = self._layers
        for wind, rate in ((perturbation.u[low], rates.u[low]), (perturbation.v[low], rates.v[low])):
            _add_product(mixing.T, rate, wind)
            _add_drag(spread, drag, felt, rate, wind)
        _add_product(heat_mixing.T, rates.temperature[low], perturbation.temperature[low])
        _add_product(mixing.T, rates.humidity[low], perturbation.humidity[low])

    def _implicit(self, step: float) -> tuple[Array, ...]:
        """Return the matrices and vectors that give the tendencies of an implicit step.

        Drag changes one entry of the step's matrix. So, by the Sherman-Morrison formula, it acts on the wind
        that the lowest layer has `felt` after mixing, and its effect is `spread` upward.
        """
        if step not in self._by_step:
            identity = np.eye(len(self._mixing))
            inverse = np.linalg.inv(identity - step * self._mixing)
            heat = self._heat_mixing @ np.linalg.inv(identity - step * self._heat_mixing)
            drag = self._drag / (1 + step * self._drag * inverse[-1, -1])
            self._by_step[step] = (self._mixing @ inverse, heat, inverse[-1], inverse[:, -1].copy(), drag)
        return self._by_step[step]


@kernel
def _add_product(matrix: Array, field: Array, out: Array) -> None:
    """Add `matrix @ field` to `out`."""
    for k in range(len(out)):
        for j in range(len(field)):
            entry = matrix[k, j]
            for i in range(out.shape[1]):
                out[k, i] += entry * field[j, i]


@kernel
def _add_drag(felt: Array, drag: Array, spread: Array, wind: Array, out: Array) -> None:
    """Subtract from `out` the rank-one drag term, spread × drag × (felt · wind)."""
    stress = drag * (felt @ wind)
    for k in range(len(out)):
        for i in range(out.shape[1]):
            out[k, i] -= spread[k] * stress[i]
