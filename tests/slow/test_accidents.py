"""Kills, a disk that fills, and a lost worker, each against a run that met none."""

import collections
import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

from suites import COMMAND, at, cluster, status, wait_for
from support import SMALL_OSSE, stored, write_config

pytestmark = pytest.mark.slow


def osse(count):
    method = {"method": "4dvar", "outer_loops": [{"iterations": 3}]}
    forecasts = {"length": "12h", "hours": 12}
    return SMALL_OSSE | {
        "cycles": {"start": at(0), "count": count},
        "analysis": method,
        "forecasts": forecasts,
    }


def assert_whole(run, whole):
    """Every cycle that can be seen has all its files, and the right bytes in them."""
    for folder in run.glob("cycles/*"):
        usual = whole / "cycles" / folder.name
        assert sorted(os.listdir(folder)) == sorted(os.listdir(usual))  # noqa: PTH208
        for path in folder.iterdir():
            if path.name == "summary.json":
                assert json.loads(path.read_text())["seconds"]
            else:
                assert path.read_bytes() == (usual / path.name).read_bytes()


def test_fifty_kills_at_random_moments(cycler, tmp_path):
    config, run, whole = write_config(tmp_path, osse(70)), tmp_path / "run", tmp_path / "whole"
    begun = time.monotonic()
    cycler("run", config, "--output", whole)
    cycle, random, struck, completed = (
        (time.monotonic() - begun) / 70,
        np.random.default_rng(4),
        collections.Counter(),
        0,
    )
    for _ in range(50):
        moment = random.choice(["starting", "storing", "anywhere"], p=[0.2, 0.3, 0.5])
        ending = signal.SIGTERM if random.random() < 0.25 else signal.SIGKILL
        left = (run / ".work").exists()
        with subprocess.Popen(
            [*COMMAND, "run", config], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            if moment == "anywhere":
                process.stdout.readline()
            elif moment == "storing":
                wait_for(lambda left=left: not (left and (run / ".work").exists()))
                wait_for((run / ".work").exists)
            time.sleep(random.uniform(0, {"starting": 2, "storing": cycle / 3, "anywhere": cycle}[moment]))
            process.send_signal(ending)
        assert process.returncode in (-ending, 128 + ending)
        struck[ending.name, "while storing" if (run / ".work").exists() else "elsewhere"] += 1
        assert_whole(run, whole)
        if (run / "state.json").exists():
            standing = status(cycler, run)
            assert standing["state"] == "stopped"
            assert standing["completed"] >= completed
            completed = standing["completed"]
    assert cycler("run", config).status == 0
    assert stored(run) == stored(whole)
    print(f"50 kills in {completed} cycles:", dict(struck))
    assert struck["SIGKILL", "while storing"] >= 5


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]).returncode:
        pytest.skip("a small file system cannot be mounted here")
    yield folder
    subprocess.run(["umount", folder], check=True)


def test_a_disk_that_fills(cycler, tmp_path, small_disk):
    config, run, whole = write_config(tmp_path, osse(10)), small_disk / "run", tmp_path / "whole"
    cycler("run", config, "--output", whole)
    for kilobytes in (0, 4, 8, 20, 60, 150, 300, 450, 600, 800, 1100, 1400, 0, 12):
        (small_disk / "ballast").unlink(missing_ok=True)
        (small_disk / "ballast").write_bytes(bytes(shutil.disk_usage(small_disk).free - 1024 * kilobytes))
        result = subprocess.run([*COMMAND, "run", config, "--output", run], capture_output=True, text=True)
        assert result.returncode == 1
        assert result.stderr.count("\n") == 1
        assert "disk is full" in result.stderr
        assert_whole(run, whole)
    (small_disk / "ballast").unlink()
    assert cycler("run", config, "--output", run).status == 0
    assert stored(run) == stored(whole)


def test_a_worker_killed_in_mid_campaign(cycler, tmp_path):
    experiments = {"control": {}} | {f"no_{name}": {"deny": name} for name in ("amv", "radiosonde", "ship")}
    path = write_config(tmp_path, {"base": osse(12), "experiments": experiments})
    local, remote = tmp_path / "local", tmp_path / "remote"
    assert cycler("campaign", path, "--output", local).status == 0
    with cluster(tmp_path) as (address, workers):
        command = [*COMMAND, "campaign", path, "--output", remote, "--scheduler", address]
        with subprocess.Popen(command) as process:
            wait_for(lambda: len(list(remote.glob("*/cycles/20000101T1800Z"))) == 2)
            workers[0].kill()
    assert process.returncode == 0
    assert (remote / "comparison.csv").read_text() == (local / "comparison.csv").read_text()
    assert all(stored(remote / name) == stored(local / name) for name in experiments)
    starts = [(remote / name / "run.log").read_text().count("starts on cycles") for name in experiments]
    assert sorted(starts) == [1, 1, 1, 2]
