import numpy as np
import pytest

from cycler_da.observations.options import VarQCOptions
from cycler_da.observations.screening.varqc import robust_weights
from cycler_da.observations.table import Observations
from support import HOUR, TIME, assimilate, statuses, table, with_innovations

FIXED = {"background_error": {"scale": 1}, "analysis": {"outer_loops": [{"iterations": 10}] * 2}}
WIND = ["eastward_wind", "northward_wind"]


def judge(observations, innovations=None, **quality):
    if innovations is not None:
        observations = with_innovations(observations, np.array(innovations))
    return statuses(assimilate(observations, quality_control=quality, thinning="off", **FIXED))


@pytest.mark.parametrize(
    "variable", ["air_temperature", "eastward_wind", "geopotential_height", "specific_humidity"]
)
def test_fill_values_are_rejected_and_reach_no_field(variable):
    values = [np.nan, np.inf, -9999, -888888, 9.97e36, -3.37e38, 1e308]
    outcome = assimilate(table(variable=variable, value=values, pressure=50000))
    assert statuses(outcome) == ["missing"] * 2 + ["bounds"] * 5
    assert (
        np.isfinite(outcome.feedback.background).all()
        and np.isfinite(outcome.analysis.trajectory.states).all()
    )


def test_places_that_the_model_does_not_have():
    places = [
        (91, 0, 5e4),
        (np.nan, 0, 5e4),
        (0, -9999, 5e4),
        (0, 0, -9999),
        (0, 0, np.inf),
        (0, 0, 100),
        (33, 88, 1e5),
    ]
    latitude, longitude, pressure = np.transpose(places)
    outcome = assimilate(table(latitude=latitude, longitude=longitude, pressure=pressure, value=250))
    assert statuses(outcome) == ["outside_domain"] * 5 + ["above_model_top", "below_ground"]
    assert (
        np.isfinite(outcome.feedback.background[5:]).all() and np.isfinite(outcome.feedback.errors[5:]).all()
    )


def test_a_variable_with_no_operator():
    assert judge(table(variable=["visibility", "wind_from_direction"], value=10)) == ["unsupported"] * 2


def test_a_repeated_report_is_used_once_however_its_longitude_is_written():
    reports = table(
        station=["A", "A", "A", "B"], longitude=[200, 200, -160, 200], pressure=50000, passive=[1, 0, 0, 0]
    )
    assert judge(reports, 0) == ["duplicate", "used", "duplicate", "used"]


def test_the_blacklist():
    reports = table(
        station=["01001", "01002", "SHIP7", "B", "B", "C"],
        variable=["air_temperature"] * 4 + ["eastward_wind", "air_temperature"],
        time=[TIME] * 5 + [TIME + HOUR],
        pressure=50000,
    )
    entries = [
        "01001",
        {"station": "SHIP*"},
        {"station": "B", "variable": "wind"},
        {"type": "radiosonde", "start": TIME + HOUR},
    ]
    assert judge(reports, 0, blacklist=entries) == [
        "blacklist",
        "used",
        "blacklist",
        "used",
        "blacklist",
        "blacklist",
    ]


def test_stations_far_from_the_models_ground():
    stations = table(
        type="synop",
        variable="surface_air_pressure",
        latitude=0,
        elevation=[300, 600, np.nan],
        longitude=[200, 200, 22],
    )
    assert judge(stations, 0) == ["used", "station_height", "station_height"]
    assert judge(stations, 0, station_height=700)[:2] == ["used", "used"]


def test_surface_winds_are_used_over_water_only():
    winds = table(
        type=["ship", "synop", "kite", "kite"],
        variable="eastward_wind",
        latitude=55,
        longitude=[330, 60, 330, 60],
    )
    assert judge(winds, 0) == ["used", "land_wind", "used", "land_wind"]
    assert judge(winds, 0, land_winds=True) == ["used"] * 4


def test_the_background_check_is_against_both_errors():
    lonely = table(pressure=50000, longitude=[0, 120, 240], error=1)
    spread = np.hypot(1, assimilate(lonely.replace(value=250), **FIXED).feedback.background_errors)
    assert spread.min() > 1.15
    innovations = spread * [4.9, 5.1, -5.1]
    assert judge(lonely, innovations) == ["used", "background_check", "background_check"]
    assert judge(lonely, innovations, background_check={"threshold": 6}) == ["used"] * 3
    assert (
        judge(lonely, innovations, background_check="off")
        == judge(lonely, innovations, enabled=False)
        == ["used"] * 3
    )


def test_a_winds_components_fall_together():
    assert judge(table(station="A", variable=WIND, pressure=50000), [0, 60]) == ["background_check"] * 2


def cluster(**columns):
    return table(**{"pressure": 50000, "longitude": 200 + np.array([0, 1, -1, 2, -2]), "error": 1} | columns)


def test_neighbours_refute_what_the_background_would_let_through():
    assert judge(cluster(), [5.2, 0, 0.3, -0.2, 0]) == ["buddy_check"] + ["used"] * 4
    for lenient in ("off", {"threshold": 6}, {"suspect": 4.9}, {"length_km": 20}):
        assert judge(cluster(), [5.2, 0, 0.3, -0.2, 0], buddy_check=lenient) == ["used"] * 5


def test_neighbours_confirm_what_the_background_would_reject():
    assert judge(cluster(), [9.5, 9.2, 9.4, 9.9, 9.6]) == ["used"] * 5
    assert judge(cluster(), [9.5, 9.2, 9.4, 9.9, 9.6], buddy_check="off") == ["background_check"] * 5


def test_a_report_is_confirmed_neither_by_its_twins_nor_by_its_own_levels():
    twins = table(station="A", pressure=[50000, 50000, 50000, 50100, 49900], error=1)
    assert "used" not in judge(twins, 9.5)


def test_passive_values_change_nothing(random):
    active = with_innovations(cluster(), np.array([5.2, 0, 0.3, -0.2, 0]))
    passive = with_innovations(cluster(latitude=45.5, passive=True), 4)
    alone, together = (
        assimilate(Observations.concatenate(tables)) for tables in ([active], [active, passive])
    )
    assert statuses(together) == statuses(alone) + ["passive"] * 5
    assert np.array_equal(alone.analysis.trajectory.states, together.analysis.trajectory.states)


def test_robust_weights_against_their_formulas():
    z = np.array([0, 1.0, -3, 6])
    assert robust_weights(z, VarQCOptions(transition=1.5)) == pytest.approx([1, 1, 0.5, 0.25])
    options = VarQCOptions(distribution="gaussian_flat", gross_probability=0.05, half_width=4)
    gamma = 0.05 * np.sqrt(2 * np.pi) / (0.95 * 8)
    assert robust_weights(z, options) == pytest.approx(1 - gamma / (gamma + np.exp(-(z**2) / 2)))


@pytest.mark.parametrize("distribution", ["huber", "gaussian_flat"])
def test_variational_qc_rejects_an_outlier_and_spares_the_analysis(distribution):
    reports, unchecked = (
        with_innovations(cluster(), np.array([20, 0, 0, 0, 0])),
        {"background_check": "off", "buddy_check": "off"},
    )
    robust, plain = (
        assimilate(reports, quality_control=unchecked | {"variational": choice}, **FIXED)
        for choice in ({"distribution": distribution}, "off")
    )
    assert statuses(robust) == ["variational_qc"] + ["used"] * 4 and statuses(plain) == ["used"] * 5
    pulls = [outcome.feedback.analysis[0] - outcome.feedback.background[0] for outcome in (robust, plain)]
    assert abs(pulls[0]) < 0.2 * pulls[1]
