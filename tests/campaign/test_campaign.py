"""Whole campaigns on a small model."""

import json

import numpy as np
import pandas as pd
import pytest

from backgrounds import reports
from cycler_da.campaign import jobs
from cycler_da.osse.global_nature import GlobalNature
from cycler_da.osse.networks import synthetic
from suites import at, cluster, status, suite
from support import SMALL_OSSE, feedback, stored, write_config

HEIGHT = (
    "stage == 'analysis' and variable == 'geopotential_height' and pressure == 50000 and region == 'global'"
)
BASE = SMALL_OSSE | {
    "cycles": {"start": at(0), "count": 5},
    "model": {"truncation": 8, "levels": 5},
    "analysis": {"method": "3dvar", "outer_loops": [{"iterations": 4}]},
    "observations": [{"network": name, "count": 60} for name in ("radiosonde", "synop")],
    "verification": {"levels_hpa": 500},
}


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares each job the loading of the libraries. One worker keeps HDF5 on one thread at a time."""
    monkeypatch.setattr(jobs, "launch", jobs.work)
    return "--workers", 1


def study(folder, experiments, base=BASE, **more):
    listed = [{"name": name} | overrides for name, overrides in experiments.items()]
    return write_config(folder, {"base": base, "output": "study", "experiments": listed} | more, "study.yaml")


@pytest.mark.slow
def test_nature_is_observed_once_and_each_run_is_what_it_would_be_alone(
    cycler, tmp_path, in_this_process, monkeypatch
):
    days, networks, make_day, observe = [], [], GlobalNature._make_day, synthetic.observe
    monkeypatch.setattr(GlobalNature, "_make_day", lambda self, day: days.append(day) or make_day(self, day))
    monkeypatch.setattr(
        synthetic, "observe", lambda *arguments: networks.append(arguments[1:3]) or observe(*arguments)
    )
    experiments = {
        "control": {},
        "same": {"log.copies": 1},
        "blind": {"deny": ["radiosonde"]},
    }
    result = cycler("campaign", study(tmp_path, experiments, seeds=[0, 1], discard=1), *in_this_process)
    assert (
        result.status == 0
        and len(days) == len(set(days))
        and len(networks) == len(set(networks)) == 2 * 5 * 2  # Seeds, cycles and networks.
    )
    runs = tmp_path / "study"
    assert list(feedback(runs / "blind_seed1").value) == list(feedback(runs / "control_seed1").value)
    cycler("run", runs / "blind_seed1/config.yaml", "--output", tmp_path / "alone")
    assert stored(tmp_path / "alone") == stored(runs / "blind_seed1")

    table = pd.read_csv(runs / "comparison.csv").query(HEIGHT).set_index("experiment")
    blind, control = (
        np.array(
            [pd.read_csv(runs / f"{name}_seed{seed}/scores.csv").query(HEIGHT).rmse[1:] for seed in (0, 1)]
        )
        for name in ("blind", "control")
    )
    row = table.loc["blind"]
    assert (row.cycles, row.seeds) == (4, 2) and row.difference > 0 and row.low < row.difference < row.high
    assert (row.rmse, row.control_rmse, row.difference) == pytest.approx(
        (blind.mean(), control.mean(), (blind - control).mean()), rel=1e-5
    )
    assert table.verdict["same"] == "same" and f"{row.difference:+.3g}" in result.out
    monkeypatch.setattr("cycler_da.report.page.SECTIONS", {})  # tests/report draws a single run's figures.
    assert cycler("report", runs).status == 0 and "Scorecard against control" in (
        runs / "report.html"
    ).read_text("utf-8")


def test_a_crash_in_observing_nature_leaves_its_traceback(monkeypatch, tmp_path):
    monkeypatch.setattr("cycler_da.campaign.prepare.prepare", lambda *_: 1 / 0)
    ending = jobs.work(jobs.Job((), jobs.RunRequest(shared=tmp_path), tmp_path / "campaign.json", True))
    assert ending.status == 1 and "campaign.log" in ending.message
    assert "ZeroDivisionError" in (tmp_path / "campaign.log").read_text()


def test_a_failure_stops_no_other_and_the_campaign_goes_on_from_it(cycler, tmp_path, in_this_process):
    suite(tmp_path, cycles={"start": at(0), "count": 2})
    experiments = {
        "control": {},
        "more": {"add": {"files": "more.csv", "type": "amv"}},
        "blind": {"deny": "unknown"},
    }
    command, runs = (
        ("campaign", study(tmp_path, experiments, "config.yaml", discard=0), *in_this_process),
        tmp_path / "study",
    )
    result = cycler(*command)
    assert (
        result.status == 1 and "1 of 3 runs did not finish (more)" in result.err and "more.csv" in result.err
    )
    table = pd.read_csv(runs / "comparison.csv").set_index("experiment")
    assert table.verdict["more"] == "failed" and status(cycler, runs)["runs"]["blind"]["state"] == "complete"
    # With no truth, the backgrounds are compared on the same values, which the denied run has as passive.
    tables = [feedback(runs / "blind", path.name) for path in runs.glob("blind/cycles/*")]
    expected = np.mean([np.sqrt(np.mean((rows.value - rows.background) ** 2)) for rows in tables])
    assert table.rmse["blind"] == pytest.approx(expected, rel=1e-5) and table.difference["blind"] > 0

    reports(40, 5).to_csv(tmp_path / "more.csv", index=False)
    log = (runs / "control/run.log").read_text()
    assert (
        cycler(*command).status == 0
        and status(cycler, runs).items() >= {"state": "complete", "completed": 6}.items()
    )
    assert (runs / "control/run.log").read_text() == log
    changed = cycler(*command, "--set", "background_error.scale=2")
    assert (
        changed.status == 1 and "background_error.scale" in changed.err and "--rerun-changed" in changed.err
    )
    assert status(cycler, runs)["state"] == "failed"
    assert cycler(*command, "--set", "background_error.scale=2", "--rerun-changed").status == 0
    assert pd.read_csv(runs / "comparison.csv").control_rmse[0] != table.control_rmse["blind"]
    assert (
        json.loads(cycler("check", command[1], "--json", "--no-estimate").out)["experiments"].keys()
        == experiments.keys()
    )
    assert (
        "cycler campaign" in cycler("run", command[1]).err
        and "cycler run" in cycler("campaign", tmp_path / "config.yaml").err
    )


@pytest.mark.slow
def test_a_cluster_gives_the_table_of_a_local_run_and_survives_a_crash(cycler, tmp_path):
    config = suite(tmp_path, cycles={"start": at(0), "count": 4})
    (tmp_path / "crash.py").write_text("import os\nos._exit(7)\n")
    experiments = {
        "control": {},
        "bold": {"background_error.scale": 3},
        "crash": {"model": {"kind": "python", "object": "crash.py:model"}},
    }
    path = study(tmp_path, experiments, "config.yaml", discard=0)
    with cluster(tmp_path) as (address, _):
        local = cycler("campaign", path, "--output", tmp_path / "local")
        remote = cycler("campaign", path, "--scheduler", address)
        alone = cycler("run", config, "--scheduler", address)
    assert (local.status, remote.status, alone.status) == (
        1,
        1,
        0,
    ) and "crash: its process exited with status 7" in remote.err
    assert (tmp_path / "study/comparison.csv").read_text() == (tmp_path / "local/comparison.csv").read_text()
    assert stored(tmp_path / "run") == stored(tmp_path / "study/control") and "4 of 4 cycles" in alone.out
