"""Models and operators in JAX, which run in the checkers' environment."""

from pathlib import Path

import pytest

from checkers import run_checker

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
DINOSAUR = """
import json, pathlib, sys
import cycler_da
from cycler_da.cycling.check import check
from cycler_da.config.config_file import read_config

config, folder = map(pathlib.Path, sys.argv[1:])
errors = {}
for method in ("4dvar", "none"):
    settings = {"analysis.method": method, "cycles.count": 4}
    run = cycler_da.run(config, output=folder / method, settings=settings)
    rows = run.scores.query("reference == 'truth' and region == 'global' and pressure == 50000")
    errors[method] = rows.query("variable == 'geopotential_height' and stage == 'analysis'").rmse.tolist()
print(json.dumps({"errors": errors, "operators": check(read_config(config), True)["operators"]}))
"""
OPERATOR = """
import json, pathlib, sys
import pandas as pd, xarray as xr
import cycler_da

example, folder = map(pathlib.Path, sys.argv[1:])
(folder / "mine.py").write_text(
    "import jax.numpy as jnp\\n"
    "def glow(inputs): return jnp.log(inputs['air_temperature'])\\n"
    "glow.inputs = ['air_temperature']\\n"
)
row = dict(time="2024-01-15T12:00", latitude=50, longitude=0, pressure=5e4, variable="glow", value=5.51)
operator = {"object": f"{folder}/mine.py:glow", "jax": True, "error": 1e-4}
config = {"observation_operators": {"glow": operator}, "quality_control": "off"}
result = cycler_da.analyse(example, pd.DataFrame([row]), config=config)
print(json.dumps(result.analysis.t.sel(level=500, lat=50, lon=0).item()))
"""


def test_dinosaur_cycles_with_4dvar(tmp_path):
    result = run_checker(DINOSAUR, ROOT / "configs/dinosaur.yaml", tmp_path)
    print(result)
    assert result["errors"]["4dvar"][-1] < 0.5 * result["errors"]["none"][-1]
    assert all(operator["passed"] for operator in result["operators"])
    assert any(operator["name"].startswith("M") for operator in result["operators"])


def test_an_operator_in_jax_is_fitted(tmp_path):
    assert run_checker(OPERATOR, ROOT / "data/example/forecast.nc", tmp_path) == pytest.approx(
        247.151, abs=0.02
    )
