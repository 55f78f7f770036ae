"""Many pairs of options on cheap models, and a run to confirm each note that a key has no effect."""

import pytest
import xarray as xr

from option_pairs import IDLE, outcome, sample, write_inputs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("pairs"))
    return folder


@pytest.mark.parametrize("case", sample(140, seed=1), ids=str)
def test_a_pair_of_options_runs_or_is_refused(cycler, folder, case):
    assert outcome(cycler, folder, case) in ("works", "refused")


@pytest.mark.parametrize("case", IDLE, ids=str)
def test_a_key_that_is_noted_as_idle_changes_nothing(cycler, folder, case):
    results = []
    for options in (case.options[:-1], case.options):
        assert outcome(cycler, folder, case._replace(options=options)) == "works"
        analysis = xr.load_dataset(max(folder.glob("run/cycles/*/analysis.nc")))
        results.append((analysis, (folder / "run/scores.csv").read_text()))
    xr.testing.assert_equal(results[0][0], results[1][0])
    assert results[0][1] == results[1][1]
