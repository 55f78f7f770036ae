"""Ozone's chemistry, as a linear relaxation to its climatology, after Cariolle and Déqué (1986).

    ∂r/∂t = −(r − r̄) / τ

τ is shortest at the top, where sunlight rules, and longest near 100 hPa, where ozone is nearly conserved.
"""

from functools import partial

import numpy as np

from cycler_da.models.primitive.physics.options import OzoneOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext

# τ at some values of σ, as a fraction of its largest value.
_SIGMA, _LIFETIME = (0.001, 0.01, 0.07, 0.2, 0.5, 1.0), (0.005, 0.1, 1.0, 1.0, 0.3, 0.1)


class Ozone:
    """The linear ozone-chemistry scheme."""

    def __init__(self, options: OzoneOptions, context: SchemeContext) -> None:
        share = np.exp(np.interp(np.log(context.sigma), np.log(_SIGMA), np.log(_LIFETIME)))
        self._lifetime = options.time_scale.total_seconds() * share[:, None]
        self._climate = context.climate

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        rates.ozone[:] += (self._climate.ozone(step.day) - air.ozone) / (self._lifetime + step.length)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        decay = partial(self._decay, step)
        return Linearised(decay, decay)

    def _decay(self, step: PhysicsStep, perturbation: ColumnState, out: ColumnState) -> None:
        """Add the tangent-linear tendency to `out`. The operator is diagonal, so it is its own adjoint."""
        out.ozone[:] -= perturbation.ozone / (self._lifetime + step.length)
