"""Runs that each earlier release stopped halfway go on, with their own configs and no option.

scripts/store_halfway_runs.py stores them.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from cycler_da.config import upgrades
from cycler_da.config.config_file import read_config
from cycler_da.config.upgrades import ChangedDefault
from suites import cycles

ARCHIVES = sorted((Path(__file__).parents[1] / "stored").glob("halfway-*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def root(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path, filter="data")
    for path in (*tmp_path.glob("*/config.yaml"), *tmp_path.rglob("*.json")):
        path.write_text(path.read_text().replace("ROOT", str(tmp_path)))
    return tmp_path


@pytest.mark.parametrize("name", ["plain", "hybrid", "python"])
def test_it_goes_on_to_the_scores_that_its_release_gave(cycler, root, name):
    assert cycler("run", root / f"{name}.yaml", "--quiet") == (0, "", "") and len(cycles(root / name)) == 4
    scores, expected = pd.read_csv(root / name / "scores.csv"), pd.read_csv(root / f"{name}.csv")
    pd.testing.assert_series_equal(scores["rmse"], expected["rmse"], rtol=1e-3, atol=1e-8)
    log = (root / name / "run.log").read_text()
    assert log.count("a new default") == len(upgrades.CHANGED_DEFAULTS) and "source_check" in log
    assert cycler("run", root / f"{name}.yaml", "--set", "cycles.count=5").status == 0
    assert (root / name / "run.log").read_text().count("a new default") == log.count("a new default")


def test_a_change_that_is_the_users_own_is_still_refused(cycler, root):
    result = cycler("run", root / "python.yaml", "--set", "background_error.scale=2")
    assert result.status == 2 and "background_error.scale: auto, not 2" in result.err


def test_a_model_keeps_its_releases_defaults_and_other_keys_take_the_new(cycler, root, monkeypatch):
    """As if the first release's defaults had been those that are written into its stored config here."""
    changed = [
        ChangedDefault("0.2.0", "model.diffusion.order", 4, "sharper"),
        ChangedDefault("0.2.0", "quality_control.station_height", 300.0, "more stations"),
    ]
    monkeypatch.setattr(upgrades, "CHANGED_DEFAULTS", changed)
    for path in (root / "plain/config.yaml", *root.glob("plain/cycles/*/provenance.json")):
        text = path.read_text().replace("order: 8", "order: 4", 1).replace('"order": 8', '"order": 4', 1)
        path.write_text(text.replace("station_height: 400.0", "station_height: 300.0"))
    for count in (3, 4):
        assert cycler("run", root / "plain.yaml", "--set", f"cycles.count={count}").status == 0
        stored = read_config(root / "plain/config.yaml")
        assert (stored.model.diffusion.order, stored.quality_control.station_height) == (4, 400)
        (root / "plain/state.json").unlink()  # The cycles too record which release started the run.
    assert "quality_control.station_height (more stations)" in (root / "plain/run.log").read_text()
    assert read_config(root / "plain.yaml", output=root / "new").model.diffusion.order == 8


def test_its_bias_coefficients_and_members_go_on(cycler, root):
    cycler("run", root / "hybrid.yaml")
    before, after = (xr.load_dataset(path) for path in sorted(root.glob("hybrid/cycles/*/restart.nc"))[1:3])
    assert before.carried_members.shape == after.carried_members.shape
    assert set(before.carried_bias_groups.values) <= set(after.carried_bias_groups.values)
    assert "a new one is made" not in (root / "hybrid/run.log").read_text()
