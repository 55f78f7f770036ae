"""Independent parts work together: transforms, estimated and hybrid Bs, OI, IAU, long windows and Jc."""

from pathlib import Path

import numpy as np
import pytest

import cycler_da
from backgrounds import lat_lon, reports
from cycler_da.config.config_file import read_config
from cycler_da.covariance.estimated.statistics_file import statistics_dataset
from known_errors import calibrated, default_errors, gridded_draws
from suites import at, suite
from support import SMALL_OSSE, assimilate, scattered, stored, weather, with_innovations

CONFIGS = Path(__file__).parents[2] / "configs"
LOOPS = {"outer_loops": [{"iterations": 60, "tolerance": 1e-8}]}


@pytest.fixture(scope="module")
def statistics(tmp_path_factory):
    model, state = weather()
    samples = gridded_draws(default_errors(model.space, state).covariance({}), model.space, 30)
    statistics_dataset(calibrated(model.space, samples), "ensemble").to_netcdf(
        path := tmp_path_factory.mktemp("b") / "b.nc"
    )
    return str(path)


def increments(table, analysis, **background_error):
    options = {
        "quality_control": "off",
        "thinning": "off",
        "background_error": {"scale": 1} | background_error,
    }
    feedback = assimilate(table, analysis=LOOPS | analysis, **options).feedback
    return feedback.analysis - feedback.background


def humidities(innovation):
    table = scattered(12, ["specific_humidity"]).replace(pressure=70000, latitude=np.linspace(-30, 30, 12))
    return with_innovations(table.replace(error=3e-4), innovation, (), "3dvar")


@pytest.mark.parametrize("method", ["3dvar", "4denvar"])
def test_a_hybrid_with_transforms_is_the_static_analysis_when_the_members_have_no_weight(method):
    table, transforms = humidities(-5e-4), {"specific_humidity": "log"}
    section = "hybrid" if method == "3dvar" else method
    static = increments(table, {"method": "fgat"}, transforms=transforms)
    found = {
        weight: increments(
            table,
            {"method": method.replace("3dvar", "fgat"), section: {"ensemble_weight": weight}},
            transforms=transforms,
        )
        for weight in (0, 0.5)
    }
    assert found[0] == pytest.approx(static, rel=1e-6)
    assert -5e-4 < found[0.5].mean() < 0
    assert found[0.5] != pytest.approx(static, rel=1e-3)


def test_relative_humidity_as_the_control_keeps_an_estimated_bs_errors(statistics):
    table = humidities(1e-5)
    plain = increments(table, {}, statistics=statistics)
    relative = increments(
        table, {}, statistics=statistics, transforms={"specific_humidity": "relative_humidity"}
    )
    assert relative.mean() == pytest.approx(plain.mean(), rel=0.1)


@pytest.mark.parametrize("is_estimated", [False, True])
def test_oi_with_more_values_than_one_solve_takes_is_still_3dvar(statistics, is_estimated):
    table = scattered(120, ["air_temperature", "eastward_wind", "northward_wind"]).replace(error=1)
    table = with_innovations(table, 1e-3 * np.random.default_rng(0).standard_normal(120), (), "3dvar")
    b = {"statistics": statistics} if is_estimated else {}
    exact = increments(table, {}, **b)
    found = increments(table, {"method": "oi", "oi": {"values": 20}}, **b)
    assert np.linalg.norm(found - exact) < 0.005 * np.linalg.norm(exact)


def test_oi_on_a_dense_regional_network_is_within_a_percent_of_the_direct_solve(random):
    field = lat_lon(np.arange(40, 52, 0.25), np.arange(0, 12, 0.25))[["t"]].sel(level=[500])
    table = reports(random.uniform(40, 51, 400), random.uniform(0, 11, 400), error=0.3)
    table["value"] += np.sin(table.latitude) + 0.3 * random.standard_normal(400)
    settings = {"quality_control": "off", "background_error.scale": 1, "analysis.oi.variance": False}
    exact, found = (
        cycler_da.analyse(
            field, table, method="oi", settings=settings | {"analysis.oi.values": count}
        ).analysis.t
        - field.t
        for count in (400, 100)
    )
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)


def lorenz_error(run, discard):
    scores = run.scores.query("reference == 'truth' and stage == 'analysis'")
    return scores.rmse.to_numpy()[discard:].mean()


