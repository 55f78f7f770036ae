"""A campaign on one worker and on two, the cost of a run's thousandth cycle, and that of a report."""

import gc
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from cycler_da.campaign.plan import read_plan
from cycler_da.config.config_file import read_config
from cycler_da.cycling.run import ProgressListener, RunRequest, run

COMMAND = [sys.executable, "-m", "cycler_da"]
CAMPAIGN = Path(__file__).parents[2] / "configs/campaign.yaml"
CYCLES, COMPARED = 1002, 40  # That last cycle is at the same hour as the tenth, and has the same work.


def campaign_results():
    """The shipped study as it is. A short one first compiles the kernels and spins nature up."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(name, *options):
            command = [*COMMAND, "campaign", CAMPAIGN, "--output", Path(folder, name)]
            start = time.perf_counter()
            subprocess.run(
                [*command, "--set", f"nature.cache={folder}/cache", *options], check=True, capture_output=True
            )
            return time.perf_counter() - start

        seconds("short", "--set", "cycles.count=1")
        one, two = seconds("1", "--workers", "1"), seconds("2", "--workers", "2")
        tables = {Path(folder, name, "comparison.csv").read_text() for name in "12"}
    print(f"configs/campaign.yaml: {one:.0f} s on one worker, {two:.0f} s on two")
    return [
        (
            "a campaign on two workers, times as fast",
            one / two,
            "at least 1.7",
            one / two >= 1.7 and len(tables) == 1,
        )
    ]


def report_results():
    """The shipped study's control, at its tenth cycle and at its hundredth."""
    with tempfile.TemporaryDirectory() as folder:
        config = (
            read_plan(CAMPAIGN, ["cycles.count=100", "analysis.outer_loops=[{iterations: 10}]"], Path(folder))
            .members[0]
            .config
        )
        run(config, ProgressListener(), RunRequest(until=config.cycle_time(9)))
        short, long = shutil.copytree(config.output, Path(folder, "short")), config.output
        run(config, ProgressListener(), RunRequest())
        seconds = np.zeros((3, 2))
        for turn, which in np.ndindex(seconds.shape):
            start = time.perf_counter()
            subprocess.run([*COMMAND, "report", (short, long)[which]], check=True, capture_output=True)
            seconds[turn, which] = time.perf_counter() - start
        (ten, hundred), size = seconds.min(axis=0), (long / "report.html").stat().st_size / 1e6
    print(f"a report of 10 cycles: {ten:.1f} s; of 100: {hundred:.1f} s")
    return [
        ("a report of 100 cycles, in reports of 10", hundred / ten, "at most 2", hundred <= 2 * ten),
        ("and its size in MB", size, "under 10", size < 10),
    ]


def _config(folder, name, count):
    """Small, so that whatever grows with a run's length would show. Every cycle has as many observations."""
    return read_config(
        {
            "output": f"{folder}/{name}",
            "workers": 1,
            "cycles": {"start": "2000-01-01T00:00Z", "count": count},
            "model": {"truncation": 5, "levels": 4},
            "nature": {
                "model": {"truncation": 10, "levels": 4},
                "spin_up": "10d",
                "cache": f"{folder}/cache",
            },
            "observations": {"network": "amv", "count": 50},
            "analysis": {"outer_loops": {"iterations": 5, "tolerance": 0}},
        }
    )


class _Memory(ProgressListener):
    def __init__(self):
        self.peaks = []

    def finished(self, summary):
        # Not getrusage's, which starts at the peak of the process that started this one.
        self.peaks.append(int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]))


def _long_run():
    """The tenth and the last cycles are each made again many times, in turn, each by a call of its own."""
    with tempfile.TemporaryDirectory() as folder:
        configs, memory = [_config(folder, "short", 10), _config(folder, "long", CYCLES)], _Memory()
        run(configs[1], memory, RunRequest())
        run(configs[0], ProgressListener(), RunRequest())
        seconds = np.zeros((COMPARED, 2))
        for turn, which in np.ndindex(seconds.shape):
            shutil.rmtree(max((configs[which].output / "cycles").iterdir()))
            gc.collect()
            start = time.perf_counter()
            run(configs[which], ProgressListener(), RunRequest())
            seconds[turn, which] = time.perf_counter() - start
    return {"peaks": memory.peaks, "again": np.median(seconds, axis=0).tolist()}


def long_run_results():
    """In a process of its own, whose peak memory is the run's alone."""
    found = json.loads(subprocess.run([sys.executable, __file__], check=True, stdout=subprocess.PIPE).stdout)
    (tenth, last), peaks = found["again"], found["peaks"]
    print(
        f"cycle 10: {tenth:.3f} s, peak {peaks[9] / 1e3:.0f} MB; cycle {CYCLES}: {last:.3f} s, "
        f"{peaks[-1] / 1e3:.0f} MB"
    )
    # The twentieth is for the noise of timing, and of the allocator.
    return [
        (f"cycle {CYCLES}'s time over cycle 10's", last / tenth, "at most 1.05", last / tenth <= 1.05),
        ("and the peak memory by then", peaks[-1] / peaks[9], "at most 1.05", peaks[-1] / peaks[9] <= 1.05),
    ]


if __name__ == "__main__":
    print(json.dumps(_long_run()))
