"""The shipped configs, run as they are."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from score_1989 import score
from support import stored

pytestmark = pytest.mark.slow

CONFIGS = Path(__file__).parents[2] / "configs"
# The four scores of an untuned 3D-Var, and of each station's own last report.
REFERENCE, PERSISTENCE = (54.1, 2.20, 7.19, 7.10), (56.6, 3.08, 9.59, 10.57)


@pytest.mark.parametrize(
    ("method", "limits"), [("4dvar", REFERENCE), ("fgat", PERSISTENCE), ("3dvar", PERSISTENCE)]
)
def test_real_observations_give_a_skilful_forecast(cycler, data, tmp_path, method, limits):
    assert (
        cycler(
            "run", CONFIGS / "global-1989.yaml", "--output", tmp_path, "--set", f"analysis.method={method}"
        ).status
        == 0
    )
    assert cycler("estimate", "innovations", tmp_path, "--output", tmp_path / "split.nc").status == 0
    counts, errors = zip(*score(tmp_path).values(), strict=True)
    print(f"1989, {method}:", *(f"{error:.3g}" for error in errors))
    assert counts == (611, 611, 546, 546) and all(
        error <= limit for error, limit in zip(errors, limits, strict=True)
    )
    split = (
        xr.load_dataset(tmp_path / "split.nc")
        .drop_dims("bin")
        .to_dataframe()
        .query("level == 50000")
        .set_index("variable")
    )
    print(split[["count", "background_error", "error", "length_km"]].round(4))
    # Radiosondes' errors at 500 hPa are known to be near 1 K and 3 m/s.
    assert 0.5 < split.loc["air_temperature", "error"] < 1.5 and 1.5 < split.loc["wind", "error"] < 4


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
    for method in ("4dvar", "fgat", "3dvar", "none"):
        cycler(
            "run", CONFIGS / "osse.yaml", "--output", tmp_path / method, "--set", f"analysis.method={method}"
        )
        series = pd.read_csv(tmp_path / method / "scores.csv").query(f"stage == 'analysis' and {wanted}").rmse
        errors[method], early[method] = series.iloc[len(series) // 2 :].mean(), series.iloc[:2].to_numpy()
    assert errors["4dvar"] < errors["fgat"] < errors["3dvar"] < 0.35 * errors["none"]
    # scripts/score_hybrid.py runs it to its end.
    cycler("run", CONFIGS / "hybrid.yaml", "--output", tmp_path / "hybrid", "--until", "2000-01-01T06:00Z")
    print("OSSE:", *(f"{method} {error:.2f} m" for method, error in errors.items()))
    hybrid = pd.read_csv(tmp_path / "hybrid/scores.csv").query(f"stage == 'analysis' and {wanted}")
    assert (hybrid["rmse"] < 0.9 * early["4dvar"]).all() and hybrid["spread"].div(hybrid["rmse"]).between(
        0.5, 2
    ).all()
