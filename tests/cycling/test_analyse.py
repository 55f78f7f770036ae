"""`cycler analyse` and `cycler convert`, and the same from Python."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cycler_da
import make_example
from backgrounds import analysed, lat_lon, reports
from support import HOUR, TIME

EXAMPLE = Path(__file__).parents[2] / "data/example"


def forecast(*hours):
    """It warms by 1 K an hour."""
    steps = [lat_lon()[["t"]].assign_coords(time=[np.datetime64(TIME + hour * HOUR, "ns")]) for hour in hours]
    return xr.concat([step.assign(t=step.t + hour) for step, hour in zip(steps, hours, strict=True)], "time")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forecast(-6, 0, 6).to_netcdf("forecast.nc")
    reports(45, 0, offset=3, time="2000-01-01T08:00Z").to_csv("obs.csv", index=False)
    return "analyse", "forecast.nc", "obs.csv", "--output", "out"


def results(folder="out"):
    rows = xr.load_dataset(Path(folder, "feedback.nc")).to_dataframe()
    return (
        xr.load_dataset(Path(folder, "analysis.nc")),
        rows,
        json.loads(Path(folder, "summary.json").read_text()),
    )


@pytest.mark.parametrize(
    ("setting", "status", "said"),
    [
        ("observation_errors.radiosond.wind=2", 0, "'radiosond'; did you mean 'radiosonde'?"),
        ("thinning.types.aircaft.km=50", 0, "'aircaft'; did you mean 'aircraft'?"),
        ("observation_errors.glider.wind=2", 0, ""),
        ("columns={T: air_temperature}", 2, "write observations.0.columns"),
    ],
)
def test_a_slip_in_a_setting_is_pointed_out(cycler, files, setting, status, said):
    result = cycler(*files, "--set", setting)
    assert result.status == status and said in result.err and bool(said) == bool(result.err)


def test_a_misspelt_column_of_levels_is_pointed_out(cycler, files):
    Path("obs.csv").write_text("time,lat,lon,presure [hPa],temperature [K]\n2000-01-01T06:00Z,45,0,500,250\n")
    assert "for 'presure [hPa]', did you mean 'pressure'?" in cycler(*files).err


def test_the_example_is_current_and_its_analysis_nears_its_truth(cycler, tmp_path):
    make_example.write(tmp_path)
    xr.testing.assert_allclose(*(xr.load_dataset(folder / "forecast.nc") for folder in (tmp_path, EXAMPLE)))
    result = cycler(
        "analyse", EXAMPLE / "forecast.nc", EXAMPLE / "observations", "--output", tmp_path / "out"
    )
    assert result.status == 0 and not result.err and "1 background_check" in result.out
    before, after = xr.load_dataset(EXAMPLE / "forecast.nc"), results(tmp_path / "out")[0]
    truth = make_example.weather(
        make_example.TRUTH, before.lat.values[:, None], before.lon.values, make_example.LEVELS[:, None, None]
    )
    for name in ("gh", "u", "v", "msl"):
        assert np.linalg.norm(after[name].values - truth[name]) < 0.6 * np.linalg.norm(
            before[name].values - truth[name]
        )


def test_several_times_give_fgat_at_the_time_that_has_the_observations(cycler, files):
    assert cycler(*files).status == 0
    analysis, rows, summary = results()
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "analysis.nc",
        "feedback.nc",
        "products.nc",
        "summary.json",
    ]
    assert (summary["method"], summary["time"]) == ("fgat", "2000-01-01T06:00Z") and summary["seconds"][
        "analysis"
    ]
    assert list(analysis.time.values) == [np.datetime64(TIME)] and rows.value[0] - rows.background[
        0
    ] == pytest.approx(1)
    cycler(*files, "--method", "3dvar")
    assert results()[1].value[0] - results()[1].background[0] == pytest.approx(3)


def test_a_time_between_two_is_interpolated_and_one_outside_is_refused(cycler, files):
    result = cycler(*files, "--time", "2000-01-01T08:00", "--method", "none")
    assert "interpolated" in result.err
    xr.testing.assert_allclose(results()[0], forecast(2))
    result = cycler(*files, "--time", "2000-01-02")
    assert (
        result.status == 2 and "it has 2000-01-01T00:00Z, 2000-01-01T06:00Z, 2000-01-01T12:00Z" in result.err
    )


def test_with_nothing_in_the_window_the_analysis_is_the_background(cycler, files):
    result = cycler(*files, "--time", "2000-01-01T00:00")
    assert (
        result.status == 0 and "none is in the window" in result.err and results()[2]["outside_window"] == 1
    )
    xr.testing.assert_identical(results()[0], forecast(-6))


def test_passive_observations_are_compared_and_never_used(cycler, files):
    Path("folder").mkdir()
    Path("obs.csv").rename("folder/obs.csv")
    Path("folder/notes.txt").write_text("Collected on Monday.\n")
    reports(46, 1, offset=-9).to_csv("folder/withheld.csv", index=False)
    result = cycler(
        "analyse",
        "forecast.nc",
        "folder",
        "--output",
        "out",
        "--passive",
        "folder/withheld.csv",
        "--set",
        "quality_control=off",
    )
    rows = results()[1]
    assert "passed over: folder/notes.txt" in result.err and list(rows.status) == ["used", "passive"]
    assert rows.analysis[1] > rows.background[1]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (("--method", "4dvar"), "needs a model"),
        (("--method", "3dvr"), "did you mean '3dvar'"),
        (("--time", "noon"), "--time"),
        (("--set", "backgroud.group=a"), "did you mean 'background'"),
        (("absent.csv",), "absent.csv"),
        (("--output", "obs.csv"), "not a folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cycler, files, more, words):
    result = cycler(*files, *more)
    assert result.status == 2 and words in result.err and not Path("out").exists()


def test_an_input_is_never_overwritten(cycler, files):
    cycler(*files)
    result = cycler("analyse", "out/analysis.nc", "obs.csv", "--output", "out")
    assert result.status == 2 and "would be overwritten" in result.err


def test_a_runs_config_says_how_to_read_a_file_for_analyse_and_convert(cycler, files):
    Path("odd.csv").write_text("when,lat,lon,p,heat\n2000-01-01 06:00,45,0,500,-35\n")
    columns = "{when: time, p: pressure [hPa], heat: air_temperature [degC]}"
    Path("config.yaml").write_text(
        f"cycles: {{count: 1}}\nobservations:\n- {{files: 'od*.csv', type: mine, columns: {columns}}}\n"
    )
    assert cycler(*files, "odd.csv", "--config", "config.yaml").status == 0
    assert list(results()[1].type) == ["unknown", "mine"] and results()[1].value[1] == pytest.approx(238.15)
    result = cycler("convert", "odd.csv", "obs.csv", "--output", "all.csv", "--config", "config.yaml")
    assert "Wrote 2 values" in result.out and pd.read_csv("all.csv").value[0] == pytest.approx(238.15)


def test_the_api_takes_and_gives_xarray_and_leaves_its_arguments_alone(cycler, files):
    cycler(*files)
    background, frame = forecast(-6, 0, 6), pd.read_csv("obs.csv")
    points = frame.assign(time=pd.to_datetime(frame.time).dt.tz_localize(None)).to_xarray()
    for given in ((background, frame), (background, points), ("forecast.nc", ["obs.csv"])):
        result = cycler_da.analyse(*given)
        xr.testing.assert_allclose(result.analysis, results()[0])
        xr.testing.assert_allclose(result.background, forecast(0))
        assert result.feedback.status.item() == "used" and result.summary["used"] == 1
    xr.testing.assert_identical(background, forecast(-6, 0, 6))
    with pytest.raises(cycler_da.CyclerError, match="holds no known field"):
        cycler_da.analyse(xr.Dataset(), frame)


def test_importing_the_package_loads_no_numerical_library():
    script = "import sys, cycler_da, cycler_da.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_field_that_nothing_is_known_of_is_analysed_by_its_name():
    background = lat_lon()[["r"]].rename(r="ozone").drop_attrs()
    given = reports(45, 0, "r", offset=0.01).assign(variable="ozone")
    result, rows = analysed(background, given)
    assert rows.status[0] == "used" and 0.5 < (rows.analysis[0] - rows.background[0]) / 0.01 < 1
    assert (result.analysis - background).ozone.max() == pytest.approx(
        rows.analysis[0] - rows.background[0], rel=0.05
    )


def test_a_users_operator_moves_the_fields_that_it_reads():
    operators = {
        "observation_operators": {"theta": {"object": "user_code:potential_temperature", "error": 0.1}}
    }
    given = reports(45, 0, offset=1).assign(variable="theta", value=lambda rows: rows.value * 2 ** (2 / 7))
    result, rows = analysed(lat_lon(), given, config=operators)
    assert rows.error[0] == 0.1
    assert (result.analysis - lat_lon()).t.sel(level=500, lat=45, lon=0).item() == pytest.approx(1, abs=0.02)


def test_screen_level_fields_meet_surface_reports_as_they_are():
    low = lat_lon().sel(level=1000, drop=True)
    background = xr.Dataset(
        {"t2m": low.t, "u10": low.u, "v10": low.v, "msl": low.msl, "orog": (0 * low.msl + 900).drop_attrs()}
    )
    given = reports(47, 5, "t u v msl", 1000.0, offset=1, type="synop", elevation=800).assign(pressure=np.nan)
    rows = analysed(background, given)[1]
    assert set(rows.status) == {"used"} and list(rows.error[:3]) == [1.5, 2, 2]
    assert list(rows.value - rows.background) == pytest.approx([1 - 0.65, 1, 1, 1], abs=1e-6)


def test_humidity_stays_between_zero_and_saturation():
    background = lat_lon()[["t", "r"]].assign(
        r=lambda file: file.r * 0 + xr.where(file.lon % 2.5 == 0, 0.01, 0.99)
    )
    given = pd.concat(
        [reports(45, east, "r", error=0.01).assign(value=value) for east, value in ((-10, 0.3), (11.25, 0.7))]
    )
    after = analysed(background, given, config={"quality_control": "off"})[0].analysis.r
    assert 0 <= after.min() < 1e-6 and after.max() == pytest.approx(1)


MENDS = {
    "t42_groups.nc": ("air_temperature [K]", "background.variables.T=air_temperature [K]"),
    "storm_1996_no_units.cdf": ("time_units", "background.time_units=hours since 1996-01-05"),
}
# Each file's analysis time, and a place and level (Pa) in it.
REAL = {
    "gfs_2010_thredds.nc": ("2010-10-26T12:00", 45, -95, 50000),
    "era5_1959_gaussian.nc": ("1959-01-02T00:00", 45, -95, 50000),
    "ecmwf_2017_packed.nc": ("2017-10-13T06:00", 51, 0, 85000),
    "t42_groups.nc": ("1988-01-15T00:00", -30, 170, 50000),
    "storm_1996_no_units.cdf": ("1996-01-07T00:00", 40, -95, None),
    "rotated_pole.nc": ("2006-01-16T12:00", 50, 10, None),
    "lambert_monthly.nc": ("2010-07-16T12:00", 47.27, 11.39, None),
    "gfs_2011_global.grib2": ("2011-10-11T00:00", 45, -95, 50000),
    "nam_2018_lambert.grib2": ("2018-09-17T00:00", 40, -80, 50000),
    "era5_2017_members.grib": ("2017-01-01T12:00", 45, 3, 50000),
    "ifs_2024_sequence.grib": ("2024-06-03T12:00", 50, 10, 50000),
    "ifs_2018_hybrid.grib": ("2018-11-15T12:00", 55, 0, 50000),
}


@pytest.mark.parametrize("name", REAL)
@pytest.mark.slow
def test_real_files_are_analysed_and_the_stored_analysis_is_the_one_reported(data, cycler, tmp_path, name):
    time, latitude, longitude, pressure = REAL[name]

    def analyse(background, value, output, *more):
        row = f"{time},{latitude},{longitude},{pressure or ''},air_temperature,{value},0.5"
        (tmp_path / "obs.csv").write_text(f"time,latitude,longitude,pressure,variable,value,error\n{row}\n")
        return cycler(
            "analyse", background, tmp_path / "obs.csv", "--time", time, "--output", tmp_path / output, *more
        )

    mend = ("--set", MENDS[name][1]) if name in MENDS else ()
    if mend:
        refusal = analyse(data / "grids" / name, 270, "none")
        assert refusal.status == 2 and MENDS[name][0] in refusal.err
    first = cycler_da.analyse(
        data / "grids" / name,
        reports(latitude, longitude, time=time).assign(pressure=pressure),
        time=time,
        method="none",
        settings=dict([mend[1].split("=")] if mend else []),
    )
    before = first.feedback.background.item()
    assert 235 < before < 300 and analyse(data / "grids" / name, before + 1.5, "out", *mend).status == 0
    after = results(tmp_path / "out")[1].analysis[0]
    assert 0.9 < after - before < 1.5
    analyse(tmp_path / "out/analysis.nc", before, "again", "--method", "none", *mend)
    assert results(tmp_path / "again")[1].background[0] == pytest.approx(after, abs=1e-3)
