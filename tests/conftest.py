import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import hypothesis
import numpy as np
import pytest

from cycler_da.cli.main import main
from cycler_da.core.compute.chunks import workers

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session", autouse=True)
def _private_machine(tmp_path_factory):
    """One BLAS thread, as in a run, and a nature cache that is not the user's."""
    with pytest.MonkeyPatch.context() as patch, workers(1):
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("CYCLER_DATA"):
        pytest.skip("CYCLER_DATA is unset, so there is no real data to test on")
    return Path(os.environ["CYCLER_DATA"])


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def cycler(monkeypatch, capsys):
    """Runs the command in this process, which saves loading the libraries each time."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["cycler", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        return Result(ending.value.code or 0, *capsys.readouterr())

    handler = signal.getsignal(signal.SIGTERM)
    yield command
    signal.signal(signal.SIGTERM, handler)
