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
    return saturation_humidity(air.temperature, sigma[:, None] * np.exp(air.log_surface_pressure))


class SaturationSlopes(NamedTuple):
    by_temperature: Array
    by_log_pressure: Array

    @classmethod
    def at(cls, temperature: Array, saturated: Array) -> "SaturationSlopes":
        by_log_vapour = saturated * (1 + (1 / EPSILON - 1) * saturated)
        by_log_vapour *= saturated < (1 - 1e-9) * EPSILON / (1 + EPSILON)  # Where it has reached its cap.
        return cls(by_log_vapour * saturation_slope(temperature), -by_log_vapour)

    def times(self, factor: Array) -> "SaturationSlopes":
        return SaturationSlopes(factor * self.by_temperature, factor * self.by_log_pressure)

    def tangent(self, change: ColumnState, levels: slice = slice(None)) -> Array:
        thermal = self.by_temperature * change.temperature[levels]
        return thermal + self.by_log_pressure * change.log_surface_pressure

    def adjoint(self, saturated: Array, change: ColumnState, levels: slice = slice(None)) -> None:
        change.temperature[levels] += self.by_temperature * saturated
        change.log_surface_pressure[:] += np.einsum("ki,ki->i", self.by_log_pressure, saturated)
