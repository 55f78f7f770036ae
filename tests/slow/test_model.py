"""The model over days and seasons."""

import numpy as np
import pytest

from atmosphere import ADIABATIC, gridded, invariants, jets
from cycler_da.core.state.fields import on_pressure_levels
from cycler_da.models.model import builder
from cycler_da.models.primitive.options import PrimitiveOptions
from support import HOUR, TIME

pytestmark = pytest.mark.slow


def on_days(model, state, days):
    return model.forecast(state, TIME, [TIME + 24 * day * HOUR for day in days]).states


def test_the_steady_state_of_jablonowski_and_williamson():
    """Their two measures: the wind's asymmetry, and the drift of its zonal mean."""
    model, state = jets(42, 26, bump=0, diffusion="off")
    geometry = model.space.geometry
    start, end = (gridded(model, later)["eastward_wind"] for later in on_days(model, state, (0, 15)))
    zonal = end.mean(axis=-1, keepdims=True)
    asymmetry, drift = (
        np.sqrt(model.space.levels.thickness @ geometry.grid.mean(error**2))
        for error in (end - zonal, zonal - start)
    )
    print(f"steady state, day 15: asymmetry {asymmetry:.1e} m/s, drift {drift:.3f} m/s")
    assert asymmetry < 1e-7  # Measured: 1e-8. It is amplified rounding error, so only its order holds.
    assert drift < 0.017  # Measured: 0.016.


def test_the_baroclinic_wave_of_jablonowski_and_williamson():
    """Converged models have a low of about 942 hPa near 61°N 210°E on day 9; T42 is a little shallower."""
    model, state = jets(42, 26, bump=1, diffusion={"sponge_time_scale": "1000d"})
    grid = model.space.geometry.grid
    early, late = (
        np.exp(gridded(model, later)["log_surface_pressure"][0]) / 100
        for later in on_days(model, state, (4, 9))
    )
    row, column = np.unravel_index(late.argmin(), late.shape)
    print(
        f"wave: {early.min():.1f} hPa on day 4, {late.min():.1f} on day 9 "
        f"at {grid.latitudes[row]:.0f}N {grid.longitudes[column]:.0f}E"
    )
    assert 998 < early.min() < 1000
    assert late.min() == pytest.approx(948.6, abs=2)  # 4 % of the low's depth.
    assert 1016 < late.max() < 1024
    # The grid's points are 2.8° apart.
    assert grid.latitudes[row] == pytest.approx(60, abs=3.5)
    assert grid.longitudes[column] == pytest.approx(214, abs=3.5)


def test_conservation_over_ten_days_of_adiabatic_flow_over_mountains():
    model, state = builder(PrimitiveOptions(physics=ADIABATIC)).from_nothing()
    before, after = (invariants(model, later) for later in on_days(model, model.initialise(state), (0, 10)))
    change = {name: after[name] / before[name] - 1 for name in ("mass", "energy")}
    print("conservation, 10 days:", *(f"{name} {value:.1e}" for name, value in change.items()))
    assert abs(change["mass"]) < 1.1e-6  # Measured: 1.0e-6, to two digits.
    assert abs(change["energy"]) < 8.5e-6  # Measured: 8.1e-6.


def hundred_days(name, mass_limit, **options):
    """The zonal wind and the eddies' RMS northward wind at 250 hPa over the last forty days, by latitude.

    Another machine's rounding gives other weather by then, so the limits on these means are wide.
    """
    model, state = builder(PrimitiveOptions(**options)).from_nothing()
    states, space = on_days(model, state, range(60, 101, 2)), model.space
    fields = [
        on_pressure_levels(space.geometry, space.to_grid.apply(later), np.array([25000.0]))
        for later in states
    ]
    jet = np.mean([field["eastward_wind"][0] for field in fields], axis=(0, 2))
    eddies = np.std([field["northward_wind"][0] for field in fields], axis=(0, 2))
    drift = invariants(model, states[-1])["mass"] / invariants(model, state)["mass"] - 1
    latitude = space.geometry.grid.latitudes
    peak = f"{jet.max():.0f} m/s at {latitude[jet.argmax()]:.0f}"
    print(f"100 days, {name}: jet {peak}, eddies {eddies.max():.0f} m/s, mass {drift:.1e}")
    assert abs(drift) < mass_limit
    assert all(invariants(model, later)["kinetic"] < 3e6 for later in states)
    return latitude, jet, eddies


def test_a_hundred_days_with_the_default_physics_and_mountains_are_stable():
    latitude, jet, eddies = hundred_days("defaults", mass_limit=1e-5)  # Measured: 3.5e-6.
    assert jet.max() == pytest.approx(43, rel=0.15)
    assert eddies.max() == pytest.approx(27, rel=0.15)
    for half in (latitude > 0, latitude < 0):
        assert 20 < jet[half].max() < 45
        assert eddies[half].max() > 8


def test_held_and_suarezs_forcing_gives_mid_latitude_jets_and_storms():
    """Their long mean has jets of about 30 m/s near 45°. The friction here is not theirs."""
    forcing = {
        "equator_temperature": 315,
        "pole_contrast": 60,
        "stability": 10,
        "stratosphere_temperature": 200,
    }
    latitude, jet, eddies = hundred_days(
        "Held-Suarez", mass_limit=1e-4, surface="flat", physics={"forcing": forcing}
    )
    assert jet.max() == pytest.approx(41, rel=0.15)
    assert eddies.max() == pytest.approx(22, rel=0.15)
    for half in (latitude > 0, latitude < 0):
        assert 20 < jet[half].max() < 45
        assert 25 < abs(latitude[half][jet[half].argmax()]) < 55
        assert 8 < eddies[half].max() < 25


def test_t106_runs_over_mountains_with_its_default_step():
    model, state = builder(PrimitiveOptions(truncation=106)).from_nothing()
    (later,) = on_days(model, model.initialise(state), (1,))
    assert 30 < np.abs(gridded(model, later)["eastward_wind"]).max() < 100
