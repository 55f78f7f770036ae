"""A run that follows the clock, called again and again with nobody watching."""

import gzip
import hashlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import cycler_da
from cycler_da.cycling.health import upkeep
from cycler_da.io.runs import score_file
from suites import COMMAND, at, cycles, is_alive, obs_file, observed, provenance, status, suite, wait_for
from support import HOUR, TIME, stored


def test_each_cycle_runs_once_its_cutoff_has_passed_and_an_outage_is_caught_up(cycler, tmp_path):
    config, run = suite(tmp_path, cycles={"start": at(0), "end": "now", "cutoff": "5h"}), tmp_path / "run"
    assert cycler("run", config, "--now", at(4.99)) == (0, "", "") and not cycles(run)
    assert cycler("run", config, "--now", at(5)).status == 0 and cycles(run) == ["01T06"]
    before = {path: path.stat().st_mtime_ns for path in run.rglob("[!.]*")}
    assert cycler("run", config, "--now", at(10.9)) == (0, "", "")
    assert before == {path: path.stat().st_mtime_ns for path in run.rglob("[!.]*")}
    assert status(cycler, run, "--now", at(24)).items() >= {
        "state": "waiting", "completed": 1, "behind": 3, "last_cycle_age_seconds": 86400, "next_cycle": at(6)
    }.items()  # fmt: skip
    assert cycler("run", config, "--now", at(24), "--quiet") == (0, "", "") and len(cycles(run)) == 4
    cycler("run", config, "--now", at(24), "--output", tmp_path / "whole")
    assert stored(run) == stored(tmp_path / "whole")
    assert [cycler("status", run, "--now", at(24), "--max-age", age).status for age in ("6h", "5h")] == [0, 1]


def test_start_now_is_settled_by_the_first_call(cycler, tmp_path):
    config = suite(tmp_path, cycles={"start": "now", "end": "now"})
    for hours in (9.5, 16):
        cycler("run", config, "--now", at(hours))
    assert cycles(tmp_path / "run") == ["01T12", "01T18"]


@pytest.mark.parametrize(("afterwards", "code", "made"), [("skip", 0, 2), ("fail", 2, 1)])
def test_a_late_file_is_waited_for_up_to_its_deadline(cycler, tmp_path, afterwards, code, made):
    config, run = suite(tmp_path, {"deadline": "5h", "after_deadline": afterwards}, files=1), tmp_path / "run"
    waiting = cycler("run", config, "--now", at(10.9))
    assert waiting.status == 75 and "0112.csv: no such file" in waiting.err and at(11) in waiting.err
    assert cycler("run", config, "--now", at(10.9), "--quiet") == (75, "", "")
    assert status(cycler, run)["state"] == "waiting" and not status(cycler, run)["last_error"]
    late = cycler("run", config, "--now", at(11))
    assert (late.status, len(cycles(run))) == (code, made) and "deadline passed" in late.err
    assert provenance(run, made - 1)["missing"] == [str(obs_file(tmp_path, 1))] * (made - 1)


@pytest.mark.parametrize("policy", ["wait", "skip", "fail"])
def test_a_file_that_is_open_for_writing_is_not_read(cycler, tmp_path, policy):
    config = suite(
        tmp_path, {"missing": policy, "settle": None}, files=0, cycles={"start": at(0), "count": 1}
    )
    with obs_file(tmp_path, 0).open("w") as file:
        print(observed(0), end="", file=file, flush=True)
        result = cycler("run", config)
    assert result.status == 75 and "still being written" in result.err and not cycles(tmp_path / "run")
    os.utime(obs_file(tmp_path, 0), (time.time() - 10,) * 2)
    with obs_file(tmp_path, 0).open():
        assert "2 of 2 values used" in cycler("run", config).out


def test_a_file_that_grows_is_not_read_by_its_cycle_or_by_its_neighbour(cycler, tmp_path):
    config, done = suite(tmp_path, {"settle": "1s"}), threading.Event()
    os.utime(obs_file(tmp_path, 0), (0, 0))

    def grow():  # As from another machine, where no open file shows.
        while not done.wait(0.05):
            with obs_file(tmp_path, 1).open("a") as file:
                file.write("\n")

    threading.Thread(target=grow).start()
    result = cycler("run", config, "--now", at(9))
    done.set()
    assert result.status == 75 and cycles(tmp_path / "run") == ["01T06"]
    assert not any("0112" in own["name"] for own in provenance(tmp_path / "run", 0)["inputs"])


