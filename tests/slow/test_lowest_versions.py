"""Every minimum version in pyproject.toml is true: a broad sample of the tests passes with exactly those."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[2]
# Between them these use every dependency. A name that no longer exists fails the test.
SAMPLE = {
    "cycling/test_option_notes.py": ["test_the_shipped_configs_get_no_note"],
    "cli/test_commands.py": [
        "test_init_lists_and_writes_the_shipped_configs",
        "test_check_reads_every_input_and_writes_nothing",
        "test_bad_arguments_exit_with_2",
    ],
    "cycling/test_analyse.py": [
        "test_the_example_is_current_and_its_analysis_nears_its_truth",
        "test_the_api_takes_and_gives_xarray_and_leaves_its_arguments_alone",
        "test_a_users_operator_moves_the_fields_that_it_reads",
    ],
    "estimation/test_estimate.py": ["test_every_method_takes_a_run_and_a_run_takes_what_it_writes"],
    "report/test_report.py": [
        "test_it_works_on_one_analysis_on_a_run_in_progress_and_on_one_with_no_cycle",
        "test_an_increments_scale_is_centred_and_a_projected_map_puts_places_where_they_are",
    ],
}
WHOLE_FILES = ["cycling/test_convert.py", "observations/test_bufr.py", "io/test_grib.py"]
ON_A_CLUSTER = """
import sys
from distributed import LocalCluster
from cycler_da.cli.main import main

loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
    sys.argv += ["--scheduler", cluster.scheduler_address]
    main()
"""


def lowest_versions():
    """Return an exact pin at the stated minimum of everything that a user's install may bring."""
    pyproject = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    extras = pyproject["project"]["optional-dependencies"]
    requirements = [*pyproject["build-system"]["requires"], *pyproject["project"]["dependencies"]]
    for extra in extras.keys() - {"checks", "dev", "docs"}:
        requirements += extras[extra]
    without_minimum = [requirement for requirement in requirements if ">=" not in requirement]
    assert not without_minimum
    return [requirement.replace(">=", "==", 1) for requirement in requirements]


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="some minimums have wheels for Python 3.11 alone")
def test_the_lowest_versions_work(tmp_path):
    environment = {name: os.environ[name] for name in os.environ.keys() - {"CYCLER_DATA", "PYTHONPATH"}}

    def python(*arguments):
        command = [tmp_path / "env/bin/python", *arguments]
        result = subprocess.run(command, cwd=CHECKOUT, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    python("-m", "pip", "install", "--no-compile", *lowest_versions(), "pytest", "hypothesis", "selenium")
    python("-m", "pip", "install", "--no-build-isolation", "--no-deps", CHECKOUT)
    # Without ecCodes's library its tests would be skipped, and not fail.
    python("-m", "eccodes", "selfcheck")

    tests = [f"{file}::{name}" for file, names in SAMPLE.items() for name in names] + WHOLE_FILES
    options = ["-q", "-m", "not slow", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'tests'}"]
    summary = python("-m", "pytest", *options, *(f"tests/{test}" for test in tests))
    print("lowest versions:", summary.splitlines()[-1])

    settings = ["--set=analysis.method=letkf", "--set=cycles.count=2"]
    python("-c", ON_A_CLUSTER, "run", "configs/lorenz96.yaml", "--output", tmp_path / "run", *settings)
