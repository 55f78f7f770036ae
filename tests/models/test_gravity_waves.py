"""Both schemes of wave drag, on columns alone: their formulas, budgets, limits and derivatives."""

from types import SimpleNamespace

import numpy as np
import pytest

from cycler_da.core.constants import CP_DRY, GRAVITY, R_DRY, STANDARD_PRESSURE
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.linear import adjoint_tests as checks
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.thermodynamics import standard_temperature
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, PhysicsStep, SchemeContext, build_schemes

DRAGS = ("orographic_drag", "non_orographic_drag")
LONGEST, INSTANT = PhysicsStep(7200.0, 0), PhysicsStep(1e-6, 0)
LEVELS = SigmaLevels(16)
ERRORS = np.array([2.0, 2.0, 1.0])[:, None, None]  # Of u, v and T, which are stacked so in these tests.


def scheme(name, heights, levels=LEVELS, **options):
    heights = np.array(heights, float)
    climate = SimpleNamespace(subgrid_orography=heights)
    setting = SchemeContext(levels.sigma, levels.interfaces, 0 * heights, 1 + 0 * heights, climate)
    return build_schemes(PhysicsOptions(**{name: options or "on"}), setting)[name]


def as_air(fields):
    zero = np.zeros_like(fields[0])
    return ColumnState(*fields, zero, zero[0] + np.log(STANDARD_PRESSURE), zero[:0])


def result(function, fields, *step):
    out = np.zeros_like(fields)
    function(as_air(fields), *step, as_air(out))
    return out


def column(u, v=0.0, temperature=280.0):
    return np.array([np.broadcast_to(values, 16) for values in (u, v, temperature)], float)[..., None]


def stress(rates, levels=LEVELS):
    """On the whole column, in Pa."""
    return levels.thickness @ rates[:2] * STANDARD_PRESSURE / GRAVITY


def weather(random, levels=LEVELS, count=600):
    """Jets that turn and reverse with height, over hills of every size and over the sea."""
    x = levels.log_sigma[:, None]
    shapes = np.array([1 + 0 * x, 4 * np.exp(-((x + 1.4) ** 2)), -x, np.sin(4 * x) / 2])
    winds = 5 * (random.standard_normal((2, 4, 1, count)) * shapes).sum(axis=1)
    temperature = standard_temperature(1e5 * np.exp(x)) + random.standard_normal((len(x), count))
    return np.array([*winds, temperature]), np.maximum(random.uniform(-100, 700, count), 0)


def test_mountains_launch_the_stress_of_linear_theory():
    rates = result(scheme("orographic_drag", [300]).nonlinear, column(8, -6), INSTANT)
    source = LEVELS.interfaces[:-1][LEVELS.sigma > 0.85][0]
    density = (1 + source) / 2 * STANDARD_PRESSURE / (R_DRY * 280)
    frequency = GRAVITY / np.sqrt(CP_DRY * 280)
    expected = -1e-5 * density * frequency * 300**2 * np.array([8, -6])
    assert stress(rates)[:, 0] == pytest.approx(expected, rel=0.015)  # The floor under N adds 1.2 %.
    assert not rates[2].any()


def test_a_mountain_wave_saturates_as_the_air_thins():
    rates = result(scheme("orographic_drag", [300]).nonlinear, column(15), INSTANT)
    density = LEVELS.interfaces[1] * STANDARD_PRESSURE / (R_DRY * 280)
    saturated = 1e-5 * 0.7**2 * density * 15**3 * np.sqrt(CP_DRY * 280) / GRAVITY
    into_top = -rates[0, 0, 0] * LEVELS.thickness[0] * STANDARD_PRESSURE / GRAVITY
    assert into_top == pytest.approx(saturated, rel=0.025)
    assert np.abs(rates[0, LEVELS.sigma > 0.8]).max() < 1e-15


def test_no_mountain_wave_passes_a_critical_level_or_rises_from_the_sea():
    fields = column(np.where(LEVELS.sigma > 0.3, 20, -20)).repeat(2, axis=2)
    u = result(scheme("orographic_drag", [200, 0]).nonlinear, fields, LONGEST)[0]
    assert u[:, 0].argmin() == np.searchsorted(LEVELS.sigma, 0.3)
    assert not u[LEVELS.sigma < 0.3].any() and not u[:, 1].any()


