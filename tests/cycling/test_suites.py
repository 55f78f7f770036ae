"""Configs that extend others, runs that feed others, and forecasts."""

import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from backgrounds import globe, lat_lon, reports, weather
from cycler_da.config.config_file import read_config
from cycler_da.core.errors import InputError
from suites import at, cycles, suite
from support import HOUR, SMALL_OSSE, TIME, feedback, file_case, stored, write_config

BASE = """
output: elsewhere
cycles: {start: 2000-01-01T06:00Z, count: 4, interval: 12h}
model: {truncation: 21, levels: 8}
initial: {file: start.nc}
observations: {files: a.csv}
deny: amv
analysis: {method: fgat, outer_loops: [{iterations: 5}, {iterations: 6}]}
"""


@pytest.fixture
def child(tmp_path):
    (tmp_path / "common").mkdir()
    (tmp_path / "common/base.yaml").write_text(BASE)

    def read(text, *settings, base="common/base.yaml"):
        (tmp_path / "child.yaml").write_text(f"extends: {base}\n{text}")
        return read_config(tmp_path / "child.yaml", settings)

    return read


def test_sections_merge_lists_are_replaced_and_paths_start_where_they_were_written(child, tmp_path):
    config = child(
        "cycles: {end: now}\nmodel.levels: 9\nanalysis: {outer_loops: [{iterations: 7}]}\ndeny: "
        "null\ninitial:"
    )
    assert (config.cycles.end, config.cycles.count, config.cycles.interval) == (
        "now",
        None,
        timedelta(hours=12),
    )
    assert (config.model.truncation, config.model.levels, config.analysis.method, config.deny) == (
        21,
        9,
        "fgat",
        (),
    )
    assert [loop.iterations for loop in config.analysis.outer_loops] == [7]
    assert (config.initial.file, config.output) == (
        str(tmp_path / "common/start.nc"),
        tmp_path / "runs/child",
    )


def test_another_kind_of_model_or_of_start_leaves_the_old_one_behind(child, tmp_path):
    config = child("model: {relaxation: 2d, climatology: c.nc, kind: persistence}\ninitial: {run: other}")
    assert config.model.kind == "persistence" and (config.initial.file, config.initial.run) == (
        None,
        tmp_path / "other",
    )


def test_so_does_another_kind_on_the_command_line(child):
    assert child("", "model.climatology=/c.nc", "model.kind=persistence").model.climatology == Path("/c.nc")


def test_added_sources_gather_down_a_chain(child, tmp_path):
    (tmp_path / "middle.yaml").write_text("extends: common/base.yaml\nadd: [{files: b.csv}, {files: c.csv}]")
    config = child("add: {files: d.csv}", "add={files: /e.csv}", base="middle.yaml")
    assert [Path(source.files[0]).stem for source in config.observations] == list("abcde")


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        ("model: {levles: 3}", "common/base.yaml", r"child.yaml, line 2: model.levles: .* 'levels'"),
        ("\nadd: {network: orbit}", "common/base.yaml", r"child.yaml, line 3: observations.1.network"),
        ("", "common/bad.yaml", r"bad.yaml, line 8: analysis.method"),
        ("", "none.yaml", r"child.yaml, line 1: extends: there is no file"),
        ("", "child.yaml", "extends itself"),
        ("", "{a: b}", "the path of a config"),
        ("forecasts: {length: 1d, hours: 0}", "common/base.yaml", "no cycle is at 00 UTC"),
        ("forecasts: {length: 1d, cycles: 2000-01-01T12:00}", "common/base.yaml", "not the time of a cycle"),
    ],
)
def test_a_fault_is_named_where_it_was_written(child, tmp_path, text, base, message):
    (tmp_path / "common/bad.yaml").write_text(BASE.replace("fgat", "5dvar"))
    with pytest.raises(InputError, match=message):
        child(text, base=base)


def test_a_denied_type_is_as_if_absent_but_still_compared(cycler, tmp_path):
    config = suite(tmp_path, add={"files": "more.csv", "type": "AMV", "settle": "0s"})
    reports(40, 5, offset=2).drop(columns="type", errors="ignore").to_csv(tmp_path / "more.csv", index=False)
    result = cycler("run", config, "--now", at(3), "--set", "deny=[amv, aircarft]")
    cycler("run", suite(tmp_path), "--now", at(3), "--output", tmp_path / "without")
    name = "cycles/20000101T0600Z/analysis.nc"
    assert stored(tmp_path / "run")[0][name] == stored(tmp_path / "without")[0][name]
    assert list(feedback(tmp_path / "run").query("type == 'amv'").status) == ["passive"]
    assert "did you mean 'aircraft'" in result.err


def test_a_global_run_gives_a_regional_one_its_backgrounds(cycler, tmp_path):
    first = file_case(tmp_path, forecasts={"length": "9h", "step": "3h"})
    region = {"south": 30, "north": 60, "west": 170, "east": -140, "degrees": 1}
    model = {"kind": "files", "run": "run", "region": region}
    second = write_config(
        tmp_path, {"extends": "config.yaml", "model": model, "initial": None, "forecasts": None}, "near.yaml"
    )
    (tmp_path / "obs12.csv").write_text((tmp_path / "obs12.csv").read_text().replace("T12", "T14"))
    assert cycler("run", second).status == 75
    cycler("run", first, "--until", at(0))
    assert cycler("run", second).status == 75 and cycles(tmp_path / "runs/near") == ["01T06"]
    cycler("run", first)
    assert cycler("run", second).status == 0
    analysis = xr.load_dataset(tmp_path / "runs/near/cycles/20000101T1200Z/analysis.nc")
    assert (analysis.sizes["latitude"], analysis.sizes["longitude"], analysis.sizes["sigma"]) == (31, 51, 5)
    for cycle in ("20000101T0600Z", "20000101T1200Z"):
        coarse, fine = (feedback(tmp_path / run, cycle).iloc[0] for run in ("run", "runs/near"))
        assert fine.background == pytest.approx(coarse.background, abs=0.5) and fine.status == "used"
    assert "forecast_009h.nc" in (tmp_path / "runs/near/cycles/20000101T1200Z/provenance.json").read_text()
    cycler("run", first, "--set", "retention.count=1")
    late = cycler("run", second, "--output", tmp_path / "late")
    assert late.status == 0 and "going on without it" in late.err and cycles(tmp_path / "late") == ["01T12"]


