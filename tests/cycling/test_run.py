"""Whole runs on a small model, through the command."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cycler_da.io.system.storage import FolderLock
from cycler_da.observations.formats.registry import read_observations
from cycler_da.verification import scores
from support import HEADER, SMALL_OSSE, TIME, feedback, file_case, start_dataset, stored, write_config

FIRST, SECOND = "20000101T0600Z", "20000101T1200Z"


def status(cycler, run):
    return json.loads(cycler("status", run, "--json").out)


def summary(run, cycle=FIRST):
    return json.loads((run / "cycles" / cycle / "summary.json").read_text())


def test_what_a_run_stores(cycler, tmp_path):
    result, run = cycler("run", file_case(tmp_path)), tmp_path / "run"
    assert (
        (result.status, result.err) == (0, "") and "1 of 1 values used" in result.out and "RMS" in result.out
    )
    assert {"config.yaml", "run.log", "scores.csv", "cycles"} <= {path.name for path in run.iterdir()}
    assert status(cycler, run).items() >= {"format": 1, "state": "complete", "completed": 2}.items()

    (row,) = feedback(run).itertuples()
    assert (row.time, row.type, row.station, row.variable, row.status) == (
        TIME,
        "radiosonde",
        "A1",
        "air_temperature",
        "used",
    )
    assert (row.latitude, row.longitude, row.pressure, row.value, row.error) == (45, 200, 50000, 255, 1)
    assert abs(row.analysis - 255) < abs(row.background - 255)
    assert len(read_observations(run / "cycles" / FIRST / "feedback.nc")) == 1

    with xr.open_dataset(run / "cycles" / FIRST / "products.nc") as products:
        place = products.sel(time=TIME, pressure=50000).interp(latitude=45, longitude=200)
        assert place.air_temperature_background == pytest.approx(row.background, abs=0.1)
        assert place.air_temperature_increment == pytest.approx(row.analysis - row.background, rel=0.05)
        assert (
            95000 < place.air_pressure_at_mean_sea_level_analysis < 105000
            and 5000 < place.geopotential_height_analysis < 6000
        )
    with xr.open_dataset(run / "cycles" / FIRST / "analysis.nc") as analysis:
        assert analysis.air_temperature.dims == (
            "time",
            "sigma",
            "latitude",
            "longitude",
        ) and analysis.time == np.datetime64(TIME)

    report = summary(run)
    assert (
        report["counts"] == {"radiosonde": {"used": 1}}
        and report["converged"]
        and report["seconds"]["analysis"] > 0
    )
    table = pd.read_csv(run / "scores.csv")
    assert ",".join(table.columns).startswith(
        "time,stage,lead_hours,reference,type,variable,pressure,region,count,bias,rmse"
    )
    first = table.iloc[0]
    assert (first.stage, first.lead_hours, first.reference, first.region) == (
        "background",
        6,
        "observations",
        "global",
    )
    assert first.bias == pytest.approx(row.background - 255, rel=1e-5)


@pytest.mark.parametrize("method", ["3dvar", "4dvar"])
def test_the_same_bits_from_a_split_run_and_on_two_workers(cycler, tmp_path, method):
    config, common = (
        write_config(tmp_path, SMALL_OSSE),
        ("--set", f"analysis.method={method}", "--set", "cycles.count=5"),
    )
    cycler("run", config, *common, "--output", tmp_path / "whole", "--workers", 1)
    for until in ("2000-01-01T06:00Z", "2000-01-01T19:00Z"):
        cycler("run", config, *common, "--workers", 2, "--until", until)
    assert status(cycler, tmp_path / "run").items() >= {"state": "stopped", "completed": 3}.items()
    cycler("run", config, *common, "--workers", 2, "--set", f"nature.cache={tmp_path / 'empty'}")
    assert stored(tmp_path / "run") == stored(tmp_path / "whole")


def test_an_osse_learns_the_truth_and_its_noise_is_as_stated(cycler, tmp_path):
    config, errors = (
        write_config(tmp_path, SMALL_OSSE | {"cycles": {"start": "2000-01-01T06:00Z", "count": 4}}),
        {},
    )
    for method in ("none", "fgat"):
        cycler("run", config, "--set", f"analysis.method={method}", "--output", tmp_path / method)
        table = pd.read_csv(tmp_path / method / "scores.csv")
        wanted = "variable == 'geopotential_height' and pressure == 50000 and region == 'global'"
        errors[method] = table.query(f"{wanted} and reference == 'truth'").set_index("stage").rmse
    assert list(errors["none"]["analysis"]) == list(errors["none"]["background"])
    assert errors["fgat"]["analysis"].iloc[-1] < 0.7 * errors["none"]["analysis"].iloc[-1]
    assert "used" not in set(feedback(tmp_path / "none").status)

    cycler("run", config, "--set", "analysis.method=none", "--set", "observations.0.noise=0")
    noisy, exact = (
        feedback(tmp_path / name, SECOND).query("variable == 'air_temperature' and type == 'radiosonde'")
        for name in ("none", "run")
    )
    assert ((noisy.value - exact.value) / noisy.error).std() == pytest.approx(1, abs=0.1)


def test_a_network_depends_on_the_seed_and_not_on_the_other_sources(cycler, tmp_path):
    config, values = write_config(tmp_path, SMALL_OSSE), []
    for number, setting in enumerate(("seed=0", "observations={network: amv, count: 60}", "seed=1")):
        cycler("run", config, "--set", setting, "--until", TIME, "--output", tmp_path / str(number))
        values.append(list(feedback(tmp_path / str(number)).query("type == 'amv'").value))
    assert values[0] == values[1] != values[2]


def test_a_warm_start_goes_on_as_the_run_itself_does(cycler, tmp_path):
    config = write_config(tmp_path, SMALL_OSSE)
    cycler("run", config)
    warm = (
        "--set",
        f"initial.run={tmp_path / 'run'}",
        "--set",
        "cycles.start=2000-01-01T12:00Z",
        "--set",
        "cycles.count=1",
    )
    assert cycler("run", config, *warm, "--output", tmp_path / "warm").status == 0
    assert stored(tmp_path / "warm")[0].items() <= stored(tmp_path / "run")[0].items()
    assert (
        cycler("run", config, *warm, "--set", "model.truncation=12", "--output", tmp_path / "finer").status
        == 0
    )
    refused = cycler(
        "run", config, *warm, "--set", "initial.cycle=2000-01-01T00:00Z", "--output", tmp_path / "no"
    )
    assert refused.status == 2 and "has no cycle of 2000-01-01T00:00Z" in refused.err


def reports(*times):
    return HEADER + "".join(
        f"2000-01-01T{time}Z,amv,{time},{time[:2]},200,,50000,eastward_wind,10,\n" for time in times
    )


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        ({}, (["03:00", "08:00"], ["09:00", "10:00"])),
        ({"include": "end"}, (["08:00", "09:00"], ["10:00", "15:00"])),
        ({"length": "4h", "offset": "-1h", "slot": "30min"}, (["03:00"], ["09:00", "10:00"])),
    ],
)
def test_each_report_is_in_exactly_one_cycle_whichever_file_holds_it(cycler, tmp_path, window, expected):
    config = file_case(
        tmp_path, analysis={"method": "4dvar", "window": window, "outer_loops": {"iterations": 2}}
    )
    (tmp_path / "obs06.csv").write_text(reports("03:00", "09:00", "10:00"))
    (tmp_path / "obs12.csv").write_text(reports("08:00", "15:00"))
    cycler("run", config)
    assert tuple(sorted(feedback(tmp_path / "run", cycle).station) for cycle in (FIRST, SECOND)) == expected


def test_a_report_in_two_files_is_used_once_and_the_counts_add_up(cycler, tmp_path):
    sources = [{"files": ["obs{time:%H}.csv", "copy*.csv"]}, {"files": "held.csv", "use": "passive"}]
    config = file_case(tmp_path, observations=sources)
    (tmp_path / "copy1.csv").write_text((tmp_path / "obs06.csv").read_text())
    (tmp_path / "held.csv").write_text(reports("06:00"))
    cycler("run", config)
    assert summary(tmp_path / "run")["counts"] == {
        "amv": {"passive": 1},
        "radiosonde": {"duplicate": 1, "used": 1},
    }
    assert summary(tmp_path / "run")["read"] == len(feedback(tmp_path / "run")) == 3


@pytest.mark.parametrize(
    ("policy", "code", "state", "completed"),
    [("fail", 2, "failed", 0), ("wait", 75, "waiting", 1), ("skip", 0, "complete", 2)],
)
def test_a_missing_file_follows_its_policy(cycler, tmp_path, policy, code, state, completed):
    config = file_case(tmp_path, observations={"files": "obs{time:%H}.csv", "missing": policy})
    (tmp_path / "obs12.csv").rename(tmp_path / "late")
    result = cycler("run", config)
    assert result.status == code and "obs12.csv: no such file" in result.err
    assert status(cycler, tmp_path / "run").items() >= {"state": state, "completed": completed}.items()
    (tmp_path / "late").rename(tmp_path / "obs12.csv")
    assert cycler("run", config).status == 0
    assert len(feedback(tmp_path / "run", SECOND)) == (policy != "skip")


def test_with_an_empty_file_the_analysis_is_the_background(cycler, tmp_path):
    config = file_case(tmp_path)
    (tmp_path / "obs06.csv").write_text("")
    assert cycler("run", config).status == 0
    folder = tmp_path / "run/cycles" / FIRST
    assert xr.load_dataset(folder / "analysis.nc").equals(xr.load_dataset(folder / "background.nc"))


def test_humidity_stays_at_or_above_zero(cycler, tmp_path):
    config = file_case(tmp_path, background_error={"scale": 1, "humidity": 2}, quality_control="off")
    rows = [
        f"2000-01-01T06:00Z,radiosonde,{at},10,{at},,70000,specific_humidity,{value},1e-5\n"
        for at, value in ((200, 0), (210, 0.01))
    ]
    (tmp_path / "obs06.csv").write_text(HEADER + "".join(rows))
    cycler("run", config)
    for name in ("analysis", "background"):
        assert xr.load_dataset(tmp_path / "run/cycles" / FIRST / f"{name}.nc").specific_humidity.min() >= 0
    assert (
        xr.load_dataset(tmp_path / "run/cycles" / FIRST / "products.nc").specific_humidity_analysis.min() == 0
    )


def test_wrong_units_get_a_warning(cycler, tmp_path):
    config = file_case(tmp_path)
    (tmp_path / "obs06.csv").write_text((tmp_path / "obs06.csv").read_text().replace(",255,", ",-18,"))
    assert "air_temperature are out of bounds; check their units" in cycler("run", config).err


def test_a_bad_file_stops_its_own_cycle_and_spares_the_finished_ones(cycler, tmp_path):
    config = file_case(tmp_path)
    good = (tmp_path / "obs12.csv").read_text()
    (tmp_path / "obs12.csv").write_text(good.replace("255", "warm"))
    result = cycler("run", config)
    assert result.status == 2 and "obs12.csv, line 2" in result.err and "Traceback" not in result.err
    assert [path.name for path in (tmp_path / "run/cycles").iterdir()] == [FIRST]
    assert "not a number" in status(cycler, tmp_path / "run")["error"]


def test_a_start_file_of_another_date_needs_its_time_stated(cycler, tmp_path):
    config = file_case(tmp_path)
    start_dataset(TIME.replace(year=1959)).to_netcdf(tmp_path / "start.nc")
    result = cycler("run", config)
    assert (
        result.status == 2 and "is valid at 1959-01-01T06:00Z" in result.err and "initial.time" in result.err
    )
    # At the first analysis time itself, so that the first window has only its second half.
    assert (
        cycler("run", config, "--set", f"initial.time={TIME}", "--set", "analysis.method=4dvar").status == 0
    )


def test_a_forecast_that_blows_up_fails_its_cycle(cycler, tmp_path):
    model = {"truncation": 21, "levels": 5, "time_step": "3h", "initialisation": "off"}
    config = file_case(tmp_path, model=model, initial={"file": "start.nc", "time": "1999-12-01T00:00Z"})
    result = cycler("run", config)
    assert result.status == 1 and "blew up" in result.err and result.err.count("\n") == 1
    assert "Traceback" in (tmp_path / "run/run.log").read_text() and not list(tmp_path.glob("run/cycles/*"))


def test_a_full_disk_loses_only_the_cycle_in_progress(cycler, tmp_path, monkeypatch):
    config = file_case(tmp_path)
    cycler("run", config, "--output", tmp_path / "whole")
    cycler("run", config, "--until", TIME)

    def half_written(path, *arguments, append=scores.append):
        append(path, *arguments)
        path.write_bytes(path.read_bytes()[:-9])
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(scores, "append", half_written)
        result = cycler("run", config)
    assert (
        result.status == 1
        and "No space left" in result.err
        and not (tmp_path / "run/cycles" / SECOND).exists()
    )
    cycler("run", config)
    assert stored(tmp_path / "run") == stored(tmp_path / "whole")


def test_a_killed_run_leaves_no_lock_and_goes_on_to_the_same_bits(cycler, tmp_path):
    config = write_config(tmp_path, SMALL_OSSE | {"cycles": {"start": "2000-01-01T06:00Z", "count": 5}})
    with subprocess.Popen(
        [sys.executable, "-m", "cycler_da", "run", config], stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.kill()
    assert status(cycler, tmp_path / "run")["state"] == "stopped"
    assert cycler("run", config).status == cycler("run", config, "--output", tmp_path / "whole").status == 0
    assert stored(tmp_path / "run") == stored(tmp_path / "whole")


def test_a_second_run_in_one_directory_is_told_to_try_later(cycler, tmp_path):
    config = file_case(tmp_path)
    cycler("run", config, "--until", TIME)
    with FolderLock(tmp_path / "run").held():
        result = cycler("run", config)
    assert result.status == 75 and f"in use by process {os.getpid()} on" in result.err


def test_a_reader_with_files_open_does_not_stop_the_run(cycler, tmp_path):
    config = file_case(tmp_path)
    cycler("run", config, "--until", TIME)
    with (
        xr.open_dataset(tmp_path / "run/cycles" / FIRST / "restart.nc"),
        (tmp_path / "run/scores.csv").open(),
    ):
        assert cycler("run", config).status == 0


def test_only_harmless_changes_are_accepted_in_mid_run(cycler, tmp_path):
    config = file_case(tmp_path)
    cycler("run", config, "--set", "cycles.count=1")
    refused = cycler("run", config, "--set", "analysis.method=3dvar")
    assert refused.status == 2 and "analysis.method: fgat, not 3dvar" in refused.err
    assert cycler("run", tmp_path / "run/config.yaml", "--set", "cycles.count=2", "--workers", 1).status == 0
    assert cycler("run", config) == (0, "", "") and status(cycler, tmp_path / "run")["completed"] == 2


def test_a_folder_of_the_users_own_and_a_newer_format_are_left_alone(cycler, tmp_path):
    config = file_case(tmp_path)
    text = config.read_text()
    assert cycler("run", config, "--output", tmp_path).status == 2 and config.read_text() == text
    cycler("run", config, "--until", TIME)
    (tmp_path / "run/state.json").write_text('{"format": 99}')
    for result in (cycler("run", config), cycler("status", tmp_path / "run")):
        assert result.status == 2 and "upgrade cycler-da" in result.err
