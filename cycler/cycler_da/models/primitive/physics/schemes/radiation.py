"""Radiation: two-stream long-wave transfer in four bands, with daily-mean sunlight.

In each band a layer of optical depth x = (dry + wet q) Δσ lets through t = 1 / (1 + x + x² / 2), and emits
(1 − t) of the band's share of σT⁴ each way. The bands are the window, carbon dioxide, and weak and strong
water vapour, much as in Molteni (2003). The window's depth stands in for clouds.

Land and ice hold no heat. They emit at the temperature of the air on them, and give what they gain to the
lowest layer: as heat, and a share of the sunlight on land as vapour. But in hard frost they conduct heat up
from below, without which the polar night would have no floor.

The scheme's thresholds are gentle, so there is nothing to regularise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import CP_DRY, GRAVITY, LAPSE_EXPONENT, LATENT_HEAT, STEFAN_BOLTZMANN
from cycler_da.models.primitive.physics import sunlight
from cycler_da.models.primitive.physics.options import RadiationOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.smooth import ramp, ramp_slope
from cycler_da.models.primitive.physics.surface import open_water

# Each band's share of σT⁴, and the optical depths of a whole column: dry, and for each kg/kg.
_BANDS = ((0.17, 0.6, 60.0), (0.15, 6.0, 0.0), (0.35, 0.0, 700.0), (0.33, 0.0, 5e4))
_DRIEST = 1e-6  # The width of the ramp that keeps humidity from being negative.
_FROST, _FROST_WIDTH = 250.0, 15.0  # In K: the temperature under which the ground conducts, and its ramp.
_CONDUCTION = 2.5  # In W/m² for each K under _FROST.


class _DailyForcing(NamedTuple):
    """One day's fluxes that do not depend on the state, in W/m². `solid` is the share of land and ice."""

    number: int
    heat: Array
    vapour: Array
    from_sea: Array
    solid: Array


class _LongwaveBand(NamedTuple):
    """One band's nonlinear values, which the tangent-linear and adjoint code needs."""

    share: float
    transmittance: Array  # t
    by_humidity: Array  # ∂t/∂q
    down: Array  # The flux into each layer from above, less the layer's σT⁴.
    up: Array  # The flux into each layer from below, less the layer's σT⁴.