@pytest.mark.parametrize(("source", "west"), [(globe, 170), (globe, -10), (lat_lon, -10)])
def test_a_region_has_the_true_weather(cycler, tmp_path, source, west):
    source().to_netcdf(tmp_path / "large.nc")
    region = {"south": 40, "north": 50, "west": west, "east": west + 20, "degrees": 0.1}
    model = {"kind": "files", "files": "large.nc", "region": region, "settle": "0s"}
    config = suite(tmp_path, model=model, initial=None, analysis={"method": "none"})
    assert cycler("run", config, "--now", at(3)).status == 0
    own = xr.load_dataset(tmp_path / "run/cycles/20000101T0600Z/background.nc").sel(level=500)
    true = weather(*np.meshgrid(np.linspace(40, 50, 101), west + np.linspace(0, 20, 201), indexing="ij"), 500)
    assert max(np.abs(own[name].values[0] - true[name]).max() for name in "tuv") < 0.01
    outside = cycler(
        "run", config, "--now", at(3), "--set", "model.region.south=0", "--output", tmp_path / "no"
    )
    assert ("does not cover" in outside.err) == (source is lat_lon)


def test_forecasts_leave_from_chosen_cycles_and_are_what_a_free_run_gives(cycler, tmp_path):
    forecasts = [
        {"length": "15h", "hours": 12},
        {"length": "90min", "cycles": at(0)},
        {"length": "6h", "every": "12h"},
    ]
    config = write_config(tmp_path, SMALL_OSSE | {"cycles": {"start": at(0), "count": 3}})
    cycler("run", config, "--output", tmp_path / "plain")
    assert (
        cycler(
            "run",
            write_config(
                tmp_path, {"extends": "config.yaml", "output": "run", "forecasts": forecasts}, "long.yaml"
            ),
        ).status
        == 0
    )
    leads = [
        sorted(path.stem[9:] for path in folder.glob("forecast*"))
        for folder in sorted(tmp_path.glob("run/cycles/*"))
    ]
    assert leads == [["001h30", "006h"], ["006h", "012h", "015h"], ["006h"]]
    assert stored(tmp_path / "plain")[0].items() < stored(tmp_path / "run")[0].items()
    forecast, background = (
        xr.load_dataset(tmp_path / "run/cycles" / name)
        for name in ("20000101T1200Z/forecast_006h.nc", "20000101T1800Z/background.nc")
    )
    assert forecast.time == background.time and abs(forecast - background).air_temperature.max() < 0.05
    wanted = (
        f"time == '{at(12)}' and lead_hours == 6 and variable == 'geopotential_height' and region == 'global'"
    )
    rmse = (
        pd.read_csv(tmp_path / "run/scores.csv")
        .query(wanted + " and pressure == 50000 and reference == 'truth'")
        .set_index("stage")
        .rmse
    )
    assert rmse["forecast"] == pytest.approx(rmse["background"], rel=0.02)


PROGRAM = """
import sys, numpy as np, xarray as xr
start = xr.load_dataset(sys.argv[1])
hours = list(map(int, sys.argv[2].split(",")))
steps = xr.concat([start.assign(dust=start.dust * 0.5 ** (h / 6)) for h in hours], "time")
steps.assign_coords(time=start.time.values + np.array(hours, "timedelta64[h]")).to_netcdf("forecast.nc")
"""


@pytest.mark.parametrize(
    ("model", "kept"),
    [
        ({"kind": "persistence"}, [1, 1]),
        ({"kind": "python", "object": "user_code:Drift"}, [0.25, 0.125]),
        (
            {"kind": "command", "command": [sys.executable, "./model.py", "{analysis}", "{hours}"]},
            [0.25, 0.125],
        ),
    ],
)
def test_a_users_model_forecasts_what_is_not_analysed_too(cycler, tmp_path, model, kept):
    config = suite(tmp_path, model=model, forecasts={"length": "12h"})
    (tmp_path / "model.py").write_text(PROGRAM)
    start = lat_lon()[["t", "u"]].assign_coords(time=[TIME - 6 * HOUR])
    start.assign(dust=xr.ones_like(start.t).drop_attrs(deep=False)).to_netcdf(tmp_path / "start.nc")
    assert cycler("run", config, "--now", at(3)).status == 0
    forecasts = [xr.load_dataset(path) for path in sorted(tmp_path.glob("run/cycles/*/forecast*"))]
    assert [own.time.values[0] for own in forecasts] == [
        np.datetime64(TIME + hours * HOUR) for hours in (6, 12)
    ]
    assert [float(own.dust.mean()) for own in forecasts] == pytest.approx(kept)


def test_the_built_in_model_starts_from_no_file(cycler, tmp_path):
    assert cycler("run", file_case(tmp_path, initial="idealised")).status == 0
    assert 25 < xr.load_dataset(tmp_path / "run/cycles/20000101T0600Z/background.nc").eastward_wind.max() < 45