def test_a_filter_with_iau_keeps_track_and_restarts_exactly(tmp_path):
    window = {"align": "centre", "include": "start", "slot": "1h"}
    settings = {
        "analysis.method": "letkf",
        "analysis.window": window,
        "analysis.iau": True,
        "cycles.count": 80,
    }
    config = CONFIGS / "lorenz96.yaml"
    whole = cycler_da.run(config, output=tmp_path / "whole", settings=settings)
    plain = cycler_da.run(config, output=tmp_path / "plain", settings=settings | {"analysis.iau": False})
    assert lorenz_error(whole, 20) == pytest.approx(lorenz_error(plain, 20), rel=0.2)
    assert lorenz_error(whole, 20) != lorenz_error(plain, 20)
    cycler_da.run(config, output=tmp_path / "split", settings=settings, until="2000-01-03T00:00Z")
    assert lorenz_error(
        cycler_da.run(config, output=tmp_path / "split", settings=settings), 0
    ) == lorenz_error(whole, 0)


@pytest.mark.parametrize("analysis", [{"method": "fgat"}, {"method": "letkf", "letkf": {"members": 3}}])
def test_iau_needs_no_adjoint_of_a_python_model(tmp_path, analysis):
    (tmp_path / "still.py").write_text("def forecast(fields, seconds):\n    return {'t': fields['t'] + 0}\n")
    model = {"kind": "python", "object": "still.py:forecast"}
    run = cycler_da.run(
        suite(tmp_path, cycles={"start": at(0), "count": 2}, model=model, analysis=analysis | {"iau": True})
    )
    assert np.abs(run[0].analysis.t - run[0].background.t).max() > 0.01
    np.testing.assert_allclose(run[1].background.t.values, run[0].analysis.t.values, atol=1e-4)


@pytest.mark.parametrize("observations", ["all", "new"])
@pytest.mark.slow
def test_a_hybrid_in_a_long_window_beats_the_static_b(tmp_path, observations):
    settings = {"cycles.count": 100, "analysis.method": "4dvar", "analysis.window.length": "18h"}
    settings |= {"analysis.window.observations": observations, "background_error.scale": 0.07}
    hybrid = {"analysis.hybrid": {"members": 12, "ensemble_weight": 0.9, "inflation": 1.04}}
    static, blended = (
        cycler_da.run(CONFIGS / "lorenz96.yaml", output=tmp_path / name, settings=settings | more)
        for name, more in (("static", {}), ("hybrid", hybrid))
    )
    assert lorenz_error(blended, 30) < 0.9 * lorenz_error(static, 30)
    cycler_da.run(
        CONFIGS / "lorenz96.yaml",
        output=tmp_path / "split",
        settings=settings | hybrid,
        until="2000-01-03T00:00Z",
    )
    assert lorenz_error(
        cycler_da.run(CONFIGS / "lorenz96.yaml", output=tmp_path / "split", settings=settings | hybrid), 0
    ) == lorenz_error(blended, 0)


def test_jc_acts_on_the_members_own_evolution_in_4denvar(tmp_path):
    settings = {"cycles.count": 1, "analysis.method": "4denvar", "analysis.4denvar.members": 4}
    jc = {}
    for weight in (1e-6, 300):
        more = {"analysis.constraints.digital_filter.weight": weight}
        run = cycler_da.run(SMALL_OSSE, output=tmp_path / str(weight), settings=settings | more)
        jc[weight] = run[0].summary["outer_loops"][0]["jc"][-1] / weight
    assert 0 < jc[300] < 0.8 * jc[1e-6]


def test_the_usual_abbreviations_are_second_spellings(tmp_path):
    for name, inflation in (
        ("long", {"relax_spread": 0.5, "relax_perturbations": 0.2}),
        ("short", {"rtps": 0.5, "rtpp": 0.2}),
    ):
        settings = {"cycles.count": 2, "analysis.method": "letkf", "analysis.letkf.inflation": inflation}
        cycler_da.run(CONFIGS / "lorenz96.yaml", output=tmp_path / name, settings=settings)
    assert stored(tmp_path / "long") == stored(tmp_path / "short")


@pytest.mark.parametrize(("first", "second"), [("rtps", "relax_spread"), ("relax_spread", "rtps")])
def test_a_setting_replaces_the_other_spelling_of_its_key(tmp_path, first, second):
    path = tmp_path / "a.yaml"
    path.write_text(
        "cycles: {start: 2000-01-01T00:00Z, count: 1}\nmodel: {kind: lorenz96}\nnature: {}\n"
        f"analysis: {{method: letkf, letkf: {{inflation: {{{first}: 0.5}}}}}}\n"
    )
    config = read_config(path, [f"analysis.letkf.inflation.{second}=0.25"])
    assert config.analysis.ensemble.inflation.relax_spread == 0.25