def test_a_transfer_that_has_stalled_is_waited_for_and_then_used_as_it_is(cycler, tmp_path):
    config, path = (
        suite(tmp_path, {"files": "obs/{time:%d%H}*", "settle": "1s"}, files=0),
        obs_file(tmp_path, 0),
    )
    path.with_suffix(".csv.part").write_text("half")
    path.write_bytes(gzip.compress(observed(0).encode())[:-6])
    for age, code, words in ((60, 75, "may still be arriving"), (900, 0, "cut short")):
        os.utime(path, (time.time() - age,) * 2)
        result = cycler("run", config, "--now", at(3))
        assert result.status == code and words in result.err


def test_an_unreadable_file_stops_the_suite_only_until_its_deadline(cycler, tmp_path):
    config = suite(tmp_path, {"deadline": "5h"})
    obs_file(tmp_path, 0).write_bytes(b"\0junk")
    assert [cycler("run", config, "--now", at(hours)).status for hours in (4, 9)] == [2, 0]
    assert provenance(tmp_path / "run", 0)["missing"] == [str(obs_file(tmp_path, 0))]


@pytest.mark.slow
def test_it_needs_no_terminal_home_locale_or_working_directory(tmp_path):
    (folder := tmp_path / "données").mkdir()
    config = suite(folder)
    (gone := tmp_path / "gone").mkdir()
    script = 'cd "$0" && rmdir "$0" && exec "$@" <&- >&- 2>&-'
    command = ["/bin/sh", "-c", script, gone, *COMMAND, "run", config, "--now", at(3)]
    assert subprocess.run(command, env={"TZ": "XXX-11"}).returncode == 0 and cycles(folder / "run") == [
        "01T06"
    ]


def test_a_call_that_must_wait_loads_no_numerical_library(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        *COMMAND[1:],
        "run",
        suite(tmp_path, {"missing": "wait"}, 0),
    ]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 75 and "numpy" not in result.stderr


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.slow
def test_the_holder_is_named_and_its_model_dies_with_it(cycler, tmp_path, ending):
    script = f"sleep 600 & echo $! > {tmp_path}/pid.new; mv {tmp_path}/pid.new {tmp_path}/pid; wait"
    config = suite(tmp_path, model={"kind": "command", "command": ["sh", "-c", script]})
    with subprocess.Popen([*COMMAND, "run", config, "--now", at(3)]) as first:
        try:
            wait_for((tmp_path / "pid").exists)
            second, standing = cycler("run", config, "--now", at(3)), status(cycler, tmp_path / "run")
        finally:
            first.send_signal(ending)
    assert second.status == 75 and f"process {first.pid} on" in second.err
    assert standing["state"] == "running" and str(first.pid) in standing["holder"]
    wait_for(lambda: not is_alive(int((tmp_path / "pid").read_text())), 10)
    assert status(cycler, tmp_path / "run").items() >= {"state": "stopped", "holder": None}.items()
    assert cycler("run", config, "--now", at(0)).status == 0


def test_each_cycle_records_its_config_the_version_and_its_inputs(cycler, tmp_path):
    cycler("run", suite(tmp_path, {"neighbours": False}), "--now", at(9))
    for index, paths in enumerate(([obs_file(tmp_path, 0), tmp_path / "start.nc"], [obs_file(tmp_path, 1)])):
        record = provenance(tmp_path / "run", index)
        sums = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
        assert {own["name"]: own["sha256"] for own in record["inputs"]} == sums
        assert (
            record["version"] == cycler_da.__version__ and record["config"]["background_error"]["scale"] == 1
        )


@pytest.mark.parametrize(
    ("retention", "kept"),
    [
        ({"count": 2}, ["01T18", "02T00"]),
        ({"age": "1min"}, ["02T00"]),
        ({"age": "12h", "count": 9}, ["01T12", "01T18", "02T00"]),
    ],
)
def test_retention_spares_what_a_restart_needs_and_every_score(cycler, tmp_path, retention, kept):
    config, run = suite(tmp_path, retention=retention), tmp_path / "run"
    for hours in (9, 15, 21):
        cycler("run", config, "--now", at(hours))
    cycler("run", config, "--now", at(21), "--set", "retention={}", "--output", tmp_path / "whole")
    (files, _, scores), (all_files, _, all_scores) = stored(run), stored(tmp_path / "whole")
    assert cycles(run) == kept and files.items() < all_files.items() and scores == all_scores
    assert status(cycler, run).items() >= {"completed": 4, "stored": len(kept)}.items()


