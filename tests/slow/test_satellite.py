"""The moist model over a year, and the first day of configs/satellite.yaml."""

import json
from pathlib import Path

import numpy as np
import pytest

from climate import climate
from cycler_da.models.primitive.physics.options import SCHEMES
from cycler_da.observations.operators.registry import observables
from score_satellite import IMPOSED, VARIANTS, errors, recovered

pytestmark = pytest.mark.slow

CONFIG = Path(__file__).parents[2] / "configs/satellite.yaml"
# From docs/results.md: u, v, T, ln ps, q and ozone.
TANGENT_ERRORS = {
    "outer loop 2": (0.263, 0.262, 0.344, 0.172, 0.476, 0.085),
    "all": (0.215, 0.217, 0.290, 0.127, 0.399, 0.084),
}


def test_a_year_with_all_the_physics_has_the_earths_climate():
    """The limits are the Earth's, and wide: a year is chaotic, and docs/results.md has one at T31."""
    found = climate(21)
    print("a year at T21:", *(f"{name} {figure:.3g};" for name, figure in found.items()))
    assert abs(found["mass change"]) < 1e-3
    assert 2 < found["global rain"] < 3.5
    assert 4 < found["tropical rain"] < 12
    assert abs(found["tropical rain, latitude"]) < 12
    for half in ("northern", "southern"):
        assert 20 < found[f"{half} jet"] < 45
        assert 22 < abs(found[f"{half} jet, latitude"]) < 50
        assert 7 < found[f"{half} eddies"] < 20
        assert 22 < abs(found[f"{half} eddies, latitude"]) < 60


def test_the_satellite_osse(cycler, tmp_path):
    """One test, so that nature is spun up once. scripts/score_satellite.py runs it to its end."""
    report = json.loads(cycler("check", CONFIG, "--adjoints", "--linearity", "--no-estimate", "--json").out)
    wanted = {f"H {name}" for name in observables()} | {f"physics {name}" for name in SCHEMES[2:]}
    assert report["ok"]
    assert wanted <= {operator["name"] for operator in report["operators"]}
    tangents = report["linearity"]["tangent_errors"]
    print("tangent errors:", {name: tangents[name] for name in TANGENT_ERRORS})
    for name, measured in TANGENT_ERRORS.items():
        # Sixty days of spin-up are chaotic, so another machine linearises about other weather.
        np.testing.assert_array_less(list(tangents[name].values()), 1.1 * np.array(measured))
        assert all(tangents[name][field] < error for field, error in tangents["adiabatic"].items())
    found = {}
    for name in ("all", "no radiances", "neither"):
        settings = (f"--set={setting}" for setting in ("cycles.count=4", *VARIANTS[name]))
        assert cycler("run", CONFIG, "--output", tmp_path / name, *settings).status == 0
        found[name] = errors(tmp_path / name)
    print("satellite OSSE:", found, recovered(tmp_path / "all"))
    assert found["all"][0] < 0.75 * found["no radiances"][0]
    assert found["no radiances"][1] < found["neither"][1]
    assert recovered(tmp_path / "all") == pytest.approx([bias for *_, bias in IMPOSED], rel=0.1)
