"""The dynamics and physics against published figures, conservation laws and formulas."""

from datetime import timedelta

import numpy as np
import pytest
import scipy.signal

from atmosphere import ADIABATIC, gridded, invariants, jets
from cycler_da.core.constants import KAPPA
from cycler_da.core.errors import CycleError
from cycler_da.core.linear.dolph_chebyshev import dolph_weights
from cycler_da.core.options import Options
from cycler_da.models.model import builder
from cycler_da.models.primitive.imbalance import pressure_tendency
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.options import BoundaryLayerOptions, ForcingOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.schemes.boundary_layer import BoundaryLayer
from cycler_da.models.primitive.physics.schemes.forcing import Forcing
from support import HOUR, TIME, weather


def after(model, state, hours):
    return model.forecast(state, TIME, [TIME + hours * HOUR]).states[0]


def varied(resolution=(21, 8), **options):
    standard, state = weather(*resolution)
    return PrimitiveModel(
        PrimitiveOptions(truncation=standard.space.truncation, **options), standard.space
    ), state


@pytest.mark.slow
def test_the_balanced_jets_stay_steady():
    model, state = jets(21, 16, bump=0, diffusion="off")
    start, end = gridded(model, state), gridded(model, after(model, state, 72))
    assert np.ptp(end["eastward_wind"], axis=-1).max() < 1e-9
    assert np.abs(end["eastward_wind"] - start["eastward_wind"]).max() < 0.5
    assert np.abs(np.exp(end["log_surface_pressure"]) - 1e5).max() < 40


def test_adiabatic_flow_keeps_its_mass_water_and_energy():
    model, state = varied(diffusion="off", physics=ADIABATIC)
    before, later = invariants(model, state), invariants(model, after(model, state, 48))
    assert later["mass"] == pytest.approx(before["mass"], rel=2e-6)
    assert later["water"] == pytest.approx(before["water"], rel=1e-4)
    assert later["energy"] / later["mass"] == pytest.approx(before["energy"] / before["mass"], rel=1e-5)


def test_time_stepping_converges():
    results = [after(*varied(time_step=f"{minutes}min"), 6) for minutes in (12, 6, 1)]
    coarse, fine = (
        np.linalg.norm((result - results[-1]) / weather(21, 8)[0].space.error_scale) for result in results[:2]
    )
    assert fine < 0.4 * coarse


@pytest.mark.parametrize(("truncation", "levels"), [(31, 3), (63, [0, 0.2, 0.5, 0.9, 0.99, 1]), (106, 4)])
def test_any_truncation_and_levels(truncation, levels):
    model, state = builder(PrimitiveOptions(truncation=truncation, levels=levels)).from_nothing()
    assert 20 < np.abs(gridded(model, after(model, state, 2))["eastward_wind"]).max() < 80


def test_an_unstable_step_is_reported_with_its_mend():
    with pytest.raises(CycleError, match=r"blew up.*model\.time_step"):
        after(*varied(time_step="12h"), 24 * 60)


def test_the_filter_is_the_dolph_chebyshev_window():
    decibels = 20 * np.log10(np.cosh(18 * np.arccosh(1 / np.cos(np.pi / 18))))
    with pytest.warns(UserWarning):  # SciPy thinks of spectral analysis.
        window = scipy.signal.windows.chebwin(19, decibels)
    assert dolph_weights(9, 18) == pytest.approx(window / window.sum())


def test_initialisation_calms_the_surface_pressure_and_keeps_the_weather(random):
    model, calm = weather(21, 8)
    noisy = calm + model.space.error_scale * random.standard_normal(calm.size)

    def noise(state):
        states = model.forecast(state, TIME, [TIME, TIME + HOUR, TIME + 2 * HOUR]).states
        return np.diff([gridded(model, later)["log_surface_pressure"] for later in states], 2, axis=0).std()

    assert noise(model.initialise(noisy)) < 0.4 * noise(noisy)
    assert noise(model.initialise(noisy, calm)) < 0.5 * noise(noisy)
    before, filtered = (gridded(model, state)["northward_wind"] for state in (calm, model.initialise(calm)))
    assert np.std(filtered - before) < 0.15 * np.std(before)