def test_the_log_is_rotated(cycler, tmp_path):
    cycler("run", suite(tmp_path, log={"megabytes": 0.0004, "copies": 2}), "--now", at(21))
    logs = sorted((tmp_path / "run").glob("run.log*"))
    assert [path.name for path in logs] == ["run.log", "run.log.1", "run.log.2"]
    assert max(path.stat().st_size for path in logs) <= 400


def hooks(folder):
    script = f'echo "$@" >> {folder}/calls'
    return {
        "on_success": [
            "sh",
            "-c",
            f'test -f "$CYCLER_CYCLE/analysis.nc" && {script}',
            "sh",
            "made",
            "{time:%d%H}",
        ],
        "on_failure": ["sh", "-c", script, "sh", "failed", "{time}", "{error}"],
    }


def test_hooks_hear_of_each_cycle_and_once_of_each_failure(cycler, tmp_path):
    config = suite(tmp_path, hooks=hooks(tmp_path))
    obs_file(tmp_path, 1).write_text(observed(1).replace(",45.0,", ",north; $(reboot),"))
    assert [cycler("run", config, "--now", at(hours)).status for hours in (9, 10)] == [2, 2]
    assert cycler("status", tmp_path / "run", "--max-age", "999999h").status == 1
    obs_file(tmp_path, 1).write_text(observed(1))
    cycler("run", config, "--now", at(11))
    first, failure, second = (tmp_path / "calls").read_text().splitlines()
    assert (
        (first, second) == ("made 0106", "made 0112")
        and failure.startswith(f"failed {at(6)} ")
        and "$(reboot)" in failure
    )
    standing = status(cycler, tmp_path / "run")
    assert not standing["error"] and standing["last_error"].items() >= {"time": at(9), "cycle": at(6)}.items()


def test_a_hook_that_a_kill_forestalled_is_called_next_time(cycler, tmp_path, monkeypatch):
    config, call = suite(tmp_path, hooks=hooks(tmp_path)), upkeep._call
    monkeypatch.setattr(upkeep, "_call", lambda *_: sys.exit(143))
    assert cycler("run", config, "--now", at(3)).status == 143 and cycles(tmp_path / "run") == ["01T06"]
    monkeypatch.setattr(upkeep, "_call", call)
    for _ in range(2):
        assert cycler("run", config, "--now", at(3)) == (0, "", "")
    assert (tmp_path / "calls").read_text() == "made 0106\n"


@pytest.mark.parametrize(
    ("command", "words"),
    [(["false"], "status 1"), (["sleep", "60"], "killed after 1s"), (["./none"], "cannot be started")],
)
def test_a_hook_that_fails_does_not_fail_the_run(cycler, tmp_path, command, words):
    result = cycler("run", suite(tmp_path, hooks={"on_success": command, "timeout": "1s"}), "--now", at(3))
    assert result.status == 0 and words in result.err


def test_scores_are_cut_back_to_a_whole_cycle_wherever_they_break_off(tmp_path):
    def rows(hours):
        rest = "truth,,t,,global,1,0,1,\n"
        return f"{at(hours)},analysis,0,{rest}{at(hours + 24)},forecast,24,{rest}"

    kept, path = f"{score_file.HEADER}\n{rows(0)}", tmp_path / "scores.csv"
    for length in range(len(rows(6)) + 1):
        path.write_text(kept + rows(6)[:length])
        score_file.cut_after(path, TIME)
        assert path.read_text() == kept
    assert [row["stage"] for row in score_file.rows_after(path, TIME - HOUR)] == ["analysis", "forecast"]


def test_check_estimates_the_disk_that_the_run_then_takes(cycler, tmp_path):
    forecasts = {"length": "18h", "hours": [0, 12]}
    config = suite(tmp_path, cycles={"start": at(0), "count": 4}, forecasts=forecasts)
    before = json.loads(cycler("check", config, "--json").out)["estimate"]
    assert not (tmp_path / "run").exists() and before["seconds"] == pytest.approx(
        4 * before["seconds_per_cycle"], abs=0.1
    )
    cycler("run", config)
    size = sum(path.stat().st_size for path in (tmp_path / "run").glob("cycles/*/*"))
    assert before["bytes"] == pytest.approx(size, rel=0.05) and before["seconds"] > 0
    after = json.loads(cycler("check", config, "--json", "--set", "retention.count=2").out)["estimate"]
    assert after["bytes"] == pytest.approx(size / 2, rel=0.15) and after["seconds"] == 0
    assert "of disk" in cycler("check", config).out
