"""The saturation humidity of columns, with its derivatives."""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import CP_DRY, EPSILON, LATENT_HEAT, R_VAPOUR
from cycler_da.core.thermodynamics import saturation_humidity, saturation_slope
from cycler_da.models.primitive.physics.scheme import ColumnState

WARMING = LATENT_HEAT / CP_DRY  # By condensation, in K for each kg/kg.
# Warming raises saturation, so only 1 / (1 + FEEDBACK qs) of an excess can condense. It is taken at 280 K.
FEEDBACK = WARMING * LATENT_HEAT / (R_VAPOUR * 280**2)


def saturation(air: ColumnState, sigma: Array) -> Array:
    """Return the saturation specific humidity qs, as (level, column)."""
    return saturation_humidity(air.temperature, sigma[:, None] * np.exp(air.log_surface_pressure))


class SaturationJacobian(NamedTuple):
    """The derivatives of qs by temperature and by ln p."""

    by_temperature: Array
    by_log_pressure: Array

    @classmethod
    def at(cls, temperature: Array, saturated: Array) -> "SaturationJacobian":
        """Evaluate the derivatives at a temperature whose qs is `saturated`."""
        by_log_vapour = saturated * (1 + (1 / EPSILON - 1) * saturated)
        by_log_vapour *= saturated < (1 - 1e-9) * EPSILON / (1 + EPSILON)  # Zero where qs is at its cap.
        return cls(by_log_vapour * saturation_slope(temperature), -by_log_vapour)

    def times(self, factor: Array) -> "SaturationJacobian":
        """Scale both derivatives by `factor`."""
        return SaturationJacobian(factor * self.by_temperature, factor * self.by_log_pressure)

    def tangent(self, perturbation: ColumnState) -> Array:
        """Return the perturbation of qs."""
        thermal = self.by_temperature * perturbation.temperature
        return thermal + self.by_log_pressure * perturbation.log_surface_pressure

    def adjoint(self, saturated: Array, perturbation: ColumnState) -> None:
        """Add to `perturbation` the transpose of `tangent` applied to `saturated`."""
        perturbation.temperature[:] += self.by_temperature * saturated
        perturbation.log_surface_pressure[:] += np.einsum("ki,ki->i", self.by_log_pressure, saturated)