def test_a_stratospheric_jet_is_slowed_by_about_a_metre_a_second_each_day():
    drag, jet = scheme("non_orographic_drag", [0]), np.interp(LEVELS.log_sigma, (-4, -1), (60, 0))
    west, east = (86400 * result(drag.nonlinear, column(u, 0, 220), LONGEST) for u in (jet, -jet))
    assert -2 < west[0, 0, 0] < -0.5 and np.allclose(east, -west)
    assert not result(drag.nonlinear, column(0), LONGEST).any()


def test_waves_from_the_weather_keep_the_momentum_of_each_column(random):
    fields, heights = weather(random)
    rates = result(scheme("non_orographic_drag", heights).nonlinear, fields, LONGEST)
    assert np.abs(stress(rates)).max() < 1e-14 * stress(np.abs(rates)).max()


@pytest.mark.parametrize("count", [2, 16, 60])
def test_the_longest_step_over_huge_mountains_only_slows_the_wind(count, random):
    levels = SigmaLevels(count)
    fields, heights = weather(random, levels)
    fields[:2, :, :20] = 0  # Calms, and then columns that are far from stable.
    fields[2, :, 10:40] = 300 * levels.sigma[:, None] ** 0.4
    rates = result(scheme("orographic_drag", 5 * heights, levels, wavenumber=1e-3).nonlinear, fields, LONGEST)
    before, change = fields[:2], LONGEST.length * rates[:2]
    assert change.any() and ((before + change) * change).sum(axis=0).max() < 1e-9


def test_the_longest_step_takes_no_wind_past_the_speed_of_its_wave(random):
    levels = SigmaLevels(120)
    fields, heights = weather(random, levels)
    fields[0] += 30 * random.standard_normal(fields[0].shape)
    drag = scheme("non_orographic_drag", heights, levels, stress=0.1, phase_speeds=[20])
    aloft = levels.sigma < 0.45
    change = LONGEST.length * result(drag.nonlinear, fields, LONGEST)[0, aloft]
    after, is_pulled = fields[0, aloft] + change, np.abs(change) > 1e-9
    assert np.abs(change).max() > 5 and (np.sign(change) * after)[is_pulled].max() < 20


def subject(name, random, regularise, levels=LEVELS):
    fields, heights = weather(random, levels)
    fields[:2, :, :5] = 0
    drag = scheme(name, heights, levels)
    linear = drag.linearise(as_air(fields), LONGEST, regularise)

    def flat(function, *step):
        return lambda values: result(function, values.reshape(fields.shape), *step).ravel()

    operator = LinearOperator((fields.size,) * 2, flat(linear.tangent), flat(linear.adjoint))
    scale = np.broadcast_to(ERRORS, fields.shape).ravel()
    return checks.AdjointTestCase(name, operator, scale, 1.0, flat(drag.nonlinear, LONGEST), fields.ravel())


@pytest.mark.parametrize("name", DRAGS)
@pytest.mark.parametrize("count", [2, 16])
def test_adjoints_and_tangents(name, count, random):
    exact, regularised = (
        subject(name, random, regularise, SigmaLevels(count)) for regularise in (False, True)
    )
    assert max(checks.dot_product_error(case, random) for case in (exact, regularised)) < 1e-12
    errors = checks.taylor_errors(exact, random)
    assert min(errors) < 1e-5 and errors[3] < 0.02 * errors[1]


@pytest.mark.parametrize("name", DRAGS)
def test_the_regularised_tangent_holds_better_for_an_analysis_increment(name):
    exact, regularised = (subject(name, np.random.default_rng(1), regularise) for regularise in (False, True))
    change = exact.draw_input(np.random.default_rng(2))
    difference = exact.function(exact.point + change) - exact.function(exact.point)
    errors = [np.linalg.norm(case.operator.apply(change) - difference) for case in (regularised, exact)]
    assert errors[0] < min(errors[1], np.linalg.norm(difference))


@pytest.mark.parametrize("name", DRAGS)
def test_the_regularised_tangent_has_no_growing_mode(name, random):
    fields, heights = weather(random, count=200)
    tangent = scheme(name, heights).linearise(as_air(fields), LONGEST, True).tangent
    changes = np.eye(48)[:32].reshape(32, 3, 16, 1).repeat(200, axis=3)
    matrices = np.array([result(tangent, change)[:2].reshape(32, -1) for change in changes]).T
    assert np.abs(np.linalg.eigvals(np.eye(32) + LONGEST.length * matrices)).max() < 1 + 1e-6
