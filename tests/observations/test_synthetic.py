"""The generators of networks, and the errors that are added to what they observe."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from cycler_da.config.networks import AnySource
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.state.space import Trajectory
from cycler_da.observations.window import Window
from cycler_da.osse.networks.synthetic import observe
from support import HEADER, HOUR, SMALL_OSSE, TIME, feedback, weather, write_config


def made(hours=0, length=6, **options):
    model, state = weather()
    time = TIME + hours * HOUR
    window = Window(time, time - length / 2 * HOUR, time + length / 2 * HOUR, HOUR)
    options = TypeAdapter(AnySource).validate_python(options)
    return observe(
        options, (0, "name", 1), window, None, model.space, lambda _: Trajectory((time,), (state,))
    )


def steps_km(table):
    place = unit_vectors(table.latitude, table.longitude)
    return EARTH_RADIUS / 1e3 * np.arccos(np.sum(place[1:] * place[:-1], axis=1).clip(-1, 1))


def test_stations_keep_to_their_area_their_surface_and_their_hours():
    area = {"latitudes": [30, 60], "longitudes": [-30, 20], "over": "sea"}
    table = made(
        network="stations",
        count=50,
        every="2h",
        variables=["wind", "surface_air_pressure"],
        levels_hpa=[500, 300],
        type="Raft",
        **area,
    )
    assert len(table) == 50 * 3 * 5 and {time.hour for time in table.time.tolist()} == {4, 6, 8}
    assert 30 <= table.latitude.min() < table.latitude.max() <= 60 and np.abs(table.longitude + 5).max() <= 25
    assert is_land(table.latitude, table.longitude).mean() < 0.05 and set(table.type) == {"raft"}
    assert list(made(network="stations", places=[[10, 20], [-5, 7]]).longitude) == [20, 7]
    with pytest.raises(InputError, match="no such surface"):
        made(network="stations", latitudes=[-41, -40], longitudes=[220, 221], over="land")


def test_a_flight_keeps_its_speed_and_its_great_circle_from_window_to_window():
    options = {
        "network": "flights",
        "count": 1,
        "routes": [[0, 170, 0, -130]],
        "variables": "air_temperature",
        "levels_hpa": 250,
    }
    table, halves = made(3, 12, **options), [made(hours, **options) for hours in (0, 6)]
    assert np.array_equal(table.longitude, np.concatenate([half.longitude for half in halves]))
    assert np.median(steps_km(table)) == pytest.approx(0.24 * 600) and np.abs(table.latitude).max() < 1e-9
    assert 170 <= (table.longitude % 360).min() < (table.longitude % 360).max() <= 230
    assert np.median(table.pressure) == 25000 and table.pressure.max() > 40000


def test_a_polar_orbit_has_noaa_20s_period_reach_and_crossing_time():
    table = made(length=24, network="polar_orbit", altitude_km=825, swath_km=0, spacing_km=50, levels_hpa=300)
    northward = np.flatnonzero((table.latitude[:-1] < 0) & (table.latitude[1:] >= 0))
    seconds = table.time[northward].astype(float)
    assert np.diff(seconds).mean() / 60 == pytest.approx(101.4, abs=0.3)
    assert (seconds / 3600 + table.longitude[northward] / 15) % 24 == pytest.approx(13.5, abs=0.02)
    assert table.latitude.max() == pytest.approx(81.3, abs=0.05)
    scan = made(network="polar_orbit", swath_km=1000, spacing_km=250, levels_hpa=300)[:5]
    assert steps_km(scan) == pytest.approx(250) and len(set(scan.time)) == 1


def test_a_geostationary_disk_is_evenly_filled():
    table = made(
        network="geostationary",
        longitudes=140,
        radius=40,
        spacing_km=300,
        every="6h",
        variables="eastward_wind",
        levels_hpa=[400, 250],
    )
    place = unit_vectors(table.latitude, table.longitude)
    assert np.degrees(np.arccos(place @ unit_vectors(0, 140))).max() == pytest.approx(40, abs=0.1)
    nearest = np.arccos(np.sort(place @ place.T)[:, -2]) * EARTH_RADIUS / 1e3
    assert 250 < nearest.min() < nearest.max() < 330 and set(table.pressure) == {40000, 25000}


STATIONS = {
    "network": "stations",
    "count": 3000,
    "variables": "air_temperature",
    "levels_hpa": [400, 300],
    "error": {"air_temperature": 2},
}


def noise(hours=0, **options):
    table = made(hours, **STATIONS | options)
    return table, table.value - made(hours, **STATIONS | {"noise": 0}).value


def test_noise_has_its_stated_size_and_a_bias_changes_nothing_else():
    table, plain = noise()
    assert plain.std() == pytest.approx(2, rel=0.03) and set(table.error) == {2}
    assert noise(bias={"air_temperature": 0.7, "wind": 9})[1] - plain == pytest.approx(0.7)


def test_gross_errors_strike_their_share_and_leave_the_rest():
    plain, struck = noise()[1], noise(gross={"probability": 0.1, "size": 20})[1]
    blunders = struck[struck != plain]
    assert blunders.size / plain.size == pytest.approx(0.1, abs=0.015)
    assert blunders.std() == pytest.approx(40 / np.sqrt(3), rel=0.06) and np.abs(blunders).max() <= 40


def test_correlated_errors_fall_off_as_stated_in_distance_height_and_time():
    correlation = {"share": 0.8, "km": 300, "vertical": 0.3, "time": "6h"}
    (table, now), (_, later) = (noise(hours, correlation=correlation) for hours in (0, 6))
    low, high = now.reshape(2, -1) / 2
    place = unit_vectors(table.latitude[:3000], table.longitude[:3000])
    km, products = (
        EARTH_RADIUS / 1e3 * np.arccos((place @ place.T).clip(-1, 1)),
        np.outer(low, low) + np.outer(high, high),
    )
    for distance in (150, 300, 600):
        expected = 0.8 * np.exp(-0.5 * (distance / 300) ** 2)
        assert products[np.abs(km - distance) < 50].mean() / 2 == pytest.approx(expected, abs=0.07)
    assert now.std() == pytest.approx(2, rel=0.05)
    assert np.mean(low * high) == pytest.approx(0.8 * np.exp(-0.5 * (np.log(4 / 3) / 0.3) ** 2), abs=0.06)
    assert np.mean(now * later) / 4 == pytest.approx(0.8 * np.exp(-0.5), abs=0.06)


def test_real_files_lend_their_places_and_times_but_not_their_values(cycler, tmp_path):
    rows = [
        "1989-03-01T05:10Z,aircraft,A,50,-30,,25000,air_temperature,199,0.5",
        "1989-03-01T05:10Z,aircraft,A,50,-30,,25000,air_temperature,199,0.5",
        "1989-03-01T13:20Z,amsua,B,10,170,,,brightness_temperature,250,",
    ]
    (tmp_path / "real.csv").write_text(HEADER + "\n".join(rows) + "\n")
    (tmp_path / "2000010112.csv").write_text(
        HEADER + rows[0].replace("1989-03-01T05", "2000-01-01T11") + "\n"
    )
    sources = [
        {"network": "files", "files": "real.csv", "noise": 0},
        {"network": "files", "files": "real.csv", "variables": "wind", "levels_hpa": 500},
        {"network": "files", "files": "{time:%Y%m%d%H}.csv", "missing": "skip"},
    ]
    config = write_config(
        tmp_path, SMALL_OSSE | {"observations": sources, "cycles": {"start": "2000-01-01T06:00Z", "count": 3}}
    )
    assert cycler("run", config, "--set", "analysis.method=none").status == 0
    table = pd.concat([feedback(tmp_path / "run", f"20000101T{hour}00Z") for hour in ("06", "12", "18")])
    temperatures = table.query("variable == 'air_temperature'")
    winds = table.query("variable == 'eastward_wind'")
    assert [(time - TIME) / timedelta(minutes=1) for time in temperatures.time] == [-50, 310, 670]
    assert set(temperatures.error) == {0.5}
    assert (temperatures.value > 205).all()
    assert set(temperatures.longitude) == {-30}
    assert list(zip(winds.type, winds.time.dt.hour, strict=True)) == [
        ("aircraft", 5),
        ("amsua", 13),
        ("aircraft", 17),
    ]
