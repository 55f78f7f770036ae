"""`cycler diagnose`, on runs whose faults are known."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import cycler_da
from backgrounds import lat_lon, projected, reports
from cycler_da.verification import departures
from suites import at, obs_file, suite
from support import SMALL_OSSE, feedback, write_config

OSSE = SMALL_OSSE | {"cycles": {"start": at(0), "count": 4}, "background_error": {"scale": 1}}


@pytest.fixture(scope="module", params=["fgat", "4dvar"])
def osse(request, tmp_path_factory):
    analysis = {"method": request.param, "outer_loops": [{"iterations": 30}, {"iterations": 10}]}
    return cycler_da.run(OSSE | {"analysis": analysis}, output=tmp_path_factory.mktemp("osse")).path


def test_the_summed_impacts_are_the_change_in_the_forecasts_error(cycler, osse):
    result = cycler("diagnose", "impact", osse, "--lead", "12h")
    assert (result.status, result.err) == (0, "")
    by_cycle, by_type, by_station = (
        pd.read_csv(osse / f"diagnostics/impact_by_{name}.csv") for name in ("cycle", "type", "station")
    )
    assert by_cycle.actual_change.item() < 0 and by_cycle.summed_impact.item() == pytest.approx(
        by_cycle.actual_change.item(), rel=0.15
    )
    assert [by_type.impact.sum(), by_station.impact.sum()] == pytest.approx(
        [by_cycle.summed_impact.item()] * 2, rel=1e-4
    )
    assert by_type.type[0] == "radiosonde"


def test_variance_is_written_as_fields_that_the_observations_lower(cycler, osse):
    result = cycler("diagnose", "variance", osse, "--cycle", at(0), "--samples", 2)
    assert (result.status, result.err) == (0, "")
    fields = xr.load_dataset(osse / "diagnostics/20000101T0600Z/error_variance.nc").sel(pressure=25000)
    kept = fields.eastward_wind_analysis_error_variance / fields.eastward_wind_background_error_variance
    assert (
        0 < kept.min() < 0.3
        and kept.max() <= 1
        and fields.eastward_wind_analysis_error_variance.units == "(m s-1)^2"
    )
    information = pd.read_csv(osse / "diagnostics/20000101T0600Z/information.csv")
    assert (
        (information.degrees_of_freedom > 0) & (information.degrees_of_freedom < information["count"])
    ).all()
    assert cycler("diagnose", "variance", osse, "--cycle", at(99)).status == 2


def test_a_summary_has_the_consistency_and_the_imbalance(osse):
    summary = json.loads((osse / "cycles/20000102T0000Z/summary.json").read_text())
    rows = feedback(osse, "20000102T0000Z").query("weight > 0")
    misfit = np.sum(rows.weight * ((rows.value - rows.analysis) / rows.error) ** 2)
    expected = (misfit + 2 * summary["outer_loops"][-1]["jb"][-1]) / len(rows)
    assert summary["consistency"]["two_j_over_p"] == pytest.approx(expected, rel=1e-3)
    winds = rows.query("type == 'amv' and variable == 'eastward_wind'")
    (found,) = (
        own
        for own in summary["consistency"]["errors"]
        if (own["type"], own["variable"]) == ("amv", "eastward_wind")
    )
    after, before = winds.value - winds.analysis, winds.value - winds.background
    assert found["estimated_error"] == pytest.approx(np.sqrt(np.mean(after * before)))
    tendency = summary["surface_pressure_tendency"]
    assert 0 < tendency["initialised"] < tendency["analysis"] or summary["method"] == "4dvar"


def test_one_observation_gives_a_column_of_b_which_4dvar_carries_downstream(cycler, tmp_path):
    config = write_config(tmp_path, OSSE | {"model": {"truncation": 21, "levels": 5}})
    probe = (
        "--variable",
        "air_temperature",
        "--latitude",
        45,
        "--longitude",
        180,
        "--hpa",
        500,
        "--innovation",
        2,
        "--error",
        1,
    )
    found = {}
    for method in ("3dvar", "4dvar"):
        result = cycler(
            "diagnose",
            "single",
            config,
            *probe,
            "--set",
            f"analysis.method={method}",
            "--output",
            tmp_path / method,
        )
        assert (result.status, result.err) == (0, "") and (tmp_path / method / "increment.png").read_bytes()[
            1:4
        ] == b"PNG"
        found[method] = xr.load_dataset(tmp_path / method / "increment.nc").sel(pressure=50000)
    still, carried = (found[method].air_temperature_increment for method in found)
    assert still.interp(latitude=45, longitude=180).item() == pytest.approx(
        found["3dvar"].increment_at_observation, rel=0.02
    )
    weights = carried.where(carried > 0.3 * carried.max(), 0)
    first, _, last = (weights * weights.longitude).sum(["latitude", "longitude"]) / weights.sum(
        ["latitude", "longitude"]
    )
    wind = found["4dvar"].eastward_wind_background.interp(latitude=45, longitude=180).mean()
    assert 0.3 < (last - first) * 78.6e3 / 21600 / wind < 2 and still.sizes["time"] == 1


def test_one_observation_on_a_file_draws_its_share_by_the_formula(cycler, tmp_path):
    projected("lambert").to_netcdf(tmp_path / "file.nc")
    place = ("--latitude", 50, "--longitude", 180, "--output", tmp_path)
    assert (
        cycler(
            "diagnose",
            "single",
            tmp_path / "file.nc",
            "--variable",
            "northward_wind",
            "--hpa",
            500,
            *place,
            "--error",
            2,
        ).status
        == 0
    )
    found = xr.load_dataset(tmp_path / "increment.nc")
    stated = cycler_da.analyse(
        tmp_path / "file.nc", reports(50, 180, "v"), settings={"background_error.scale": 1}
    ).feedback
    spread = stated.background_error.item()
    assert found.increment_at_observation == pytest.approx(2 * spread**2 / (spread**2 + 4), rel=0.05)
    height = found.geopotential_height_increment.sel(pressure=50000)[0]
    assert (
        found.longitude.values.flat[height.values.argmax()] % 360
        > 180
        > found.longitude.values.flat[height.values.argmin()] % 360
    )
    assert (
        cycler(
            "diagnose", "single", tmp_path / "file.nc", "--variable", "air_pressure_at_mean_sea_level", *place
        ).status
        == 0
    )
    for wrong, words in (
        (("--variable", "air_temperatur"), "did you mean"),
        (("--variable", "air_temperature", "--hpa", 5), "outside"),
    ):
        assert words in cycler("diagnose", "single", tmp_path / "file.nc", *wrong, *place).err


def test_faulty_stations_are_found_and_their_list_blacklists_them(cycler, tmp_path, random):
    config = suite(tmp_path, cycles={"start": at(0), "count": 8}, quality_control={"blacklist": "OLD"})
    places = random.uniform(38, 56, 150), random.uniform(-18, 18, 150)
    names = ["=biased*", "wild", *(f"{number:05d}" for number in range(148))]
    for index in range(8):
        errors = np.r_[4.5, 20 * (index % 2), np.zeros(148)] + random.standard_normal(150)
        frame = reports(*places).assign(time=at(6 * index), station=names, error=1)
        frame.assign(value=frame.value + errors).to_csv(obs_file(tmp_path, index), index=False)
    cycler("run", config)
    assert "2 suspect stations" in cycler("diagnose", "departures", tmp_path / "run", "--since", at(0)).out
    table = pd.read_csv(tmp_path / "run/diagnostics/stations.csv", dtype={"station": str}).set_index(
        "station"
    )
    assert table.suspect.dropna().keys().tolist() == ["'=biased*", "wild"] and table.reports["00007"] == 8
    rows = pd.concat(feedback(tmp_path / "run", path.name) for path in tmp_path.glob("run/cycles/*"))
    own, used = rows[rows.station == "00007"], rows[rows.status.isin(["used", "variational_qc"])]
    assert table.omb_mean["00007"] == pytest.approx((own.value - own.background).mean(), rel=1e-4)
    levels = pd.read_csv(tmp_path / "run/diagnostics/departures.csv")
    assert levels.pressure.fillna(0).tolist() == [0, 50000] and levels.oma_rms[1] == pytest.approx(
        np.sqrt(((used.value - used.analysis) ** 2).mean()), rel=1e-4
    )
    assert yaml.safe_load((tmp_path / "run/diagnostics/blacklist.yaml").read_text())["quality_control"][
        "blacklist"
    ][0] == {"station": ["OLD"]}
    fragments = [f"run/diagnostics/{name}.yaml" for name in ("blacklist", "observation_errors")]
    again = write_config(tmp_path, {"extends": ["config.yaml", *fragments]}, "again.yaml")
    assert cycler("run", again, "--until", at(0)).status == 0
    rows = feedback(tmp_path / "runs/again")
    assert set(rows.station[rows.status == "blacklist"]) == set(names[:2]) and rows.error[0] == pytest.approx(
        1, abs=0.1
    )


def test_with_no_truth_impacts_need_a_later_analysis_and_an_adjoint(cycler, tmp_path):
    config, run = suite(tmp_path, cycles={"start": at(0), "count": 3}), tmp_path / "run"
    cycler("run", config, "--until", at(6))
    cycler("run", config, "--set", "background_error.scale=3", "--accept-changes")
    assert "shorter --lead" in cycler("diagnose", "impact", run).err
    result = cycler("diagnose", "impact", run, "--lead", "6h", "--last", 5)
    table = pd.read_csv(run / "diagnostics/impact_by_cycle.csv")
    # Persistence is linear, so the formula is exact; and each cycle is made again with its own config.
    assert (
        result.err == ""
        and table.summed_impact.tolist() == pytest.approx(table.actual_change.tolist(), rel=0.01)
        and len(table) == 2
    )
    lat_lon().to_netcdf(tmp_path / "given.nc")
    cycler(
        "run",
        suite(
            tmp_path,
            model={"kind": "files", "files": "given.nc", "settle": "0s"},
            initial=None,
            output="given",
        ),
        "--now",
        at(3),
    )
    assert "no adjoint" in cycler("diagnose", "impact", tmp_path / "given", "--cycle", at(0)).err


def test_no_station_of_a_large_sound_network_is_accused(random):
    """Its errors have heavy tails, as humidity's do, and each station has only three reports."""
    count = 20_000
    stations = {"station": np.arange(count).astype(str), "latitude": random.uniform(-80, 80, count)}
    table = pd.DataFrame(stations | {"longitude": random.uniform(0, 360, count)})
    rows = pd.concat([table.assign(time=time, omb=random.standard_t(8, count)) for time in range(3)])
    rows = rows.assign(type="synop", variable="specific_humidity", status="used", error=1, background_error=0)
    assert (departures.stations(rows.reset_index()).suspect != "").sum() <= 1
