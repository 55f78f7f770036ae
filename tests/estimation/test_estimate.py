"""`cycler estimate` on runs and real files, and what it refuses."""

import pytest
import xarray as xr

import cycler_da
from backgrounds import analysed, globe, lat_lon, reports
from support import HOUR, SMALL_OSSE, TIME, write_config

LORENZ = {
    "output": "run",
    "cycles": {"start": "2000-01-01T00:00Z", "count": 8},
    "model": {"kind": "lorenz96"},
    "nature": {"spin_up": "0d"},
    "observations": {"network": "grid"},
    "analysis": {"method": "letkf", "letkf": {"members": 5}, "outer_loops": {"iterations": 5}},
    "forecasts": {"length": "12h"},
}


def test_every_method_takes_a_run_and_a_run_takes_what_it_writes(tmp_path, cycler):
    config, run = write_config(tmp_path, LORENZ), tmp_path / "run"
    assert cycler("run", config).status == 0
    results = {
        method: cycler("estimate", method, run, "--output", tmp_path / f"{method}.nc")
        for method in ("nmc", "ensemble")
    }
    assert "12 h and 6 h are taken" in results["nmc"].err and "4 samples" in results["nmc"].err
    assert "25 samples, with 20 degrees" in results["ensemble"].out
    again = cycler(
        "estimate", "nmc", run, "--output", tmp_path / "nmc.nc", "--since", "2000-01-01", "--leads", "6,12h"
    )
    assert "7 samples" in again.out
    settings = {
        "analysis.method": "3dvar",
        "background_error.statistics": tmp_path / "nmc.nc",
        "forecasts": [],
    }
    scores = cycler_da.run(config, output=tmp_path / "next", settings=settings).scores.query(
        "reference == 'truth'"
    )
    assert scores["rmse"].iloc[-1] < 0.8
    assert (
        "its leads are 6, 12 h"
        in cycler("estimate", "nmc", run, "--output", tmp_path / "x.nc", "--leads", "48h,24h").err
    )
    assert (
        "ran no members"
        in cycler("estimate", "ensemble", tmp_path / "next", "--output", tmp_path / "x.nc").err
    )
    with pytest.raises(cycler_da.CyclerError, match="is for the ring, not the earth"):
        analysed(lat_lon(), reports(45, 0), settings={"background_error.statistics": tmp_path / "nmc.nc"})
    assert not list(tmp_path.glob("x.*")) and not list(tmp_path.glob(".*"))


def test_desroziers_tables_from_a_run_go_into_a_config(tmp_path, cycler):
    config = write_config(tmp_path, SMALL_OSSE | {"cycles": {"start": "2000-01-01T12:00Z", "count": 1}})
    cycler_da.run(config)
    feedback = next(tmp_path.glob("run/cycles/*/feedback.nc"))
    assert cycler("convert", feedback, "--output", tmp_path / "feedback.csv").status == 0
    found = []
    for given in (tmp_path / "run", feedback, tmp_path / "feedback.csv"):
        assert cycler("estimate", "desroziers", given, "--output", tmp_path / "errors.yaml").status == 0
        found.append(xr.load_dataset(tmp_path / "errors.nc")["error"].values)
    assert found[0] == pytest.approx(found[1]) and found[0] == pytest.approx(found[2], rel=1e-3)
    both = write_config(tmp_path, {"extends": ["config.yaml", "errors.yaml"]}, "both.yaml")
    assert cycler("check", both, "--no-estimate").status == 0
    wrong = cycler("check", config, "--set", f"background_error.statistics={tmp_path / 'errors.nc'}")
    assert wrong.status == 2 and "add errors.yaml to the config's `extends`" in wrong.err
    assert (
        "config.yaml: would be overwritten"
        in cycler("estimate", "desroziers", feedback, "--output", tmp_path / "config.nc").err
    )
    assert (
        "too few samples"
        in cycler("estimate", "innovations", feedback, "--output", tmp_path / "x.nc", "--type", "buoy").err
    )


@pytest.mark.parametrize(
    ("method", "files", "words"),
    [
        ("ensemble", [0] * 4, "too few samples: 4 samples, which leave 3"),
        ("ensemble", [0] * 5, "the samples are all the same"),
        ("ensemble", [0, 6], "only one member at any time"),
        ("nmc", [0, 0, 0], "do not say when they began"),
        ("nmc", [0, 6], "has no forecasts of 48 h and 24 h"),
        ("innovations", [0], "has no 'time'; give a run"),
        ("nnc", [0], "did you mean 'nmc'"),
        ("nmc", [], "holds no files"),
    ],
)
def test_what_cannot_give_statistics_is_refused(method, files, words, tmp_path, cycler):
    for number, hours in enumerate(files):
        globe(30)[["t"]].assign_coords(time=[TIME + hours * HOUR]).to_netcdf(tmp_path / f"{number}.nc")
    result = cycler("estimate", method, tmp_path, "--output", tmp_path / "out/b.nc")
    assert result.status == 2 and words in result.err and not list(tmp_path.glob("out/*"))


def test_era5s_members_give_a_b_that_analyses_another_grid(data, tmp_path, cycler, caplog):
    members, path = data / "grids/era5_2017_members.grib", tmp_path / "b.nc"
    assert "40 samples, with 36 degrees" in cycler("estimate", "ensemble", members, "--output", path).out
    found = xr.load_dataset(path)
    height = found["deviation"][(found["field"] == "geopotential_height") & (found["pressure"] == 5e4)]
    assert height.min() > 0.8 and height.max() < 2  # The members' own spread is 1.4 m.
    settings = {"background_error.statistics": path, "background_error.scale": 10}
    result, _ = analysed(lat_lon(), reports(47, 0, "gh", offset=10, error=1), settings=settings)
    change = (result.analysis - result.background).sel(level=500, lat=47, lon=0)
    assert (
        9 < change["gh"].item() < 10
        and change["t"].item() > 0
        and "has no air_pressure_at_mean" in caplog.text
    )
    for damage in (found.drop_vars("spectrum"), found.assign(unbalanced=0 * found["unbalanced"]), lat_lon()):
        damage.to_netcdf(path)
        with pytest.raises(cycler_da.CyclerError, match="is not as `cycler estimate` writes it"):
            analysed(lat_lon(), reports(47, 0), settings=settings)
