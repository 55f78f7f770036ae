"""Calling a run with another config than its last."""

import pytest
import xarray as xr

from suites import at, cycles, provenance, status, suite
from support import file_case, stored

CHANGE = ("--set", "background_error.scale=2")


@pytest.fixture
def begun(cycler, tmp_path):
    """Calls a run that has made three cycles, when a fourth is due."""
    config = suite(tmp_path)
    cycler("run", config, "--now", at(15))
    return lambda *options: cycler("run", config, "--now", at(21), *options)


def scales(run):
    return [provenance(run, index)["config"]["background_error"]["scale"] for index in range(4)]


def test_harmless_changes_go_on(begun, tmp_path):
    harmless = (
        "workers=1", "cycles.cutoff=2h", "retention.age=9d", "log.copies=1", "hooks.on_success=true",
        "observations.0.deadline=9h", "forecasts={length: 6h}",
    )  # fmt: skip
    assert (
        begun(*(f"--set={setting}" for setting in harmless)).status == 0
        and len(cycles(tmp_path / "run")) == 4
    )


def test_another_change_is_refused_by_key_and_a_monitor_learns_of_it(cycler, begun, tmp_path):
    before, result = stored(tmp_path / "run"), begun(*CHANGE, "--set", "seed=3")
    assert result.status == 2 and stored(tmp_path / "run") == before
    assert all(
        words in result.err
        for words in ("seed: 0, not 3", "background_error.scale: 1.0, not 2.0", "--accept-changes")
    )
    assert "seed" in status(cycler, tmp_path / "run")["last_error"]["message"] and begun().status == 0


def test_an_accepted_change_holds_from_the_next_cycle(begun, tmp_path):
    assert begun(*CHANGE, "--accept-changes", "--until", at(0)).status == begun(*CHANGE).status == 0
    assert scales(tmp_path / "run") == [1, 1, 1, 2] and begun().status == 2


def test_a_change_that_has_made_no_cycle_can_be_taken_back(begun):
    assert begun(*CHANGE, "--accept-changes", "--until", at(0)).status == begun().status == 0


def test_a_rerun_replaces_the_cycles_from_its_time_and_keeps_the_old_ones_aside(begun, tmp_path):
    old, _, scores = stored(tmp_path / "run")
    (tmp_path / "run/diagnostics").mkdir()
    assert begun(*CHANGE, "--rerun-from", at(6)).status == 0 and scales(tmp_path / "run") == [1, 2, 2, 2]
    assert (tmp_path / "run/replaced/1/20000101T1800Z/analysis.nc").read_bytes() == old[
        "cycles/20000101T1800Z/analysis.nc"
    ]
    begun("--rerun-from", at(6))
    assert (tmp_path / "run/replaced/1/scores.csv").read_text() == scores
    assert (tmp_path / "run/replaced/1/diagnostics").exists() and (tmp_path / "run/replaced/2").exists()
    begun("--output", tmp_path / "whole")
    assert stored(tmp_path / "run") == stored(tmp_path / "whole")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--rerun-from", at(7)), "is no cycle of this run"),
        (("--rerun-from", at(24)), "is no cycle of this run"),
        (("--rerun-from", at(-6)), "is no cycle of this run"),
        (("--rerun-from", at(0), "--set", "observations.0.files=typo"), "no such file"),
        (("--rerun-from", at(6)), "is not stored"),
        (("--set", "cycles.interval=12h", "--accept-changes"), "cycles.interval: 6h, not 12h"),
    ],
)
def test_what_cannot_be_done_removes_nothing(begun, tmp_path, options, words):
    begun("--set", "retention.count=2", "--set", "on_blow_up=fail", "--until", at(0))  # So with no fallbacks.
    result = begun(*options)
    assert result.status == 2 and words in result.err and cycles(tmp_path / "run") == ["01T12", "01T18"]


def test_an_accepted_resolution_is_the_next_cycles(cycler, tmp_path):
    config, finer = file_case(tmp_path), ("--set", "model.truncation=13", "--set", "model.levels=6")
    cycler("run", config, "--until", at(0))
    cycler("run", config, *finer, "--accept-changes", "--until", at(0))
    assert cycler("run", config, *finer).status == 0
    first, second = (
        xr.load_dataset(path).sizes for path in sorted(tmp_path.glob("run/cycles/*/analysis.nc"))
    )
    assert (first["sigma"], second["sigma"]) == (5, 6) and second["latitude"] > first["latitude"]
