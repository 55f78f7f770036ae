"""Every method and small model through `cycler run`, with what each carries from cycle to cycle."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cycler_da.methods.method_options import METHODS
from suites import at, cycles, status, suite
from support import SMALL_OSSE, feedback, stored, write_config

CONFIGS = Path(__file__).parents[2] / "configs"
PLANE = (
    "model.truncation=8",
    "cycles.interval=12h",
    "analysis.outer_loops=[{truncation: 5, iterations: 8}]",
    "background_error.scale=1",
)
CARRIERS = {
    "ekf": ["analysis.method=ekf"],
    "long window": [
        "analysis.method=4dvar",
        "analysis.window.length=18h",
        "analysis.4dvar.model_error={every: 6h}",
    ],
    "all of a long window": [
        "analysis.method=4dvar",
        "analysis.window.length=18h",
        "analysis.window.observations=all",
    ],
    "forcing": ["analysis.method=4dvar", "analysis.4dvar.model_error={form: forcing, scale: 0.01}"],
    "incremental update": ["analysis.incremental_update=true", "analysis.window={slot: 1h, align: centre}"],
}


def call(cycler, command, name, *settings, flags=()):
    return cycler(
        command, CONFIGS / f"{name}.yaml", *(word for own in settings for word in ("--set", own)), *flags
    )


def small(cycler, run, name, count, *settings, flags=()):
    result = call(cycler, "run", name, f"cycles.count={count}", *settings, flags=("--output", run, *flags))
    assert result.status == 0 and not result.err, result.err
    return result


def errors(run, stage="analysis"):
    scores = pd.read_csv(run / "scores.csv").query(
        "reference == 'truth' and region == 'global' and stage == @stage"
    )
    return scores[scores.variable == scores.variable.iloc[0]].rmse.to_numpy()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "error"), [("lorenz63", 2**0.5), ("lorenz96", 1)])
def test_each_method_beats_the_observations_on_lorenzs_models(name, error, method, tmp_path, cycler):
    shown = small(cycler, tmp_path, name, 90, f"analysis.method={method}").out
    found = errors(tmp_path)
    assert found.size == 90 and "truth" in shown
    assert found[40:].mean() > 3 if method == "none" else found[40:].mean() < 0.9 * error


@pytest.mark.parametrize("method", ["4dvar", "ekf", "oi", "barnes"])
def test_on_the_plane_the_truth_is_found_from_another_flow(method, tmp_path, cycler):
    small(cycler, tmp_path, "barotropic", 4, f"analysis.method={method}", *PLANE[:2])
    assert errors(tmp_path)[-1] < 0.3 * errors(tmp_path, "background")[0]


@pytest.mark.parametrize("name", CARRIERS)
def test_a_restart_and_sparse_storing_give_the_same_bits(name, tmp_path, cycler):
    whole, broken, sparse = (tmp_path / own for own in ("whole", "broken", "sparse"))
    small(cycler, whole, "lorenz96", 6, "cycles.store_every=1", *CARRIERS[name])
    small(
        cycler,
        broken,
        "lorenz96",
        6,
        "cycles.store_every=1",
        *CARRIERS[name],
        flags=("--until", "2000-01-01T12:00Z"),
    )
    small(cycler, broken, "lorenz96", 6, "cycles.store_every=1", *CARRIERS[name])
    small(cycler, sparse, "lorenz96", 6, "cycles.store_every=4", *CARRIERS[name])
    assert stored(broken) == stored(whole) and stored(sparse)[2] == stored(whole)[2]
    assert stored(sparse)[0].items() < stored(whole)[0].items()
    assert cycles(sparse) == ["01T18", "02T06"] and status(cycler, sparse)["completed"] == 6
    assert any(
        name.startswith("carried") for name in xr.load_dataset(whole / "cycles/20000102T0600Z/restart.nc")
    )
    assert (
        call(cycler, "check", "lorenz96", *CARRIERS[name], flags=["--adjoints", "--no-estimate"]).status == 0
    )


def test_a_model_that_restarts_from_its_grids_can_store_sparsely_too(tmp_path, cycler):
    config = suite(tmp_path, cycles={"start": at(0), "count": 4})
    for name, every in (("whole", 1), ("sparse", 3)):
        assert (
            cycler("run", config, "--output", tmp_path / name, "--set", f"cycles.store_every={every}").status
            == 0
        )
    whole, sparse = stored(tmp_path / "whole"), stored(tmp_path / "sparse")
    assert sparse[2] == whole[2] and len(sparse[1]) == 2 and sparse[0].items() < whole[0].items()
    assert not (tmp_path / "sparse/.passing").exists()


def test_a_long_window_uses_each_report_once_or_else_the_same_reports_again(tmp_path, cycler):
    for name in ("long window", "all of a long window"):
        small(cycler, tmp_path / name, "lorenz96", 4, "cycles.store_every=1", *CARRIERS[name])
    times = ("20000101T0600Z", "20000101T1200Z", "20000101T1800Z")
    new = pd.concat([feedback(tmp_path / "long window", time) for time in times])
    again = feedback(tmp_path / "all of a long window", times[-1])
    assert len(new) == 120 and np.array_equal(again[["time", "value"]], new[["time", "value"]])


def test_a_constant_forcing_learns_the_models_error(tmp_path, cycler):
    """F is 2 too small, which in 0.05 of the model's time loses 0.1."""
    wrong = (
        "analysis.method=4dvar",
        "model.forcing=6",
        "nature.model={kind: lorenz96}",
        "nature.spin_up=30d",
    )
    weak = "analysis.4dvar.model_error={form: forcing, scale: 0.025, climate_share: 0, memory: %s}"
    strong = call(
        cycler, "run", "lorenz96", "cycles.count=150", *wrong, flags=("--output", tmp_path / "strong")
    )
    assert strong.status == 0 and "alarm (cost)" in strong.err
    learnt = []
    for memory in (0, 1):
        small(
            cycler, run := tmp_path / f"weak{memory}", "lorenz96", 150 if memory else 2, *wrong, weak % memory
        )
        learnt.append(xr.load_dataset(max(run.glob("cycles/*/restart.nc"))).carried_forcing.mean())
    assert learnt == [0, pytest.approx(0.1, rel=0.25)]
    assert errors(run)[80:].mean() < 0.9 * errors(tmp_path / "strong")[80:].mean()


