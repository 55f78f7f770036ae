"""Large-scale condensation. What condenses falls as rain at once, and none evaporates on the way.

    C = qs ramp(q / qs − r, 1 − r) / (τ (1 + γ))        ∂q/∂t = −C        ∂T/∂t = L C / cp

The ramp stands for the humidity's spread within a cell. It starts at `onset`, and r is midway from there to
saturation. γ = (L / cp) ∂qs/∂T allows for the warming. Holes of negative humidity, which spectral
truncation leaves, are filled by the reverse process, which conserves the column's moist energy. Otherwise
only the ripples' peaks would rain out.

The regularised derivative is that of a wider ramp: about the mean slope over an analysis increment's range.
"""

from cycler_da.core.arrays import Array
from cycler_da.models.primitive.physics.options import CondensationOptions
from cycler_da.models.primitive.physics.saturation import FEEDBACK, WARMING, SaturationJacobian, saturation
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.smooth import ramp, ramp_slope

_HOLE = 1e-6  # In kg/kg: the width of the ramp that fills a hole of negative humidity.
_WIDENING = 0.08  # Of the regularised ramp, in relative humidity.


class Condensation:
    """The large-scale condensation scheme."""

    def __init__(self, options: CondensationOptions, context: SchemeContext) -> None:
        self._sigma, self._time_scale = context.sigma, options.time_scale.total_seconds()
        self._middle, self._width = (1 + options.onset) / 2, (1 - options.onset) / 2

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        saturated = saturation(air, self._sigma)
        excess = ramp(air.humidity / saturated - self._middle, self._width)
        condensed = saturated * excess / (1 + FEEDBACK * saturated) - ramp(-_HOLE - air.humidity, _HOLE)
        _add_condensation(self._rate(step) * condensed, rates)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        saturated = saturation(air, self._sigma)
        relative, share = air.humidity / saturated, 1 / (1 + FEEDBACK * saturated)
        excess = ramp(relative - self._middle, self._width)
        slope = ramp_slope(relative - self._middle, self._width + regularise * _WIDENING)
        by_humidity = self._rate(step) * (share * slope + ramp_slope(-_HOLE - air.humidity, _HOLE))
        by_saturation = self._rate(step) * share * (share * excess - relative * slope)
        thermal = SaturationJacobian.at(air.temperature, saturated).times(by_saturation)

        def tangent(perturbation: ColumnState, rates: ColumnState) -> None:
            _add_condensation(by_humidity * perturbation.humidity + thermal.tangent(perturbation), rates)

        def adjoint(rates: ColumnState, perturbation: ColumnState) -> None:
            condensed = WARMING * rates.temperature - rates.humidity
            perturbation.humidity[:] += by_humidity * condensed
            thermal.adjoint(condensed, perturbation)

        return Linearised(tangent, adjoint)

    def _rate(self, step: PhysicsStep) -> float:
        """Return 1 / τ, limited so that one step removes no more than the excess."""
        return 1 / max(self._time_scale, step.length)


def _add_condensation(condensed: Array, rates: ColumnState) -> None:
    """Add the drying and the latent heating of a condensation rate in kg/kg/s."""
    rates.humidity[:] -= condensed
    rates.temperature[:] += WARMING * condensed
