"""Large-scale condensation. What condenses falls as rain at once, and none evaporates on the way.

    C = qs ramp(q / qs − r, 1 − r) / (τ (1 + γ))        ∂q/∂t = −C        ∂T/∂t = L C / cp

The ramp stands for the humidity's spread within a cell. It starts at `onset`, and r is midway from there to
saturation. γ = (L / cp) ∂qs/∂T allows for the warming. The holes of negative humidity that truncation leaves
are filled by the reverse, which keeps the column's moist energy. Else only their peaks would rain out.

Regularised, the ramp's slope is that of a wider one: about its mean over changes of an analysis's size.
"""

from cycler_da.core.arrays import Array
from cycler_da.models.primitive.physics.options import CondensationOptions
from cycler_da.models.primitive.physics.saturation import FEEDBACK, WARMING, SaturationSlopes, saturation
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, SchemeContext, Step
from cycler_da.models.primitive.physics.smooth import ramp, ramp_slope

_HOLE = 1e-6  # In kg/kg: the width of the ramp that fills one.
_WIDENING = 0.08  # In relative humidity.


class Condensation:
    def __init__(self, options: CondensationOptions, setting: SchemeContext) -> None:
        self._sigma, self._time_scale = setting.sigma, options.time_scale.total_seconds()
        self._middle, self._width = (1 + options.onset) / 2, (1 - options.onset) / 2

    def nonlinear(self, air: ColumnState, step: Step, rates: ColumnState) -> None:
        saturated = saturation(air, self._sigma)
        excess = ramp(air.humidity / saturated - self._middle, self._width)
        condensed = saturated * excess / (1 + FEEDBACK * saturated) - ramp(-_HOLE - air.humidity, _HOLE)
        _release(self._rate(step) * condensed, rates)

    def linearise(self, air: ColumnState, step: Step, regularise: bool) -> Linearised:
        saturated = saturation(air, self._sigma)
        relative, share = air.humidity / saturated, 1 / (1 + FEEDBACK * saturated)
        excess = ramp(relative - self._middle, self._width)
        slope = ramp_slope(relative - self._middle, self._width + regularise * _WIDENING)
        by_humidity = self._rate(step) * (share * slope + ramp_slope(-_HOLE - air.humidity, _HOLE))
        by_saturation = self._rate(step) * share * (share * excess - relative * slope)
        thermal = SaturationSlopes.at(air.temperature, saturated).times(by_saturation)

        def tangent(change: ColumnState, rates: ColumnState) -> None:
            _release(by_humidity * change.humidity + thermal.tangent(change), rates)

        def adjoint(rates: ColumnState, change: ColumnState) -> None:
            condensed = WARMING * rates.temperature - rates.humidity
            change.humidity[:] += by_humidity * condensed
            thermal.adjoint(condensed, change)

        return Linearised(tangent, adjoint)

    def _rate(self, step: Step) -> float:
        return 1 / max(self._time_scale, step.length)


def _release(condensed: Array, rates: ColumnState) -> None:
    rates.humidity[:] -= condensed
    rates.temperature[:] += WARMING * condensed