def test_an_incremental_update_quietens_the_forecast_as_the_digital_filter_does(tmp_path, cycler):
    config, noise, found = (
        write_config(tmp_path, SMALL_OSSE | {"cycles": {"start": at(0), "count": 3}}),
        {},
        {},
    )
    unfiltered = "model.initialisation.analyses=none"
    for name, settings in {
        "none": unfiltered,
        "filter": "seed=0",
        "update": "analysis.incremental_update=true",
    }.items():
        assert cycler("run", config, "--output", tmp_path / name, "--set", settings).status == 0
        summary = json.loads((tmp_path / name / "cycles/20000101T1800Z/summary.json").read_text())
        noise[name], found[name] = (
            summary["surface_pressure_tendency"]["background"],
            errors(tmp_path / name)[-1],
        )
    assert max(noise["filter"], noise["update"]) < 0.9 * noise["none"]
    assert found["update"] == pytest.approx(found["filter"], rel=0.1)


def test_a_small_model_forecasts_starts_from_files_and_runs_and_is_reported(tmp_path, cycler):
    run = tmp_path / "run"
    small(cycler, run, "barotropic", 4, *PLANE, "cycles.store_every=1", "forecasts={length: 24h, every: 24h}")
    scores = pd.read_csv(run / "scores.csv").query("stage == 'forecast'")
    assert set(scores.reference) == {"truth", "analysis", "observations"} and set(scores.region) == {"global"}
    assert cycler("diagnose", "variance", run, "--samples", 3).status == 0
    assert cycler("diagnose", "impact", run).status == 0
    probe = ("--variable", "vorticity", "--latitude", 0, "--longitude", 30)
    assert cycler("diagnose", "single", run, *probe, "--output", tmp_path / "single").status == 0
    assert cycler("report", run, "--figures", tmp_path / "figures").status == 0
    assert {"scores", "error-spectra", "background-increment-and-analysis", "analysis-error"} < {
        path.stem for path in (tmp_path / "figures").iterdir()
    }
    first = run / "cycles/20000101T0000Z"
    later = (*PLANE, "cycles.start=2000-01-01T12:00Z", "nature.start=1999-12-31T12:00Z")
    for name, initial in {"file": f"{{file: {first / 'analysis.nc'}}}", "warm": f"{{run: {run}}}"}.items():
        small(cycler, tmp_path / name, "barotropic", 1, *later, f"initial={initial}")
        assert errors(tmp_path / name) == pytest.approx(errors(run)[1:2], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("osse", ["analysis.method=kf"], "68,640 unknowns"),
        ("lorenz96", ["analysis.method=ekf", "model.size=1000000"], "1,000,000 unknowns is 8,000.0 GB"),
        ("lorenz96", ["analysis.method=oi", "model.size=1000000"], "too large"),
        ("lorenz96", ["analysis.constraints.balance={}"], "no gravity waves"),
        ("lorenz96", ["observations=[{network: radiosonde}]"], "a small model has `grid`"),
        ("lorenz96", ["observations.0.variables=vorticity"], "lorenz96 has no 'vorticity'"),
        ("lorenz96", ["nature.model.kind=lorenz63"], "make them the same"),
        ("lorenz96", ["nature.model={kind: lorenz96, size: 41}"], "nature.model.size"),
        ("lorenz96", ["analysis.window={length: 2d, align: centre}"], "align: end"),
        (
            "lorenz96",
            ["analysis.window.length=2d", "analysis.incremental_update=true"],
            "at most cycles.interval",
        ),
        ("lorenz96", ["analysis.4dvar.model_error.every=5h"], "whole slots"),
        ("lorenz96", ["analysis.ekf.model_error.scale=auto"], "a number for its scale"),
        ("lorenz96", ["analysis.cressman.radius_km=3"], "did you mean 'radii_km'"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused_at_check_with_the_reason(name, settings, words, cycler):
    result = call(cycler, "check", name, *settings)
    assert result.status == 2 and words in result.err


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        *(("lorenz63", f"model.{own}") for own in ("sigma=9", "rho=25", "beta=2", "time_unit=2d")),
        *(
            ("lorenz96", own)
            for own in ("nature.seed=1", "observations.0.stride=3", "observations.0.every=3h")
        ),
        ("lorenz96", "analysis.polynomial.sites=1"),
        ("lorenz96", "analysis.polynomial.background_error={scale: 1, climate_share: 0.4}"),
    ],
)
def test_each_further_option_has_an_effect(name, setting, tmp_path, cycler):
    usual = (
        "analysis.method=polynomial",
        "analysis.polynomial.radii_km=3000",
        "analysis.polynomial.degree=1",
    )
    for run, more in (("usual", ()), ("other", (setting,))):
        small(cycler, tmp_path / run, name, 1, *usual, *more)
    assert errors(tmp_path / "usual") != errors(tmp_path / "other")


def test_the_grid_network_observes_the_global_model_too(tmp_path, cycler):
    network = {"network": "grid", "stride": 4, "variables": "air_temperature", "levels_hpa": [500, 300]}
    config = write_config(
        tmp_path, SMALL_OSSE | {"observations": [network], "cycles": {"start": at(0), "count": 1}}
    )
    assert cycler("run", config, "--set", "analysis.method=barnes").status == 0
    rows = feedback(tmp_path / "run")
    assert len(rows) == 2 * 5 * 10 and (rows.status == "used").mean() > 0.9
