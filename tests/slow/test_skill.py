"""The shipped configs, run as they are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from score_1989 import score
from support import stored

pytestmark = pytest.mark.slow

CONFIGS = Path(__file__).parents[2] / "configs"
# A score may exceed its figure in docs/results.md by this factor, to allow for another machine's rounding.
MARGIN = 1.04
# Height and temperature at 500 hPa, and u and v at 250 hPa.
SCORES_1989 = {
    "4dvar": (27.7, 2.01, 6.13, 5.89),
    "fgat": (28.2, 1.94, 5.98, 6.06),
    "3dvar": (28.2, 1.96, 5.97, 5.98),
}
OSSE_HEIGHT_ERRORS = {"4dvar": 8.80, "fgat": 9.17, "3dvar": 9.33, "none": 92.5}


@pytest.mark.parametrize("method", SCORES_1989)
def test_real_observations_give_a_skilful_forecast(cycler, data, tmp_path, method):
    assert (
        cycler(
            "run", CONFIGS / "global-1989.yaml", "--output", tmp_path, "--set", f"analysis.method={method}"
        ).status
        == 0
    )
    assert cycler("estimate", "innovations", tmp_path, "--output", tmp_path / "split.nc").status == 0
    counts, errors = zip(*score(tmp_path).values(), strict=True)
    print(f"1989, {method}:", *(f"{error:.3g}" for error in errors))
    assert counts == (611, 611, 546, 546)
    np.testing.assert_array_less(errors, MARGIN * np.array(SCORES_1989[method]))
    split = (
        xr.load_dataset(tmp_path / "split.nc")
        .drop_dims("bin")
        .to_dataframe()
        .query("level == 50000")
        .set_index("variable")
    )
    print(split[["count", "background_error", "error", "length_km"]].round(4))
    # The figures are from one method's run, and each method's innovations give a slightly different fit.
    assert split.loc["air_temperature", "error"] == pytest.approx(1.20, rel=0.1)
    assert split.loc["wind", "error"] == pytest.approx(2.6, rel=0.1)


def test_real_size_gives_the_same_bits_split_and_on_two_workers(cycler, data, tmp_path):
    run = (
        "run",
        CONFIGS / "global-1989.yaml",
        "--set",
        "cycles.count=2",
        "--set",
        "analysis.outer_loops=[{iterations: 3}]",
    )
    cycler(*run, "--output", tmp_path / "one", "--workers", 1)
    cycler(*run, "--output", tmp_path / "two", "--workers", 2, "--until", "1989-01-01T06:00Z")
    cycler(*run, "--output", tmp_path / "two", "--workers", 2)
    assert stored(tmp_path / "one") == stored(tmp_path / "two")


def test_the_methods_rank_as_they_should_in_the_osse(cycler, tmp_path):
    wanted = "variable == 'geopotential_height' and pressure == 50000 and region == 'global'"
    errors, early = {}, {}
    for method in OSSE_HEIGHT_ERRORS:
        cycler(
            "run", CONFIGS / "osse.yaml", "--output", tmp_path / method, "--set", f"analysis.method={method}"
        )
        series = pd.read_csv(tmp_path / method / "scores.csv").query(f"stage == 'analysis' and {wanted}").rmse
        errors[method], early[method] = series.iloc[len(series) // 2 :].mean(), series.iloc[:2].to_numpy()
    print("OSSE:", *(f"{method} {error:.2f} m" for method, error in errors.items()))
    for method, error in errors.items():
        assert error < MARGIN * OSSE_HEIGHT_ERRORS[method], method
    assert errors["none"] > OSSE_HEIGHT_ERRORS["none"] / MARGIN
    assert errors["4dvar"] < errors["fgat"]
    assert errors["fgat"] < errors["3dvar"]
    # scripts/score_hybrid.py runs it to its end.
    cycler("run", CONFIGS / "hybrid.yaml", "--output", tmp_path / "hybrid", "--until", "2000-01-01T06:00Z")
    hybrid = pd.read_csv(tmp_path / "hybrid/scores.csv").query(f"stage == 'analysis' and {wanted}")
    gain, spread = hybrid["rmse"] / early["4dvar"], hybrid["spread"] / hybrid["rmse"]
    print(
        "hybrid, two cycles: error over 4D-Var's", *gain.round(3), "and spread over error", *spread.round(3)
    )
    assert gain.max() < 0.9
    assert spread.between(0.5, 2).all()
