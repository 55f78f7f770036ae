"""Methods, covariances, models and operators from outside the package, through the public names alone."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cycler_da
from backgrounds import lat_lon, reports
from cycler_da.config.config_file import read_config
from cycler_da.config.option_notes import option_notes
from suites import at, suite

HERE = Path(__file__).with_name("extensions.py")
LORENZ = Path(__file__).parents[1] / "configs/lorenz96.yaml"
EXAMPLE = Path(__file__).parents[1] / "examples/serial_filter.yaml"
PLAIN = {"quality_control": "off", "background_error.scale": 1}
CONVERGED = {"analysis.outer_loops": [{"iterations": 100, "tolerance": 1e-10}]}


@pytest.fixture
def field():
    return lat_lon(np.arange(40.0, 51), np.arange(0.0, 12))[["t"]].sel(level=[500])


def increment(field, observations, settings, **more):
    result = cycler_da.analyse(field, observations, settings=PLAIN | settings, **more)
    return (result.analysis.t - result.background.t).squeeze()


def test_a_method_by_dense_algebra_is_3dvar(field):
    observations = reports([43, 45.5, 48], [3, 6, 7.5], offset=1, error=0.5)
    ours = increment(field, observations, {}, method=f"{HERE}:DirectSolve")
    np.testing.assert_allclose(ours, increment(field, observations, CONVERGED), atol=1e-6)


def test_a_filter_is_the_letkf_with_no_localisation(tmp_path):
    ensemble = {"members": 24, "localisation": "off", "inflation": 1.02}
    settings = {"cycles.count": 10, "analysis.external.ensemble": ensemble, "analysis.letkf": None}
    ours, theirs = (
        cycler_da.run(LORENZ, output=tmp_path / str(number), settings=settings | more)[-1].analysis.x
        for number, more in enumerate(
            [
                {"analysis.method": f"{HERE}:Transform"},
                {"analysis.method": "letkf", "analysis.letkf": ensemble},
            ]
        )
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_method_is_found_by_its_entry_point(field, tmp_path, monkeypatch):
    (folder := tmp_path / "mine-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[cycler.methods]\nblue = extensions:DirectSolve\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert increment(field, reports(45, 6, offset=1), {}, method="blue").max() > 0.1


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("Misshapen", r"returned the shape \(131,\), where \(132,\)"),
        ("Transform", "external.ensemble: is missing"),
    ],
)
def test_a_mistake_in_a_method_is_named(field, method, words):
    with pytest.raises(cycler_da.CyclerError, match=words):
        increment(field, reports(45, 6, offset=1), {}, method=f"{HERE}:{method}")


@pytest.mark.parametrize("method", ["3dvar", "oi", "kf"])
def test_one_observation_gives_a_column_of_the_users_b(field, method):
    covariance = {"object": f"{HERE}:Gaussian", "arguments": {"deviation": 2, "length_km": 300}, "scale": 1}
    found = increment(
        field, reports(45, 6, offset=1, error=1), {"background_error": covariance}, method=method
    )
    distances_km = 111.2 * (found.lat - 45)
    np.testing.assert_allclose(found.sel(lon=6), 0.8 * np.exp(-0.5 * (distances_km / 300) ** 2), atol=2e-3)


def test_members_may_be_datasets_or_files(field, tmp_path, random):
    members = [field + random.standard_normal() for _ in range(4)]
    for number, member in enumerate(members):
        member.t.attrs = field.t.attrs
        member.to_netcdf(tmp_path / f"member{number}.nc")
    variance = np.var([(member.t - field.t).mean() for member in members], ddof=1)
    for ensemble in (members, xr.concat(members, "member"), tmp_path / "member*.nc"):
        found = increment(
            field,
            reports(45, 6, offset=1, error=1),
            {"analysis.letkf.spacing": 0},
            method="letkf",
            ensemble=ensemble,
        )
        assert found.sel(lat=45, lon=6) == pytest.approx(variance / (variance + 1), abs=1e-3)
    with pytest.raises(cycler_da.CyclerError, match="ensemble: is not for oi"):
        increment(field, reports(45, 6), {}, method="oi", ensemble=members)


@pytest.fixture
def drifting(tmp_path):
    """A model with no adjoint, and the settings that give it a linear model."""
    model = {"kind": "python", "object": f"{HERE}:Drift"}
    config = suite(tmp_path, cycles={"start": at(0), "count": 1}, model=model, analysis={"method": "4dvar"})
    columns = lat_lon().sizes["lon"]
    return config, {"analysis.linear_model": {"object": f"{HERE}:Shift", "arguments": {"columns": columns}}}


def test_a_linear_model_gives_4dvar_to_a_model_with_no_adjoint(drifting, tmp_path):
    config, settings = drifting
    with pytest.raises(cycler_da.CyclerError, match="needs its `tangent` and `adjoint`"):
        cycler_da.run(config)
    first = cycler_da.run(config, settings=settings)[0].summary["outer_loops"][0]
    assert first["nonlinear_cost"] == pytest.approx(
        first["cost"][-1], rel=1e-6
    )  # So M is the model's tangent.
    standing = cycler_da.run(
        config, output=tmp_path / "other", settings={"analysis.linear_model": "identity"}
    )
    assert standing[0].summary["outer_loops"][0]["nonlinear_cost"] > 1.05 * first["nonlinear_cost"]


def test_the_public_helper_tests_all_that_a_config_plugs_in(drifting, tmp_path):
    config, settings = drifting
    reports(45, 0).assign(variable="flux", value=300).to_csv(tmp_path / "obs/0100.csv", index=False)
    settings |= {"observation_operators": {"flux": {"object": f"{HERE}:Radiance", "error": 5}}}
    names = {result["name"] for result in cycler_da.check_adjoints(config, settings=settings)}
    assert names >= {"H flux", "M", "U", "G"}
    with pytest.raises(cycler_da.CyclerError, match="failed their tests: M, G"):
        cycler_da.check_adjoints(config, settings=settings | {"analysis.linear_model.arguments.sign": 1})


def test_the_public_helper_tests_one_operator():
    point = np.arange(1.0, 4)
    slope = cycler_da.LinearOperator((3, 3), lambda x: 2 * point * x, lambda y: 2 * point * y)
    assert cycler_da.check_adjoints(slope, function=np.square, point=point)[0]["taylor_error"] < 1e-6
    with pytest.raises(cycler_da.CyclerError):
        cycler_da.check_adjoints(slope, function=np.exp, point=point)


def test_the_manual_quotes_the_example_filter():
    code = (EXAMPLE.with_suffix(".py")).read_text("utf-8")
    page = (EXAMPLE.parents[1] / "docs/how-to/extend.md").read_text("utf-8")
    assert code[code.index("    def analyse") :] in page


def test_the_serial_filter_has_the_letkfs_mean_and_spread_with_no_localisation(tmp_path):
    ensemble = {"members": 24, "localisation": "off"}
    ours = {"cycles.count": 1, "analysis.external.ensemble.members": 24}
    ours |= {"analysis.external.ensemble.localisation": "off"}
    theirs = {"cycles.count": 1, "analysis.method": "letkf"}
    theirs |= {f"analysis.letkf.{key}": value for key, value in ensemble.items()}
    serial = cycler_da.run(EXAMPLE, output=tmp_path / "serial", settings=ours)
    letkf = cycler_da.run(LORENZ, output=tmp_path / "letkf", settings=theirs)
    np.testing.assert_allclose(serial[-1].analysis.x, letkf[-1].analysis.x, atol=1e-5)
    np.testing.assert_allclose(serial.scores["spread"], letkf.scores["spread"], rtol=1e-4)


def test_a_key_that_an_outside_filter_cannot_read_gets_a_note():
    config = read_config(EXAMPLE, ["analysis.external.ensemble.spacing=2"])
    assert option_notes(config) == [
        "analysis.external.ensemble.spacing: has no effect unless letkf or enkf updates the members; "
        "remove it"
    ]


@pytest.mark.slow
def test_the_serial_filter_scores_like_the_letkf(tmp_path):
    serial = cycler_da.run(EXAMPLE, output=tmp_path / "serial")
    letkf = cycler_da.run(LORENZ, output=tmp_path / "letkf", settings={"analysis.method": "letkf"})
    errors = [
        run.scores.query("stage == 'analysis' and reference == 'truth'")["rmse"].iloc[400:].mean()
        for run in (serial, letkf)
    ]
    print(f"serial square-root filter {errors[0]:.3f}, LETKF {errors[1]:.3f}")
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
