"""A suite gets over a blow-up, a cold start keeps its history, and its records can be lost or moved."""

import json
import re
import shutil
import sys

import numpy as np
import pytest
import xarray as xr

from feed import Feed
from suites import at, cycles, status, suite
from support import stored, write_config


@pytest.fixture
def feed(cycler, tmp_path):
    """Four cycles into a suite that keeps only its last."""
    (own := Feed(tmp_path, 8, retention={"count": 1})).call(cycler, 3)
    return own


def remedy(feed, index):
    return next(alarm["message"] for alarm in feed.summary(index)["alarms"] if alarm["kind"] == "recovery")


def test_it_goes_back_to_a_restart_that_retention_has_removed(cycler, feed):
    feed.make_wild(3)
    result = feed.call(cycler, 4)
    assert result.status == 0 and "alarm (recovery)" in result.err and cycles(feed.run) == ["02T06"]
    assert f"restart of {at(12)}" in remedy(feed, 4) and feed.error(4, "background") < 0.45
    assert feed.call(cycler, 5) == (0, "", "")


def test_it_starts_cold_when_no_restart_will_do_even_if_the_initial_file_has_gone(cycler, feed):
    for path in feed.run.glob("fallback/2*/analysis.nc"):
        analysis = xr.load_dataset(path)
        analysis.assign(u=analysis.u + 1000).to_netcdf(path)
    (feed.folder / "start.nc").unlink()
    assert feed.call(cycler, 4).status == 0 and "cold start" in remedy(feed, 4)
    assert feed.error(4) < 0.5 < 0.9 < feed.error(4, "background") and feed.summary(4)["used"] > 650


@pytest.mark.parametrize("setting", ["on_blow_up=fail", "cycles.count=8"])
def test_a_run_with_a_fixed_end_fails_and_can_be_started_cold_by_hand(cycler, feed, setting):
    feed.make_wild(3)
    scores, options = (feed.run / "scores.csv").read_text(), ("--set", setting, "--until", at(24))
    result = feed.call(cycler, 4, *options)
    assert result.status == 1 and "blew up" in result.err
    assert cycler("status", feed.run, "--healthy").status == 1
    assert feed.call(cycler, 4, *options, "--cold-start") == (0, "", "") and feed.error(4, "background") > 0.9
    assert (feed.run / "scores.csv").read_text().startswith(scores)


def test_a_cold_start_waits_for_the_next_cycle_and_takes_a_new_initial_file(cycler, feed):
    start = xr.load_dataset(feed.folder / "start.nc")
    start.assign(t=start.t + 1).to_netcdf(feed.folder / "new.nc")
    change = ("--set", f"initial.file={feed.folder}/new.nc")
    assert feed.call(cycler, 3, *change, "--cold-start").status == feed.call(cycler, 4, *change).status == 0
    background = xr.load_dataset(feed.cycle(4) / "background.nc")
    np.testing.assert_allclose(background.t, start.t + 0.98, atol=1e-3)
    assert feed.call(cycler, 5, *change).status == 0 and feed.error(5, "background") < 0.5


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "lorenz96", "time_step": 0.25, "time_unit": "6h"},
        {"kind": "primitive", "truncation": 21, "levels": 4, "time_step": "3h"},
    ],
)
def test_a_shorter_step_comes_first(cycler, tmp_path, model):
    config = {"output": "run", "cycles": {"start": at(0), "end": "now", "interval": "72h"}, "model": model}
    config |= {"initial": "idealised", "analysis": {"method": "none"}}
    assert cycler("run", write_config(tmp_path, config), "--now", at(72 * 4)).status == 0
    assert re.search("made with (half|a quarter) of the time step", (tmp_path / "run/run.log").read_text())


def test_a_damaged_cycle_names_the_command_that_mends_it(cycler, feed):
    for damaged, index in (("restart.nc", 4), ("analysis.nc", 5)):
        (feed.cycle(index - 1) / damaged).write_bytes(b"CDF")
        result = feed.call(cycler, index)
        assert result.status == 2 and f"its {damaged} cannot be read" in result.err
        mend = re.search(r"once with (--\S+ \S+)", result.err)[1].split()
        assert feed.call(cycler, index, *mend).status == 0 and feed.error(index) < 0.4


def test_a_suite_goes_on_when_its_cycles_are_moved_to_an_archive(cycler, feed, tmp_path):
    shutil.move(feed.run / "cycles", tmp_path / "archive")
    assert feed.call(cycler, 3) == (0, "", "") and status(cycler, feed.run)["completed"] == 4
    assert feed.call(cycler, 4) == feed.call(cycler, 4, "--output", tmp_path / "whole") == (0, "", "")
    assert stored(feed.run) == stored(tmp_path / "whole")


@pytest.mark.parametrize("with_state", [True, False])
def test_an_experiment_keeps_its_scores_when_its_cycles_are_moved(cycler, tmp_path, with_state):
    config, run = suite(tmp_path, cycles={"start": at(0), "count": 3}), tmp_path / "run"
    cycler("run", config)
    scores = (run / "scores.csv").read_text()
    shutil.move(run / "cycles", tmp_path / "archive")
    if not with_state:
        (run / "state.json").unlink()
    result = cycler("run", config)
    assert result.status == 0 and "--rerun-from" in result.err
    result = cycler("run", config, "--set", "cycles.count=4")
    assert result.status == 2 and "is missing" in result.err and (run / "scores.csv").read_text() == scores
    assert cycler("run", config, "--rerun-from", at(0)).status == 0 and len(cycles(run)) == 3
    assert (run / "replaced/1/scores.csv").read_text() == scores == (run / "scores.csv").read_text()


def test_the_scores_of_a_cycle_that_was_removed_are_kept(cycler, tmp_path):
    config, run = suite(tmp_path, cycles={"start": at(0), "count": 3}), tmp_path / "run"
    cycler("run", config)
    scores = (run / "scores.csv").read_text()
    shutil.rmtree(run / "cycles/20000101T1800Z")
    assert "replaced/1" in cycler("run", config, "--until", at(0)).err
    assert (run / "replaced/1/scores.csv").read_text() == scores


@pytest.mark.parametrize(
    ("names", "content"),
    [(["state.json"], None), (["config.yaml"], ""), (["state.json", "config.yaml"], "{\0")],
)
def test_lost_records_are_rebuilt(cycler, tmp_path, names, content):
    failed = [sys.executable, "-c", "open('failed', 'w')"]
    config = suite(tmp_path, cycles={"start": "now", "end": "now"}, hooks={"on_failure": failed})
    for output, hours in (("run", 3), ("run", 9), ("whole", 3), ("whole", 15)):
        cycler("run", config, "--now", at(hours), "--output", tmp_path / output)
    for path in (tmp_path / "run" / name for name in names):
        path.unlink() if content is None else path.write_text(content)
    assert status(cycler, tmp_path / "run")["completed"] == 2
    result = cycler("run", config, "--now", at(15), "--set", "cycles.interval=12h")
    assert result.status == 2 and "cycles.interval: 6h, not 12h" in result.err and "rebuilt" in result.err
    assert (tmp_path / "run/failed").exists() and cycler("run", config, "--now", at(15)).status == 0
    assert stored(tmp_path / "run") == stored(tmp_path / "whole")
    assert json.loads((tmp_path / "run/state.json").read_text())["format"] == 1
