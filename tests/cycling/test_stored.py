"""Runs that earlier releases stored, in tests/stored, open and go on."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import cycler_da

# What format-1.tar.xz was made from.
CONFIG = """
output: format-1
cycles: {start: 2000-01-01T06:00Z, count: 2}
model: {truncation: 5, levels: 4}
nature: {model: {truncation: 10, levels: 4}, spin_up: 3d, lag: 2d}
observations: [{network: ship, count: 12}]
analysis: {method: fgat, outer_loops: [{iterations: 8}]}
"""


@pytest.fixture
def run(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored/format-1.tar.xz", tmp_path, filter="data")
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path / "format-1"


def test_it_opens_whole(cycler, run):
    status = json.loads(cycler("status", run, "--json").out)
    assert status.items() >= {"format": 1, "state": "complete", "completed": 2}.items()
    opened = cycler_da.Run(run)
    assert opened[1].feedback.sizes["obs"] == opened[1].summary["read"] == 72
    assert opened.scores.time.nunique() == 2


def test_it_goes_on_as_the_release_that_stored_it_did(cycler, run, monkeypatch):
    # That release let gravity waves grow from start to start. With that one correction undone, all is alike.
    monkeypatch.setattr("cycler_da.models.primitive.dynamics.leapfrog._SHORT_RUN", 0)
    last = run / "cycles/20000101T1200Z"
    expected = xr.load_dataset(last / "analysis.nc")
    old = cycler_da.Run(run).scores.query("time == time.min()")
    shutil.rmtree(last)
    assert cycler("run", run.parent / "config.yaml", "--set", "cycles.count=3").status == 0
    xr.testing.assert_allclose(xr.load_dataset(last / "analysis.nc"), expected, rtol=1e-5, atol=1e-5)
    scores = cycler_da.Run(run).scores
    assert scores.time.nunique() == 3 and scores.anomaly_correlation[len(old) :].notna().any()
    pd.testing.assert_frame_equal(scores[old.columns][: len(old)], old)


def test_it_has_a_report_and_diagnostics(cycler, run):
    for command in (["report"], ["diagnose", "departures"], ["diagnose", "impact", "--lead", "6h"]):
        result = cycler(*command, run)
        assert (result.status, result.err) == (0, "")
    assert "Background, increment and analysis" in (run / "report.html").read_text("utf-8")
