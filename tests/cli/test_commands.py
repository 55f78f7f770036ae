import json
import os
import pty
import subprocess
import sys
from unittest.mock import Mock

import pytest
from autograd.tracer import getval

from cycler_da.config.config_file import read_config
from cycler_da.observations.operators import registry
from suites import at, suite
from support import SMALL_OSSE, file_case, write_config


def test_init_lists_and_writes_the_shipped_configs(cycler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [line.split()[0] for line in cycler("init").out.splitlines()] == [
        "barotropic",
        "bob-1991",
        "campaign",
        "cron",
        "dinosaur",
        "global-1989",
        "global-1989-moist",
        "hybrid",
        "long-window",
        "lorenz63",
        "lorenz96",
        "osse",
        "satellite",
    ]
    assert cycler("init", "osse").status == cycler("init", "osse", "new/mine.yaml").status == 0
    assert read_config(tmp_path / "new/mine.yaml").output == tmp_path / "new/runs/mine"
    assert (tmp_path / "osse.yaml").read_text().startswith("# ") and cycler(
        "check", "osse.yaml", "--no-estimate"
    ).status == 0
    (tmp_path / "osse.yaml").write_text("mine")
    assert cycler("init", "osse").status == 2 and (tmp_path / "osse.yaml").read_text() == "mine"
    assert "did you mean 'osse'" in cycler("init", "ose").err


def test_check_reads_every_input_and_writes_nothing(cycler, tmp_path):
    config = file_case(tmp_path)
    report = json.loads(cycler("check", config, "--json").out)
    assert report.items() >= {"ok": True, "cycles": 2, "files": 2, "values": 2}.items()
    for name in ("obs12.csv", "start.nc"):
        (tmp_path / name).write_text("rubbish")
        result = cycler("check", config)
        assert result.status == 2 and name in result.err
    assert not (tmp_path / "run").exists()


def test_check_tests_every_operator_that_the_run_would_use(cycler, tmp_path):
    result = cycler(
        "check", write_config(tmp_path, SMALL_OSSE), "--set", "analysis.method=4dvar", "--adjoints", "--json"
    )
    operators = {operator["name"]: operator for operator in json.loads(result.out)["operators"]}
    assert result.status == 0 and {"U", "S T10", "M T10", "G T10", "H specific_humidity"} <= operators.keys()
    assert max(operator["dot_product_error"] for operator in operators.values()) < 1e-12
    assert operators["U"]["taylor_error"] is None and operators["M T10"]["taylor_error"] < 1e-6


def test_check_fails_on_a_wrong_derivative(cycler, tmp_path, monkeypatch):
    monkeypatch.setitem(
        registry.OPERATORS,
        "air_temperature",
        lambda air: (air["air_temperature"] + getval(air["air_temperature"])) / 2,
    )
    result = cycler("check", file_case(tmp_path), "--adjoints")
    assert result.status == 1 and "FAILED" in result.out and "H air_temperature" in result.err


@pytest.mark.parametrize(
    "arguments", [("run", "none.yaml"), ("status", "none"), ("check", "."), ("run",), ("walk",)]
)
def test_bad_arguments_exit_with_2(cycler, arguments):
    result = cycler(*arguments)
    assert result.status == 2 and result.err and not result.out


def test_help_status_and_a_call_with_nothing_to_do_load_no_numerical_library(cycler, tmp_path):
    config = file_case(tmp_path)
    cycler("run", config)
    for arguments in (["--help"], ["status", tmp_path / "run"], ["run", config]):
        command = [sys.executable, "-X", "importtime", "-m", "cycler_da", *arguments]
        result = subprocess.run(command, capture_output=True, text=True, env={}, cwd="/", check=True)
        assert "pydantic" in result.stderr and "numpy" not in result.stderr
    assert result.stdout == ""


def test_an_interrupted_run_says_how_to_go_on(cycler, tmp_path, monkeypatch):
    monkeypatch.setattr("cycler_da.cli.main.run_experiment", Mock(side_effect=KeyboardInterrupt))
    result = cycler("run", file_case(tmp_path))
    assert result.status == 130 and "run it again" in result.err


def test_a_terminal_gets_a_progress_bar_and_a_pipe_plain_lines(cycler, tmp_path):
    config = suite(tmp_path, cycles={"start": at(0), "count": 2})
    assert "\x1b" not in cycler("run", config, "--until", "2000-01-01T06:00Z").out
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen(
        [sys.executable, "-m", "cycler_da", "run", config], stdout=terminal, env=environment
    ):
        shown = b""
        os.close(terminal)
        while b"complete" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert "━".encode() in shown and b"2/2" in shown
