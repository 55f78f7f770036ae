import numpy as np
import pytest
import scipy.spatial
from hypothesis import given
from hypothesis import strategies as st

from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.thermodynamics import standard_pressure
from cycler_da.observations.options import ThinningOptions
from cycler_da.observations.screening.thinning import thin
from cycler_da.observations.status import QCFlags
from cycler_da.observations.table import Observations
from support import HOUR, TIME, WINDOW, assimilate, scattered, statuses, table, with_innovations


def kept(observations, by_slot=False, **options):
    flags = QCFlags(observations)
    pressure = np.where(
        np.isnan(observations.pressure),
        standard_pressure(np.nan_to_num(observations.height)),
        observations.pressure,
    )
    thin(
        observations,
        np.zeros(len(observations)),
        pressure,
        WINDOW,
        by_slot,
        ThinningOptions(**options),
        flags,
    )
    return list(np.flatnonzero(flags.used))


def test_a_sounding_keeps_28_levels_and_the_standard_ones_among_them():
    sounding = table(station="A", pressure=np.arange(102000, 900, -100.0))
    levels = sounding.pressure[kept(sounding)]
    assert len(levels) == 28 and {85000, 50000, 25000} <= set(levels)


def test_a_station_keeps_one_report_in_3d_and_one_a_slot_in_4d():
    reports = table(
        type="synop", station="A", time=[TIME + hours * HOUR for hours in (-3, -0.9, -0.6, 0.2, 2)]
    )
    assert kept(reports) == [3] and kept(reports, by_slot=True) == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("method", "time", "count"),
    [("fgat", "auto", 1), ("4dvar", "auto", 2), ("fgat", "4D", 2), ("4dvar", "3d", 1)],
)
def test_thinning_in_time_follows_the_method_unless_told(method, time, count):
    reports = with_innovations(table(type="ship", station="A", time=[TIME, TIME + 2 * HOUR]), 0)
    assert (
        statuses(assimilate(reports, analysis={"method": method}, thinning={"time": time})).count("used")
        == count
    )


def test_a_surface_report_is_not_filled_out_from_another():
    reports = table(
        type="ship",
        station="A",
        time=[TIME, TIME + HOUR],
        variable=["air_temperature", "surface_air_pressure"],
    )
    assert kept(reports) == [0]


def test_ships_are_told_apart_by_name_or_else_by_place():
    times = [TIME, TIME + HOUR] * 3
    ships = table(
        type="ship",
        station=["A", "A", "SHIP", "SHIP", "", ""],
        longitude=[0, 0.2, 10, 90, 20, 20.2],
        time=times,
    )
    assert kept(ships) == [0, 2, 3, 4, 5]


def test_default_boxes():
    flights = table(
        type="aircraft", longitude=[10.1, 10.5, 11.1, 10.5, 10.5], pressure=[25000] * 3 + [26000, 20000]
    )
    assert kept(flights) == [1, 2, 4]
    assert kept(table(type="amv", longitude=[0.1, 1.3, 1.6], pressure=85000)) == [1, 2]
    assert len(kept(table(type="profiler", station="A", height=np.arange(500, 7800, 50.0)))) == 10
    assert len(kept(table(type="kite", longitude=[10.1, 10.1], pressure=85000))) == 2


def test_a_rule_changes_its_default_and_can_be_switched_off():
    flights = table(type="aircraft", longitude=[10.1, 10.5, 12.2, 10.5], pressure=[25000] * 3 + [20000])
    assert len(kept(flights, types={"aircraft": {"degrees": 5}})) == 2
    assert len(kept(flights, types={"Aircraft": {"km": 2000, "metres": 30000}})) == 1
    assert len(kept(flights, types={"aircraft": "off"})) == len(kept(flights, enabled=False)) == 4


def test_boxes_in_km_are_as_dense_at_the_poles_as_at_the_equator():
    sounder = scattered(150_000, ["air_temperature"]).replace(type="amsua", time=TIME)
    chosen = sounder[np.array(kept(sounder))]
    assert len(chosen) == pytest.approx(4 * np.pi * 6371**2 / 250**2, rel=0.01)
    assert np.mean(np.abs(chosen.latitude) > 60) == pytest.approx(1 - np.sin(np.radians(60)), rel=0.1)
    places = unit_vectors(chosen.latitude, chosen.longitude)
    assert np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1]) * 6371 > 180


@given(st.integers(0, 10**6))
def test_thinning_keeps_winds_whole_ignores_how_longitude_is_written_and_is_final(seed):
    east = scattered(60, ["eastward_wind"], seed).replace(type="amv")
    winds = Observations.concatenate([east, east.replace(variable="northward_wind")])
    rules = {"types": {"amv": {"degrees": 60}}}
    rows = np.array(kept(winds, **rules))
    assert list(rows[rows < 60]) == list(rows[rows >= 60] - 60)
    assert kept(winds.replace(longitude=winds.longitude % 360), **rules) == list(rows)
    assert len(kept(winds[rows], **rules)) == rows.size


def test_a_superobservation_acts_as_one_value_with_the_mean_innovation():
    flights = table(type="aircraft", longitude=[200.5, 200.1, 200.9], pressure=50000)
    options = {"thinning": {"types": {"aircraft": {"superob": True}}}, "background_error": {"scale": 1}}
    merged = assimilate(with_innovations(flights, np.array([0.5, 1, 3])), **options)
    single = assimilate(with_innovations(flights[:1], 1.5), **options)
    assert statuses(merged) == ["used", "superobbed", "superobbed"]
    assert merged.feedback.superob_offsets == pytest.approx([1, 0, 0])
    assert merged.feedback.analysis[0] == pytest.approx(single.feedback.analysis[0], abs=1e-9)


def test_one_quantity_given_in_two_ways_counts_once():
    names = [
        "air_pressure_at_mean_sea_level",
        "surface_air_pressure",
        "dew_point_temperature",
        "relative_humidity",
    ]
    assert kept(table(type="synop", station="A", variable=names)) == [1, 3]
