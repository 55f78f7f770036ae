"""The diagnostics at a real OSSE's size."""

from pathlib import Path

import pandas as pd
import pytest

from support import write_config

pytestmark = pytest.mark.slow

CONFIGS = Path(__file__).parents[2] / "configs"
TRUE = {"air_temperature": 1.2, "wind": 2.5}


@pytest.mark.parametrize("factor", [2, 0.5])
def test_iterating_desrozierss_estimate_recovers_the_true_error(cycler, tmp_path, factor):
    model = {"truncation": 21, "levels": 8}
    base = {
        "cycles": {"start": "2000-01-01T00:00Z", "count": 8},
        "model": model,
        "nature": {"model": model},
        "observations": [{"network": name, "error": TRUE} for name in ("radiosonde", "aircraft", "amv")],
        "analysis": {"method": "fgat"},
    }
    wrong = {
        name: {key: factor * error for key, error in TRUE.items()}
        for name in ("radiosonde", "aircraft", "amv")
    }
    config, history = write_config(tmp_path, base | {"observation_errors": wrong}), []
    for turn in range(3):
        run = tmp_path / f"run{turn}"
        assert cycler("run", config, "--output", run).status == 0
        assert cycler("diagnose", "departures", run).status == 0
        table = pd.read_csv(run / "diagnostics/departures.csv").query(
            "pressure != pressure and variable.str.contains('wind|temp')"
        )
        history.append(table.estimated_error / [TRUE.get(name, TRUE["wind"]) for name in table.variable])
        config = write_config(
            tmp_path,
            {"extends": ["config.yaml", f"run{turn}/diagnostics/observation_errors.yaml"]},
            "next.yaml",
        )
    print(
        f"assumed {factor} times the truth; estimated:",
        *(f"{ratios.min():.3f} to {ratios.max():.3f}," for ratios in history),
    )
    assert len(history[-1]) == 8
    assert (history[-1] - 1).abs().max() < 0.05  # Measured: 0.985 to 1.011.


def test_the_impacts_of_the_default_osse_add_up(cycler, tmp_path):
    assert cycler("run", CONFIGS / "osse.yaml", "--output", tmp_path, "--set", "cycles.count=4").status == 0
    assert cycler("diagnose", "impact", tmp_path, "--last", 2).status == 0
    table = pd.read_csv(tmp_path / "diagnostics/impact_by_cycle.csv")
    print(
        "summed impacts over the actual change:",
        *(table.summed_impact / table.actual_change).round(3),
    )
    # Measured: 0.985 and 0.988 of the actual change.
    assert table.summed_impact.tolist() == pytest.approx(table.actual_change.tolist(), rel=0.05)
