"""Cycling on users' grids: persistence, files, a command and Python."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cycler_da
from backgrounds import lat_lon, reports
from support import HOUR, SMALL_OSSE, TIME, feedback, stored, write_config

USER_CODE = Path(__file__).parents[1] / "user_code.py"
PROGRAM = """
import pathlib, sys, time
import netCDF4, shutil
mode, analysis, output, hours = sys.argv[1:5]
print("stepping", *sys.argv[4:])
marker = pathlib.Path(sys.argv[0]).with_name("called")
again = marker.exists()
marker.touch()
if mode == "fail" or (mode == "flaky" and not again):
    sys.exit("out of luck")
if mode == "hang":
    time.sleep(60)
for lead in map(float, hours.split(",") if mode != "silent" else ()):
    with netCDF4.Dataset(shutil.copy(analysis, output.replace("*", f"{lead:g}")), "a") as file:
        file["time"][:] += 0 if mode == "stale" else lead
        file["t"][:] += 0.1 * lead
        if mode == "holes":
            file["t"][0, 0, 3, 3] = float("nan")
"""


def at(hours, dataset=None):
    dataset = lat_lon(np.arange(40.0, 56), np.arange(-10.0, 11)) if dataset is None else dataset
    dataset = dataset.assign_coords(time=[np.datetime64(TIME + hours * HOUR, "ns")])
    dataset.time.encoding = {"units": "hours since 2000-01-01", "dtype": "float64"}
    return dataset


def case(folder, model, first=None, **changes):
    """Three cycles, the first with one report that is 2 K warmer than the start."""
    (at(-6) if first is None else first).to_netcdf(folder / "start.nc")
    reports(48, 0, offset=2).to_csv(folder / "obs.csv", index=False)
    config = {"output": "run", "cycles": {"start": "2000-01-01T06:00Z", "count": 3}, "model": model}
    config |= {"initial": {"file": "start.nc"}, "observations": {"files": "obs.csv"}}
    return write_config(folder, config | changes)


def warming(run, cycle, stage):
    return (getattr(run[cycle], stage).t.isel(time=0, drop=True) - at(0).t.isel(time=0, drop=True)).sel(
        level=500
    )


def test_persistence_hands_on_its_analysis(tmp_path):
    run = cycler_da.run(case(tmp_path, "persistence"))
    assert abs(warming(run, 0, "background")).max() == 0 and warming(run, 0, "analysis").max() > 0.5
    xr.testing.assert_equal(warming(run, 2, "background"), warming(run, 0, "analysis"))
    assert run[2].analysis.time.values == np.datetime64(TIME + 12 * HOUR)


@pytest.mark.parametrize("method", ["3dvar", "4dvar"])
def test_persistence_relaxes_to_the_climate_of_the_season(tmp_path, method):
    seasons = [
        at(hours).assign(t=lambda file, shift=shift: file.t + shift)
        for hours, shift in ((-24 * 3660, 4), (4000, 9))
    ]
    xr.concat(seasons, "time").to_netcdf(tmp_path / "climate.nc")
    model = {"kind": "persistence", "climatology": "climate.nc", "relaxation": "12h"}
    run = cycler_da.run(case(tmp_path, model, analysis={"method": method}))
    assert warming(run, 0, "background").values == pytest.approx(4 * (1 - np.exp(-0.5)))
    expected = 4 + (warming(run, 0, "analysis") - 4) * np.exp(-1)
    assert warming(run, 2, "background").values == pytest.approx(expected.values)


def test_files_are_found_by_start_and_lead_and_give_fgat_its_times(tmp_path, cycler):
    for start in (0, 6):
        for lead in (3, 6, 9):
            at(start + lead - 6).assign(t=lambda file, lead=lead: file.t + lead).to_netcdf(
                tmp_path / f"t{start:02d}z.f{lead:03d}.nc"
            )
    config = case(
        tmp_path,
        {"kind": "files", "files": "t{start:%H}z.f{lead:03d}.nc"},
        initial=None,
        analysis={"method": "fgat"},
    )
    reports(48, 0, offset=8, time="2000-01-01T07:30Z").to_csv(tmp_path / "obs.csv", index=False)
    assert "t12z.f006.nc: no such file" in cycler("check", config).err
    result = cycler("run", config, "--set", "model.missing=wait")
    assert result.status == 75 and len(cycler_da.Run(tmp_path / "run")) == 2
    row = feedback(tmp_path / "run").iloc[0]
    assert row.value - row.background == pytest.approx(0.5)
    assert "needs an adjoint" in cycler("check", config, "--set", "analysis.method=4dvar").err


def test_a_file_of_another_time_is_refused(tmp_path, cycler):
    result = cycler("run", case(tmp_path, {"kind": "files", "files": "start.nc"}, initial=None))
    assert result.status == 2 and "has no 2000-01-01T06:00Z (it has 2000-01-01T00:00Z)" in result.err


def command(folder, mode, **options):
    (folder / "model.py").write_text(PROGRAM)
    arguments = [
        sys.executable,
        "model.py",
        mode,
        "{analysis}",
        "{output}",
        "{hours}",
        "{start:%Y%m%d%H}",
        "$HOME;x",
    ]
    model = {"kind": "command", "command": arguments, "outputs": "lead*.nc"} | options
    return case(
        folder, model, cycles={"start": "2000-01-01T06:00Z", "count": 2}, analysis={"window": {"slot": "3h"}}
    )


def test_a_command_is_cycled_retried_and_logged(tmp_path):
    run = cycler_da.run(command(tmp_path, "flaky"))
    assert warming(run, 0, "background").values == pytest.approx(0.6)
    assert warming(run, 1, "background").values == pytest.approx(warming(run, 0, "analysis").values + 0.6)
    log = (run.path / "run.log").read_text()
    assert "model: stepping 3,6,9 2000010106 $HOME;x" in log and "attempt 1 failed" in log
    assert not (run.path / ".model").exists()


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        ("fail", "exited with status 1"),
        ("silent", "wrote no lead*.nc"),
        ("stale", "has no 2000-01-01T06:00Z"),
        ("holes", "air_temperature has 1 values that are missing"),
        ("hang", "killed after 1s"),
    ],
)
def test_a_command_that_fails_stops_the_run_with_the_cause(tmp_path, cycler, mode, message):
    began = time.monotonic()
    result = cycler("run", command(tmp_path, mode, retries=0, timeout="1s" if mode == "hang" else "1min"))
    assert result.status == 1 and message in result.err and not (tmp_path / "run/cycles").exists()
    assert time.monotonic() - began < 50, "the program was waited for"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"kind": "command", "command": "model --fast"}, "give it as a list"),
        ({"kind": "command", "command": ["./absent"]}, "is not a program"),
        ({"kind": "command", "command": ["true", "{analysys}"]}, "did you mean 'analysis'"),
        ({"kind": "persistance"}, "did you mean 'persistence'"),
        ({"kind": "persistence", "relaxation": "1d"}, "model.relaxation: goes with `climatology`"),
        ({"kind": "python", "object": "nowhere:model"}, "install nowhere"),
        ({"kind": "python", "object": "mine"}, "is no entry point"),
        ({"kind": "python", "object": f"{USER_CODE}:Clock", "arguments": {"x": 1}}, "cannot be loaded"),
    ],
)
def test_a_model_that_cannot_work_is_refused_by_check(tmp_path, cycler, model, message):
    result = cycler("check", case(tmp_path, model))
    assert result.status == 2 and message in result.err


def python(name, **options):
    return {"kind": "python", "object": f"{USER_CODE}:{name}"} | options


def test_4dvar_carries_a_late_report_back_along_a_python_models_flow(tmp_path):
    first = at(-6).assign(t=lambda file: file.t * 0 + 250, dust=lambda file: (file.r * 0 + 8).drop_attrs())
    config = case(tmp_path, python("Drift", arguments={"rate": 0}), first, analysis={"method": "4dvar"})
    late = reports(48, 3, time="2000-01-01T08:00Z").assign(value=252)
    late.to_csv(tmp_path / "obs.csv", index=False)
    run = cycler_da.run(config)
    change = (run[0].analysis - run[0].background).t.isel(time=0).sel(level=500, lat=48)
    assert change.idxmax() == 1 and change.max() == pytest.approx(run[0].feedback.analysis.item() - 250)
    assert run[2].analysis.dust.values == pytest.approx(1) and np.array_equal(run[2].analysis.r, first.r)


@pytest.mark.parametrize("model", ["persistence", python("Drift")], ids=["persistence", "python"])
def test_a_run_that_stops_goes_on_to_the_same_bits(tmp_path, model):
    config = case(tmp_path, model, at(-6).astype(np.float32), analysis={"method": "4dvar"})
    cycler_da.run(config, until=TIME, workers=1)
    assert stored(cycler_da.run(config).path) == stored(cycler_da.run(config, output=tmp_path / "whole").path)


def test_a_python_model_may_ask_for_its_grid_and_the_time(tmp_path, cycler):
    config = case(tmp_path, python("Clock"), analysis={"method": "none"})
    change = warming(cycler_da.run(config), 0, "background")
    assert change.sel(lat=55).values == pytest.approx(0.01 * (0 + 3 + 4 + 5)) and not change.sel(lat=45).any()
    assert (
        "4D-Var needs its `tangent` and `adjoint`"
        in cycler("check", config, "--set", "analysis.method=4dvar").err
    )


@pytest.mark.parametrize(
    ("name", "message"), [("explodes", "blew up"), ("crashes", "KeyError"), ("misshapen", "shape")]
)
def test_a_python_model_that_fails_is_named(tmp_path, cycler, name, message):
    result = cycler("run", case(tmp_path, python(name)))
    assert result.status == 1 and message in result.err and "Traceback" not in result.err


@pytest.mark.parametrize(("name", "failed"), [("Drift", []), ("WrongAdjoint", ["M", "G"])])
def test_check_tests_a_users_adjoint(tmp_path, cycler, name, failed):
    config = case(tmp_path, python(name), analysis={"method": "4dvar"})
    operators = json.loads(cycler("check", config, "--adjoints", "--json").out)["operators"]
    assert [operator["name"] for operator in operators if not operator["passed"]] == failed and len(
        operators
    ) == 5


def test_a_model_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[cycler.models]\ndrift = user_code:Drift\n")
    monkeypatch.syspath_prepend(tmp_path)
    run = cycler_da.run(case(tmp_path, {"kind": "python", "object": "drift"}), until=TIME)
    assert np.array_equal(run[0].background.t, np.roll(at(0).t, 6, -1))


def test_an_osse_and_a_warm_start_work_across_models(tmp_path):
    config = SMALL_OSSE | {"model": "persistence", "analysis": {"outer_loops": {"iterations": 8}}}
    run = cycler_da.run(write_config(tmp_path, config))
    rows = run.scores.query("reference == 'truth' and region == 'global' and pressure == 50000")
    before, after = rows.query("variable == 'geopotential_height'").rmse[:2]
    assert 0 < after < 0.9 * before
    later = {
        "cycles": {"start": "2000-01-01T18:00Z", "count": 1},
        "initial": {"run": "run"},
        "output": "later",
    }
    following = cycler_da.run(write_config(tmp_path, config | later))
    assert np.array_equal(following[0].background.air_temperature, run[1].analysis.air_temperature)
    assert isinstance(following.scores.time[0], pd.Timestamp)
