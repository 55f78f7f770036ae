"""The small models against published scores, for one seed; and Jc on real observations."""

import json
from pathlib import Path

import pytest

import score_lorenz

pytestmark = pytest.mark.slow

# 3 to 5 % over the worst seed in docs/results.md, because in a chaotic model another machine's rounding can
# act as another seed. Each case's `limit`, which is near the published score, holds too.
LIMITS = {
    ("lorenz96", "analysis.method=3dvar"): 0.41,
    ("lorenz96", "analysis.method=ekf"): 0.217,
    ("lorenz96", "analysis.method=enkf"): 0.229,
    ("lorenz96", "analysis.method=letkf"): 0.227,
    ("lorenz63", "analysis.method=3dvar"): 1.08,
    ("lorenz63", "analysis.method=ekf"): 0.88,
    ("lorenz96", "analysis.method=4dvar cycles.interval=24h"): 0.47,
    ("long-window", "analysis.method=4dvar"): 0.352,
}


@pytest.mark.parametrize("case", score_lorenz.CASES, ids=lambda case: f"{case.config} {case.settings}")
def test_the_shipped_lorenz_configs_reach_their_limits(case):
    print(f"{case.config}, {case.settings}: {(error := score_lorenz.score(case, 0)):.3f}")
    assert error <= case.limit
    assert error <= LIMITS[case.config, case.settings]


def test_jc_lowers_the_tendency_of_surface_pressure_after_a_real_analysis(data, tmp_path, cycler):
    config = Path(__file__).parents[2] / "configs/global-1989.yaml"
    tendencies = []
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
        tendencies.append(108 * summary["surface_pressure_tendency"]["analysis"])
    print(f"1989, first analysis: {tendencies[0]:.2f} hPa in 3 h, and with Jc {tendencies[1]:.2f}")
    assert tendencies[1] < 0.78 * tendencies[0]  # Measured: 2.94 of 3.93, or 0.75.
