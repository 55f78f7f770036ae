"""The small models against published scores, for one seed; and Jc on real observations."""

import json
from pathlib import Path

import pytest

import score_lorenz

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", score_lorenz.CASES, ids=lambda case: f"{case.config} {case.settings}")
def test_the_shipped_lorenz_configs_reach_their_limits(case):
    print(f"{case.config}, {case.settings}: {(error := score_lorenz.score(case, 0)):.3f}")
    assert error <= case.limit


def test_jc_lowers_the_tendency_of_surface_pressure_after_a_real_analysis(data, tmp_path, cycler):
    config, found = Path(__file__).parents[2] / "configs/global-1989.yaml", []
    short = ("--until", "1989-01-01T06:00Z")
    for name, constraints in {"free": "{}", "held": "{digital_filter: {}}"}.items():
        run = tmp_path / name
        assert (
            cycler(
                "run", config, "--output", run, *short, "--set", f"analysis.constraints={constraints}"
            ).status
            == 0
        )
        summary = json.loads((run / "cycles/19890101T0600Z/summary.json").read_text())
        found.append(108 * summary["surface_pressure_tendency"]["analysis"])
    print(f"1989, first analysis: {found[0]:.2f} hPa in 3 h, and with Jc {found[1]:.2f}")
    assert found[1] < 0.85 * found[0]
