"""Other people's programs, which judge the product's files from an environment of their own."""

import json
import subprocess
from pathlib import Path

import pytest

PYTHON = Path(__file__).parents[1] / ".venv/checks/bin/python"


def run_checker(script, *arguments):
    """What the script prints last, as JSON."""
    if not PYTHON.exists():
        pytest.skip("the `checks` extra is not installed; `make test-slow` installs it")
    result = subprocess.run([PYTHON, "-c", script, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout.splitlines()[-1])
