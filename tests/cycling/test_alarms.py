"""Bad data are set aside, a poor background is not, and a run says when it is unwell."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cycler_da
from feed import Feed
from suites import at, status
from support import stored, write_config

SETTLED = 5  # The first cycle that a test may spoil.
BOTH = {("set_aside", "radiosonde"), ("set_aside", "aircraft")}


@pytest.fixture(scope="module")
def _settled(tmp_path_factory):
    feed = Feed(tmp_path_factory.mktemp("feed") / "suite", 20)
    cycler_da.run(feed.config, now=at(6 * SETTLED - 3))
    shutil.copytree(feed.folder, feed.folder.with_name("copy"))
    return feed


@pytest.fixture
def feed(_settled):
    """A suite that has made its first cycles on sound data."""
    shutil.rmtree(_settled.folder)
    shutil.copytree(_settled.folder.with_name("copy"), _settled.folder)
    return _settled


def amplitudes(feed, index):
    scales = feed.summary(index)["background_error_scale"]
    return np.array([value for name, value in scales.items() if not name.endswith("_km")])


def test_a_sound_run_raises_no_alarm(cycler, feed):
    assert feed.call(cycler, 9) == (0, "", "")
    assert [feed.summary(index)["alarms"] for index in range(10)] == [[]] * 10
    assert cycler("status", feed.run, "--healthy").status == 0
    assert status(cycler, feed.run)["used"] == feed.summary(9)["used"] > 600


@pytest.mark.parametrize(
    ("fault", "left_out", "words"),
    [
        ("reversed", "no winds", "are reversed"),
        ("knots", "no winds", "another unit"),
        ("exchanged", "no winds", "u and v exchanged"),
        ("celsius", "no temperatures", "out of bounds"),
        ("shuffled", "no temperatures", "as if shuffled"),
        ("biased", "no temperatures", "as far from the background"),
        ("mirrored", "header only", "have moved"),
    ],
)
def test_a_faulty_group_does_just_what_leaving_it_out_does(cycler, feed, fault, left_out, words):
    sound = feed.file(SETTLED).read_text()
    feed.spoil(SETTLED, fault)
    result = feed.call(cycler, SETTLED + 1)
    assert result.status == 0 and words in result.err and feed.file(SETTLED).name in result.err
    assert feed.alarms(SETTLED) >= BOTH and not feed.alarms(SETTLED + 1)
    spoilt = xr.load_dataset(feed.cycle(SETTLED + 1) / "analysis.nc")
    feed.file(SETTLED).write_text(sound)
    feed.spoil(SETTLED, left_out)
    feed.call(cycler, SETTLED + 1, "--rerun-from", at(6 * SETTLED))
    xr.testing.assert_allclose(spoilt, xr.load_dataset(feed.cycle(SETTLED + 1) / "analysis.nc"), atol=1e-6)


def test_one_type_stays_aside_for_as_long_as_it_is_wrong_and_then_comes_back(cycler, feed):
    for index in range(SETTLED, SETTLED + 8):
        feed.spoil(index, "biased aircraft")
    feed.call(cycler, SETTLED + 8)
    assert [feed.alarms(SETTLED + count) for count in range(9)] == [{("set_aside", "aircraft")}] * 8 + [set()]
    counts = feed.summary(SETTLED + 7)["counts"]
    assert counts["aircraft"]["source_check"] == 80 and "source_check" not in counts["radiosonde"]


def test_with_the_check_off_the_fault_inflates_b(cycler, feed):
    feed.spoil(SETTLED, "reversed")
    result = feed.call(cycler, SETTLED, "--set", "quality_control.source_check=off", "--accept-changes")
    assert "leap in B" in result.err and feed.alarms(SETTLED) >= {("background_error", None)}
    assert feed.error(SETTLED) > 3 * feed.error(SETTLED - 1)


def test_a_fault_in_the_first_cycle_is_found_with_no_history(cycler, tmp_path):
    (feed := Feed(tmp_path, 2)).spoil(0, "reversed")
    feed.call(cycler, 1)
    assert feed.alarms(0) == BOTH and not feed.alarms(1) & BOTH


def test_an_outage_is_an_alarm_and_its_end_raises_b(cycler, feed):
    calls = feed.folder / "calls"
    hook = [
        sys.executable,
        "-c",
        f"import sys; print(*sys.argv[1:], file=open('{calls}', 'a'))",
        "{time}",
        "{error}",
    ]
    for index in range(SETTLED, SETTLED + 12):
        feed.spoil(index, "header only")
    for index in (SETTLED + 1, SETTLED + 11):
        result = feed.call(cycler, index, "--set", f"hooks.on_alarm={json.dumps(hook)}")
        assert result.status == 0 and "holds no observations" in result.err and "no_data" in result.err
    assert calls.read_text().startswith(at(6 * SETTLED)) and calls.read_text().count("no observation is") == 1
    result = cycler("status", feed.run, "--healthy")
    assert result.status == 1 and "Alarm (no_data)" in result.out and cycler("status", feed.run).status == 0
    assert status(cycler, feed.run)["used"] == 0 and "no_data" in (feed.run / "run.log").read_text()
    assert "alarm (no_data)" in cycler("report", feed.run).out
    feed.call(cycler, SETTLED + 13)
    assert not feed.alarms(SETTLED + 12) & BOTH and not feed.alarms(SETTLED + 13)
    assert (amplitudes(feed, SETTLED + 12) / amplitudes(feed, SETTLED - 1)).max() > 1.8
    assert feed.error(SETTLED + 12) < 0.65 * feed.error(SETTLED + 12, "background")


def test_far_fewer_values_than_usual_are_an_alarm(cycler, feed):
    feed.spoil(SETTLED, "few")
    assert "where 450 are usual" in feed.call(cycler, SETTLED).err
    assert feed.alarms(SETTLED) == {("few_data", "radiosonde"), ("few_data", "aircraft")}


def test_a_background_that_is_poor_for_no_known_reason_loses_one_cycle_at_most(cycler, feed):
    shutil.copyfile(feed.folder / "start.nc", feed.cycle(SETTLED - 1) / "analysis.nc")
    feed.call(cycler, SETTLED + 4)
    assert not any(feed.alarms(SETTLED + count) & BOTH for count in range(1, 5))
    assert feed.error(SETTLED + 4) < 1.2 * feed.error(SETTLED - 1)


def test_independent_sources_that_agree_show_at_once_that_the_background_is_poor(cycler, tmp_path):
    sources = [
        {"files": f"obs/{kind}{{time:%Y%m%d%H}}.csv", "settle": "0s"} for kind in ("radiosonde", "aircraft")
    ]
    feed = Feed(tmp_path, SETTLED + 1, observations=sources)
    for path in map(feed.file, range(SETTLED + 1)):
        for kind, table in pd.read_csv(path).groupby("type"):
            table.to_csv(path.with_name(kind + path.name), index=False)
    feed.call(cycler, SETTLED - 1)
    shutil.copyfile(feed.folder / "start.nc", feed.cycle(SETTLED - 1) / "analysis.nc")
    feed.call(cycler, SETTLED)
    assert feed.alarms(SETTLED) == {("background_error", None)} and feed.error(SETTLED) < 0.45


def test_a_restart_keeps_the_running_statistics(cycler, feed):
    for index in (SETTLED, SETTLED + 1):
        feed.spoil(index, "biased")
    for index in range(SETTLED, SETTLED + 3):
        feed.call(cycler, index)
    feed.call(cycler, SETTLED + 2, "--output", feed.folder / "unbroken")
    assert stored(feed.run) == stored(feed.folder / "unbroken") and feed.alarms(SETTLED + 1) == BOTH


def test_one_analysis_sets_aside_reversed_winds_too(cycler, feed, tmp_path):
    feed.spoil(SETTLED - 1, "reversed")
    background = feed.cycle(SETTLED - 1) / "background.nc"
    result = cycler("analyse", background, feed.file(SETTLED - 1), "--output", tmp_path)
    assert result.status == 0 and "are reversed" in result.err
    assert json.loads((tmp_path / "summary.json").read_text())["alarms"][0]["kind"] == "set_aside"


LORENZ = {
    "output": "run",
    "cycles": {"start": at(0), "count": 150, "store_every": 150},
    "model": {"kind": "lorenz96"},
    "nature": {"spin_up": "20d"},
    "observations": [{"network": "grid", "error": {"x": 1}}],
    "analysis": {"window": {"align": "end", "include": "end", "slot": "6h"}},
}


@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ((), None),
        (("analysis.method=letkf",), None),
        (("background_error.scale=0.02",), "cost"),
        (
            ("analysis.method=enkf", "analysis.enkf={members: 5, localisation: off, inflation: 1}"),
            "divergence",
        ),
    ],
)
def test_a_high_cost_and_a_diverging_filter_are_alarms(cycler, tmp_path, settings, kind):
    result = cycler("run", write_config(tmp_path, LORENZ), "--quiet", *(f"--set={own}" for own in settings))
    kinds = {alarm["kind"] for alarm in status(cycler, tmp_path / "run")["alarms"]}
    assert (kind in kinds) if kind else (result.err == "" and not kinds)
