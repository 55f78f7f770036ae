"""Two options together either run, or are refused by both `check` and `run`. tests/slow has more."""

import json

import pytest

from option_pairs import Case, outcome, sample, write_inputs

_BIAS = "bias_correction.types.TYPE={}"
KNOWN = {
    Case("lorenz96", "3dvar", (_BIAS,)): "works",
    Case("lorenz63", "letkf", (_BIAS,)): "works",
    Case("barotropic", "fgat", ("bias_correction.types.TYPE={predictors: column_water}",)): "works",
    # One coefficient in all.
    Case(
        "files", "3dvar", ("bias_correction.types.TYPE={predictors: constant, variables: VARIABLE}",)
    ): "works",
    Case("lorenz96", "3dvar", ("retrieval.types=TYPE",)): "refused",
    Case("python", "3dvar", ("retrieval.types=TYPE",)): "refused",
    Case("python", "3dvar", ("background_error.transforms={eastward_wind: log}",)): "refused",
    Case("barotropic", "3dvar", ("HYBRID={members: 3, truncation: 5}",)): "works",
    Case("python", "cressman", ()): "works",  # Its state has only one component of the wind.
    Case("python", "polynomial", ()): "works",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("pairs"))
    return folder


@pytest.mark.parametrize("case", KNOWN, ids=str)
def test_an_awkward_combination(cycler, folder, case):
    assert outcome(cycler, folder, case) == KNOWN[case]


@pytest.mark.parametrize("case", sample(12, seed=0), ids=str)
def test_a_pair_of_options_runs_or_is_refused(cycler, folder, case):
    assert outcome(cycler, folder, case) in ("works", "refused")


def test_a_constant_bias_is_found_on_a_small_model(cycler, folder):
    biased = "observations.1={network: grid, type: biased, error: {x: 1}, bias: {x: 2}}"
    options = (
        biased,
        "bias_correction.types.biased.predictors=constant",
        "cycles={start: 2000010106, count: 60}",
    )
    case = Case("lorenz96", "3dvar", (*options, "cycles.store_every=60", "model.size=40"))
    assert outcome(cycler, folder, case) == "works"
    (summary,) = folder.glob("run/cycles/*/summary.json")
    (group,) = json.loads(summary.read_text())["bias_correction"]
    assert group["coefficients"]["constant"] == pytest.approx(2, abs=0.2)
