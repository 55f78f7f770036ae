"""Observation operators for rain and radar reflectivity, which run the model's moist physics.

Condensation and convection both remove an excess on a time scale, so a column's state is enough to give its
rain. The schemes' hand-written adjoints give the Jacobian.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as np
import numpy
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval

from cycler_da.core.arrays import Array
from cycler_da.core.constants import CP_DRY, FREEZING, LATENT_HEAT
from cycler_da.core.options import load
from cycler_da.models.primitive.physics import scheme
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observable import Observable, Rejections
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

_HOUR = 3600.0  # A kg/m² is a mm, so this turns a flux into mm/h.
_FLOOR, _SHARE = 0.05 / _HOUR, 0.4  # σo is a floor in kg/m²/s, plus a fraction of the rain.
_MARSHALL_PALMER = 200.0, 1.6  # Z = a Rᵇ, with R in mm/h.
_FAINTEST, _REFLECTIVITY_ERROR = 1.0, 5.0  # A Z of 1 (0 dBZ) is added to every echo. σo is in dB.
_MELTING = FREEZING + 2  # Colder echoes, of snow and the bright band, follow other laws.
MOIST = ("condensation", "convection")


def operators(physics: PhysicsOptions) -> dict[str, Observable]:
    """Make the rain operators from a model's moist schemes, or from both schemes if the model has neither."""
    names = [name for name in MOIST if name in physics.enabled] or MOIST
    flux = partial(_flux, [getattr(physics, name) for name in names])
    return {
        "precipitation_flux": Observable(lambda air: flux(Profile(air))[-1], _errors),
        "precipitation_amount": Observable(
            lambda air: flux(Profile(air))[-1] * _period(air.place.table), _errors, _reject_without_period
        ),
        "equivalent_reflectivity_factor": Observable(
            partial(_reflectivity, flux),
            lambda table, _: np.full(len(table), _REFLECTIVITY_ERROR),
            _reject_frozen,
        ),
    }


def _flux(sections: list[Any], profile: Profile) -> Array:
    """Return the precipitation flux through each interface, as (level + 1, n) in kg/m²/s."""
    levels: Any = profile  # The schemes need only the σ levels, which a profile has.
    schemes = [load(options.scheme)(options, levels) for options in sections]
    # Filling a hole of negative humidity must not count as evaporation of rain.
    humidity = np.maximum(profile.humidity, 0)
    heating = _heating(profile.temperature, humidity, profile.log_surface_pressure, schemes)
    above = np.tri(len(profile.interfaces), len(profile.sigma), -1)
    return np.dot(above, CP_DRY / LATENT_HEAT * heating * profile.mass)


def _reflectivity(flux: Callable[[Profile], Array], air: ModelAtObservations) -> Array:
    """Return the reflectivity, in dBZ, of the rain at the observation's level, or else at the ground."""
    profile = Profile(air)
    factor, power = _MARSHALL_PALMER
    falling = flux(profile)
    if air.place.table.at_surface.all():
        rain = falling[-1]
    else:
        sigma, top = np.exp(air.log_pressure - profile.log_surface_pressure), profile.interfaces[:-1, None]
        passed = np.clip((sigma - top) / np.diff(profile.interfaces)[:, None], 0, 1)
        rain = np.sum(passed * (falling[1:] - falling[:-1]), axis=0)
    return 10 * np.log10(_FAINTEST + factor * (_HOUR * rain + 1e-12) ** power)


def _reject_frozen(air: ModelAtObservations) -> Rejections:
    return {Status.FROZEN: getval(air["air_temperature"]) < _MELTING}


def _period(table: Observations) -> Array:
    return np.where(table.column("period") > 0, table.column("period"), _HOUR)


def _reject_without_period(air: ModelAtObservations) -> Rejections:
    return {Status.MISSING: ~(air.place.table.column("period") > 0)}


def _errors(table: Observations, surroundings: Surroundings) -> Array:
    """Return σo from the mean of observed and modelled rain, which favours neither (Geer and Bauer 2011)."""
    seconds = np.where(table.of_variable("precipitation_amount"), _period(table), 1)
    observed = np.where(np.isfinite(table.value), table.value, surroundings.equivalents)
    mean = np.maximum(observed + numpy.nan_to_num(surroundings.equivalents), 0) / 2
    return _FLOOR * seconds + _SHARE * mean


def _column_state(temperature: Array, humidity: Array, log_surface_pressure: Array) -> scheme.ColumnState:
    none = numpy.empty((0, log_surface_pressure.size))
    return scheme.ColumnState(none, none, temperature, humidity, log_surface_pressure, none)


@primitive
def _heating(temperature: Array, humidity: Array, log_pressure: Array, schemes: list[scheme.Scheme]) -> Array:
    """Return the schemes' latent heating, as (level, n) in K/s."""
    air = _column_state(temperature, humidity, log_pressure)
    rates = scheme.ColumnState._make(map(numpy.zeros_like, air))
    for process in schemes:
        process.nonlinear(air, scheme.PhysicsStep(0, 0), rates)
    return rates.temperature


def _heating_adjoint(
    argnums: tuple[int, ...], _: Array, arguments: tuple[Any, ...], __: Any
) -> Callable[[Array], Any]:
    """Make the adjoint of `_heating` about its `arguments`, in the form that autograd asks for."""
    air = _column_state(*arguments[:3])

    def adjoint(heating: Array) -> tuple[Array, ...]:
        rates, gradient = (scheme.ColumnState._make(map(numpy.zeros_like, air)) for _ in range(2))
        for process in arguments[3]:
            process.linearise(air, scheme.PhysicsStep(0, 0), False).adjoint(
                rates._replace(temperature=heating), gradient
            )
        return tuple(
            (gradient.temperature, gradient.humidity, gradient.log_surface_pressure)[at] for at in argnums
        )

    return adjoint


defvjp_argnums(_heating, _heating_adjoint)