@pytest.mark.parametrize(("choice", "changes"), [("incremental", False), ("none", False), ("full", True)])
def test_only_the_full_filter_touches_an_analysis_with_no_increment(choice, changes):
    model, state = varied(initialisation={"analyses": choice})
    difference = gridded(model, model.initialise(state, state) - state)["air_temperature"]
    assert (np.abs(difference).max() > 1e-6) == changes


def column(levels=8):
    interfaces = np.linspace(0, 1, levels + 1)
    sigma = (interfaces[1:] + interfaces[:-1]) / 2
    setting = SchemeContext(sigma, interfaces, np.array([0.0, 50]), np.array([0.0, 1]), None)
    values = (
        np.random.default_rng(0).uniform(1, 2, (4, levels, 2)) * np.array([10, 10, 150, 0.003])[:, None, None]
    )
    air = ColumnState(*values, np.log([1e5, 9e4]), np.empty((0, 2)))
    return setting, air, ColumnState(*map(np.zeros_like, air))


def test_the_forcing_is_held_and_suarezs_with_their_constants():
    setting, air, rates = column()
    theirs = {
        "equator_temperature": 315,
        "pole_contrast": 60,
        "stability": 10,
        "stratosphere_temperature": 200,
    }
    Forcing(ForcingOptions(**theirs), setting).nonlinear(air, PhysicsStep(600, 0), rates)
    sigma, latitude = setting.sigma[:, None], np.radians(setting.latitude)
    p = sigma * np.array([1, 0.9])
    target = np.maximum(
        200, (315 - 60 * np.sin(latitude) ** 2 - 10 * np.log(p) * np.cos(latitude) ** 2) * p**KAPPA
    )
    per_day = 1 / 40 + (1 / 4 - 1 / 40) * np.maximum(0, (sigma - 0.7) / 0.3) * np.cos(latitude) ** 4
    assert rates.temperature * timedelta(days=1).total_seconds() == pytest.approx(
        per_day * (target - air.temperature)
    )


def test_mixing_conserves_heat_and_water_and_only_drag_takes_momentum():
    setting, air, rates = column(20)
    BoundaryLayer(BoundaryLayerOptions(), setting).nonlinear(air, PhysicsStep(1200, 0), rates)
    assert np.abs(rates.temperature.sum(axis=0)).max() < 1e-12 * np.abs(rates.temperature).max()
    assert np.abs(rates.humidity.sum(axis=0)).max() < 1e-12 * np.abs(rates.humidity).max()
    assert not rates.u[:15].any()
    # The column loses the stress Cd|V| u, at the wind that the step ends with, over a scale height of 8.2 km.
    stress = np.array([0.012, 0.04]) * (air.u[-1] + 1200 * rates.u[-1])
    assert rates.u.mean(axis=0) == pytest.approx(-stress / 8196, rel=1e-3)


def settings(options, path=()):
    for name, value in options:
        if isinstance(value, Options):
            yield from settings(value, (*path, name)) if getattr(value, "enabled", True) else ()
        elif path and not isinstance(value, str | None) and name != "regularise":
            yield (*path, name), value


@pytest.mark.parametrize(("path", "default"), list(settings(PrimitiveOptions())), ids=str)
def test_every_option_changes_the_forecast(path, default):
    changed = (
        False
        if default is True
        else default // 2
        if isinstance(default, timedelta) or path[-1] == "order"
        else 0.9 * default
    )
    for name in reversed(path):
        changed = {name: changed}
    runs = [varied((10, 12), **options) for options in ({}, changed)]
    first, second = (after(model, model.initialise(state), 2) for model, state in runs)
    assert not np.array_equal(first, second)


@pytest.mark.slow
def test_a_cycle_of_short_runs_lets_no_gravity_wave_grow(random):
    standard, state = weather(21, 8)
    model, space = (
        PrimitiveModel(PrimitiveOptions(truncation=21, time_step="45min"), standard.space),
        standard.space,
    )
    noise = np.zeros(space.shape, complex)
    noise[space.pressure] = 1e-6 * random.standard_normal(space.shape[1])
    leg, sizes = model.linearise(state, TIME, [TIME + 4.5 * HOUR]), []
    change = space.flatten(noise)
    for _ in range(24):
        change = leg.apply(change)
        sizes.append(np.std(pressure_tendency(space, state + change) - pressure_tendency(space, state)))
    assert sizes[-1] < 0.5 * sizes[0]