class Radiation:
    """The radiation scheme."""

    def __init__(self, options: RadiationOptions, context: SchemeContext) -> None:
        self._options, self._context, self._thickness = options, context, np.diff(context.interfaces)
        self._to_ground = context.sigma[-1] ** (-4 * LAPSE_EXPONENT)
        self._last: _DailyForcing | None = None

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        day = self._daily_forcing(step.day)
        self._add_tendencies(air, self._net_heating(air, day), day.vapour, rates)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        day, per_watt = self._daily_forcing(step.day), self._per_watt(air)
        gain, by_temperature = self._net_heating(air, day), 4 * STEFAN_BOLTZMANN * air.temperature**3
        conduction = _CONDUCTION * day.solid * ramp_slope(_FROST - air.temperature[-1], _FROST_WIDTH)

        # The bands are recomputed in each call, since storing them would take sixteen fields.
        def tangent(perturbation: ColumnState, rates: ColumnState) -> None:
            emission = by_temperature * perturbation.temperature
            from_ground = day.solid * self._to_ground * emission[-1]
            d_gain = -gain * perturbation.log_surface_pressure
            d_gain[-1] -= from_ground + conduction * perturbation.temperature[-1]
            for share, transmittance, by_humidity, down, up in self._bands(air, day):
                d_transmittance, emitted = by_humidity * perturbation.humidity, (1 - transmittance) * emission
                d_down = _sweep(transmittance, d_transmittance * down + emitted, 0 * from_ground)
                d_up = _sweep(transmittance[::-1], (d_transmittance * up + emitted)[::-1], from_ground)[::-1]
                d_gain += share * np.diff(d_up - d_down, axis=0)
                d_gain[-1] += share * day.solid * d_down[-1]
            self._add_tendencies(air, d_gain, -day.vapour * perturbation.log_surface_pressure, rates)

        def adjoint(rates: ColumnState, perturbation: ColumnState) -> None:
            d_gain = per_watt * rates.temperature / CP_DRY
            vapour = per_watt[-1] * rates.humidity[-1] / LATENT_HEAT
            perturbation.log_surface_pressure[:] -= (gain * d_gain).sum(axis=0) + day.vapour * vapour
            net = -np.diff(d_gain, axis=0, prepend=0, append=0)
            emission, from_ground = np.zeros_like(d_gain), -d_gain[-1]
            for share, transmittance, by_humidity, down, up in self._bands(air, day):
                start = day.solid * d_gain[-1] - net[-1]
                d_down = share * _sweep(transmittance[::-1], -net[-2::-1], start)[-2::-1]
                d_up = share * _sweep(transmittance, net[1:], net[0])
                from_ground = from_ground + d_up[-1]
                emission += (1 - transmittance) * (d_down + d_up[:-1])
                perturbation.humidity[:] += by_humidity * (down * d_down + up * d_up[:-1])
            emission[-1] += day.solid * self._to_ground * from_ground
            perturbation.temperature[:] += by_temperature * emission
            perturbation.temperature[-1] -= conduction * d_gain[-1]

        return Linearised(tangent, adjoint)

    def _net_heating(self, air: ColumnState, day: _DailyForcing) -> Array:
        """Return the heat that each layer gains, in W/m²."""
        emission, humidity, from_ground = self._sources(air, day)
        gain = day.heat.copy()
        gain[-1] += _CONDUCTION * day.solid * ramp(_FROST - air.temperature[-1], _FROST_WIDTH) - from_ground
        for band in _BANDS:
            _add_band(band, self._thickness, emission, humidity, from_ground + day.from_sea, day.solid, gain)
        return gain

    def _sources(self, air: ColumnState, day: _DailyForcing) -> tuple[Array, Array, Array]:
        """Return each layer's σT⁴ and non-negative humidity, and the emission of land and ice."""
        emission = STEFAN_BOLTZMANN * np.square(np.square(air.temperature))
        return emission, ramp(air.humidity, _DRIEST), day.solid * self._to_ground * emission[-1]

    def _bands(self, air: ColumnState, day: _DailyForcing) -> Iterator[_LongwaveBand]:
        """Yield each band's transmittances and fluxes."""
        emission, humidity, from_ground = self._sources(air, day)
        slope = self._thickness[:, None] * ramp_slope(air.humidity, _DRIEST)
        for share, dry, wet in _BANDS:
            depth = (dry + wet * humidity) * self._thickness[:, None]
            transmittance = 1 / (1 + depth + depth**2 / 2)
            emitted = (1 - transmittance) * emission
            down = _sweep(transmittance, emitted, 0 * from_ground)[:-1]
            up = _sweep(transmittance[::-1], emitted[::-1], from_ground + day.from_sea)[-2::-1]
            yield _LongwaveBand(
                share,
                transmittance,
                -(1 + depth) * transmittance**2 * wet * slope,
                down - emission,
                up - emission,
            )

    def _per_watt(self, air: ColumnState) -> Array:
        """Return g / Δp, which turns a layer's gain in W/m² into W/kg."""
        return GRAVITY / self._thickness[:, None] * np.exp(-air.log_surface_pressure)

    def _add_tendencies(self, air: ColumnState, heat: Array, vapour: Array, rates: ColumnState) -> None:
        """Add the tendencies from each layer's `heat` and the surface's latent flux `vapour`, in W/m²."""
        per_watt = self._per_watt(air)
        rates.temperature[:] += per_watt * heat / CP_DRY
        rates.humidity[-1] += per_watt[-1] * vapour / LATENT_HEAT

    def _daily_forcing(self, number: int) -> _DailyForcing:
        """Return the forcing on a day of the year, and cache it."""
        day = self._last  # Read once, since another thread may replace it.
        if not day or day.number != number:
            context, sea = self._context, self._context.climate.sea_temperature(number)
            heat, at_surface = sunlight.absorbed(self._options, context, number)
            solid = 1 - open_water(context.land, sea)
            thawed = np.clip((75 - np.abs(context.latitude)) / 25, 0, 1)
            vapour = self._options.evaporation * thawed * solid * at_surface
            heat[-1] += solid * at_surface - vapour
            self._last = day = _DailyForcing(
                number, heat, vapour, (1 - solid) * STEFAN_BOLTZMANN * sea**4, solid
            )
        return day


@kernel
def _add_band(
    band: tuple,
    thickness: Array,
    emission: Array,
    humidity: Array,
    from_surface: Array,
    solid: Array,
    gain: Array,
) -> None:
    """Add one band's absorption less its emission to `gain`, by a downward and then an upward sweep."""
    share, dry, wet = band
    opacity, down, up = np.empty_like(emission), np.zeros_like(from_surface), from_surface.copy()
    for k in range(len(gain)):
        for i in range(len(down)):
            depth = (dry + wet * humidity[k, i]) * thickness[k]
            opacity[k, i] = 1 - 1 / (1 + depth + 0.5 * depth * depth)
        for i in range(len(down)):
            absorbed = opacity[k, i] * (down[i] - emission[k, i])
            gain[k, i] += share * absorbed
            down[i] -= absorbed
    gain[-1] += share * solid * down
    for k in range(len(gain) - 1, -1, -1):
        for i in range(len(up)):
            absorbed = opacity[k, i] * (up[i] - emission[k, i])
            gain[k, i] += share * absorbed
            up[i] -= absorbed


def _sweep(transmittance: Array, source: Array, start: Array) -> Array:
    """Return the flux at each interface, from `start` on: F(k + 1) = transmittance(k) F(k) + source(k)."""
    flux = [start]
    for passing, added in zip(transmittance, source, strict=True):
        flux.append(passing * flux[-1] + added)
    return np.array(flux)
