"""Work that cannot fit is refused before it starts, and kernels are kept wherever they can be."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import SMALL_OSSE, write_config

EXAMPLE = Path(__file__).parents[2] / "data/example"


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_run_too_large_for_any_machine_is_refused_with_its_estimate(cycler, tmp_path, command):
    huge = {
        "model": {"truncation": 255, "levels": 200},
        "analysis": {"method": "letkf", "letkf": {"members": 5000}},
    }
    result = cycler(command, write_config(tmp_path, SMALL_OSSE | huge))
    # The members' states alone, at seven times.
    assert result.status == 2 and not (tmp_path / "run").exists()
    assert float(re.search(r"at least ([\d.]+) GB", result.err)[1]) == pytest.approx(
        8e-9 * 801 * 256 * 257 * 5000 * 7, rel=0.01
    )


def test_an_analysis_keeps_to_the_memory_that_it_is_allowed(cycler, tmp_path):
    command = "analyse", EXAMPLE / "forecast.nc", EXAMPLE / "observations", "--output", tmp_path / "out"
    refused = cycler(*command, "--set", "memory_gb=0.1")
    assert refused.status == 2 and "0.1 GB are allowed" in refused.err and not (tmp_path / "out").exists()
    assert cycler(*command, "--set", "memory_gb=1").status == 0


def test_a_kernel_is_compiled_once_where_neither_its_folder_nor_a_home_can_be_written(tmp_path):
    (tmp_path / "own.py").write_text(
        "from cycler_da.core.compute.kernels import kernel\n@kernel\ndef f(x):\n    return x + 1\n"
    )
    for name in ("__pycache__", "home"):  # A file in a folder's place stops even root.
        (tmp_path / name).touch()
    (tmp_path / "tmp").mkdir()
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp"}
    environment = {key: str(own) for key, own in (os.environ | places).items() if key != "NUMBA_CACHE_DIR"}
    command = sys.executable, "-c", "from own import f; f(1); print(len(f.stats.cache_hits))"
    hits = [
        subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip() for _ in range(2)
    ]
    assert hits == ["0", "1"]
