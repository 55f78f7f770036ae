"""The LETKF's skill on the global model, in a small OSSE with every method at its defaults."""

import pytest

import cycler_da

pytestmark = pytest.mark.slow

OSSE = {
    "cycles": {"start": "2000-01-01T00:00Z", "count": 12},
    "nature": {"model": {"truncation": 31, "levels": 8}, "spin_up": "30d", "lag": "8d"},
    "model": {"truncation": 21, "levels": 8},
    "observations": [{"network": name} for name in ("radiosonde", "synop", "ship", "aircraft", "amv")],
}
SCORED = {"height": ("geopotential_height", 50000), "wind": ("eastward_wind", 25000)}
# From docs/results.md: the analysis's RMS errors in m and m/s.
ERRORS = {
    "none": {"height": 81.3, "wind": 8.69},
    "3dvar": {"height": 10.5, "wind": 1.46},
    "letkf": {"height": 15.6, "wind": 2.21},
}
SPREAD_OVER_ERROR = 0.63
MARGIN = 1.05


def settled_scores(method, folder):
    """Return the analysis's global RMS error and spread for each scored field, over the last six cycles."""
    run = cycler_da.run(OSSE, output=folder, settings={"analysis.method": method, "workers": 1})
    assert [alarm for cycle in run for alarm in cycle.summary["alarms"]] == []
    scores = run.scores.query("reference == 'truth' and stage == 'analysis' and region == 'global'")
    means = scores.groupby(["variable", "pressure"]).tail(6).groupby(["variable", "pressure"])
    means = means.mean(numeric_only=True)
    return {name: means.loc[field] for name, field in SCORED.items()}


def test_the_letkf_keeps_its_skill_against_a_free_run_and_3dvar(tmp_path):
    """One test, so that nature is spun up once. With its 20 members the filter is behind 3D-Var."""
    scores = {method: settled_scores(method, tmp_path / method) for method in ERRORS}
    for name in SCORED:
        errors = {method: scores[method][name]["rmse"] for method in ERRORS}
        spread = scores["letkf"][name]["spread"]
        print(
            f"{name}:",
            *(f"{method} {error:.3g}," for method, error in errors.items()),
            f"spread {spread:.3g}",
        )
        for method, error in errors.items():
            assert error < MARGIN * ERRORS[method][name], method
        assert errors["none"] > ERRORS["none"][name] / MARGIN
        assert SPREAD_OVER_ERROR / MARGIN < spread / errors["letkf"] < 1
