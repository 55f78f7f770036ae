"""Variational bias correction."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.core.linear.operator import as_matrix
from cycler_da.core.stages import Stages
from cycler_da.methods.method import CycleState
from cycler_da.methods.options import AssimilationOptions
from cycler_da.observations.bias.varbc import BiasGroup
from cycler_da.observations.operators.remote.footprints import scan_angle
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.observations.table import Observations
from support import RAINY, WINDOW, background, radiances, scattered, with_innovations

OPTIONS = {
    "background_error": {"scale": 0.3},
    "quality_control": "off",
    "thinning": "off",
    "analysis": {"outer_loops": {"iterations": 100, "tolerance": 1e-8}},
}


def assimilation(carried=None, **options):
    model, forecast = background(*RAINY)
    return Assimilation(
        AssimilationOptions(**OPTIONS | options), model.space, WINDOW, forecast, model, carried
    )


def analysed(table, carried=None, **options):
    work = assimilation(carried, **options)
    return work, work.run(table, {}, Stages())


def biased(count=30, size=1.0):
    table = radiances(count)
    return with_innovations(table, size * (table.column("channel") == 6) + 0.4 * scan_angle(table), RAINY)


def test_it_is_the_minimum_over_the_state_and_the_coefficients_together(random):
    table = biased(8)
    work, outcome = analysed(table.replace(value=table.value + 0.02 * random.standard_normal(24)))
    problem, feedback = outcome.problem, outcome.feedback
    of_state = as_matrix(
        problem.observer.linearise(work.background, problem.space, work.background.times)
        @ problem.covariance.square_root
    )
    of_bias, innovations = problem.bias.toarray(), feedback.observations.value - feedback.background
    weights = np.linalg.solve(
        of_state @ of_state.T + of_bias @ of_bias.T + np.diag(problem.errors**2), innovations
    )
    change = feedback.analysis_bias - feedback.background_bias
    assert change == pytest.approx(of_bias @ of_bias.T @ weights, abs=1e-3) and np.abs(change).max() > 0.2
    assert feedback.analysis - feedback.background - change == pytest.approx(
        of_state @ of_state.T @ weights, abs=1e-3
    )


@pytest.mark.parametrize("method", ["3dvar", "none"])
def test_a_bias_goes_to_the_coefficients_however_large(method):
    outcome = analysed(biased(150, 6.0), analysis={"method": method}, quality_control={})[1]
    six, seven = (
        outcome.coefficients[BiasGroup("amsua", "one", "brightness_temperature", own)] for own in (6, 7)
    )
    assert [six[0], six[4], seven[0], seven[4]] == pytest.approx([6, 0.4, 0, 0.4], abs=0.1)
    assert outcome.feedback.flags.accepted.mean() > 0.9


def test_an_anchor_is_believed():
    free, anchored, off = (
        analysed(biased(), bias_correction=own)[1]
        for own in ({}, {"types": {"amsua": {"anchor_channels": 6}}}, "off")
    )
    assert [group.channel for group in anchored.coefficients] == [7, 8] and not off.coefficients
    free, anchored, off = (
        (own.analysis - own.analysis_bias - own.background + own.background_bias)[:30].mean()
        for own in (free.feedback, anchored.feedback, off.feedback)
    )
    assert abs(free) < 0.1 * min(anchored, off)  # How far the state itself moved.


def test_coefficients_outlast_an_outage_and_then_resist_by_their_inertia():
    first = analysed(biased(100))[1]
    outage = analysed(Observations.build(value=[]), first.analysis.carried)[1]
    np.testing.assert_equal(outage.coefficients, first.coefficients)
    carried = CycleState(None, outage.analysis.carried.memory)
    assert (
        np.abs(
            (back := analysed(biased(100), carried)[1].feedback).observations.value - back.background
        ).max()
        < 0.1
    )
    rule = {"types": {"amsua": {"predictors": "constant"}}}
    for inertia in (1, 3):
        after = analysed(
            biased(100, 2.0),
            carried,
            analysis={"method": "none"},
            bias_correction=rule | {"inertia": inertia},
        )[1].feedback
        missed = (after.observations.value - after.background)[:100].mean()
        assert (after.analysis_bias - after.background_bias)[:100].mean() == pytest.approx(
            missed / (1 + inertia)
        )


def test_any_type_can_be_corrected_by_station():
    table = scattered(40, ["air_temperature", "eastward_wind"]).replace(
        type="aircraft", station=["A", "B"] * 20
    )
    rule = {"variables": "air_temperature", "predictors": "constant", "by_station": True}
    table = with_innovations(table, np.tile([1.0, 0], 20), RAINY)
    found = analysed(table, bias_correction={"types": {"aircraft": rule}})[1].coefficients
    assert {group.station: own[0] for group, own in found.items()} == pytest.approx(
        {"A": 1, "B": 0}, abs=0.05
    )


@pytest.mark.slow
def test_a_run_carries_them_through_a_restart_a_warm_start_and_a_summary(cycler, tmp_path):
    model = {"truncation": 8, "levels": 12, "physics": "full"}
    config = {
        "cycles": {"start": "2000-01-01T06:00Z", "count": 2},
        "model": model,
        "nature": {"model": model, "spin_up": "12d", "lag": "6h"},
        "observations": [
            {"network": "amsua", "spacing_km": 1500, "channels": [6, 7], "channel_bias": {6: 3}},
            {
                "network": "stations",
                "type": "gauge",
                "count": 40,
                "variables": "precipitation_amount",
                "every": "2h",
            },
        ],
        "retrieval": {"types": "gauge"},
        "analysis": {"method": "4dvar", "outer_loops": [{"iterations": 3}] * 2},
    }
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(config))

    def run(name, *settings, cycle="20000101T1200Z"):
        result = cycler("run", path, "--output", tmp_path / name, *(f"--set={own}" for own in settings))
        assert result.status == 0, result.err
        return tmp_path / name / "cycles" / cycle

    whole, first = run("whole"), run("parts", "cycles.count=1", cycle="20000101T0600Z")
    for name in ("restart", "feedback", "retrievals"):
        xr.testing.assert_equal(*(xr.load_dataset(own / f"{name}.nc") for own in (whole, run("parts"))))
    found = json.loads((first / "summary.json").read_text())["bias_correction"]
    assert [own["coefficients"]["constant"] for own in found] == pytest.approx([3, 0], abs=0.3)
    later = "cycles={start: 2000-01-01T12:00Z, count: 1}"
    expected = xr.load_dataset(whole / "feedback.nc").background_bias.values.max()
    for name, setting in (
        ("warm", f"initial.run={tmp_path / 'whole'}"),
        ("told", f"bias_correction.initial={first / 'summary.json'}"),
    ):
        given = xr.load_dataset(run(name, later, "nature.start=2000-01-01T00:00Z", setting) / "feedback.nc")
        assert given.background_bias.values.max() == pytest.approx(
            expected, abs=0.03 if name == "told" else 1e-9
        )
    for command in (["report"], ["diagnose", "departures"], ["diagnose", "impact", "--lead", "6h"]):
        result = cycler(*command, tmp_path / "whole")
        assert (result.status, result.err) == (0, "")
    channels = pd.read_csv(tmp_path / "whole/diagnostics/channels.csv")
    assert list(channels["channel"]) == [6, 7] and channels["omb_mean"].abs().max() < 0.3
    assert "amsua" not in (tmp_path / "whole/diagnostics/observation_errors.yaml").read_text()
    report = json.loads(cycler("check", path, "--linearity", "--no-estimate", "--json").out)["linearity"]
    errors = report["tangent_errors"]
    assert (
        errors["all"]["specific_humidity"]
        < errors["outer loop 1"]["specific_humidity"]
        < errors["adiabatic"]["specific_humidity"]
    )
    assert 0 < report["twins"][0]["nonlinearity"] < report["twins"][-1]["nonlinearity"] < 2
    refused = cycler("check", path, "--set", f"bias_correction.initial={path}")
    assert refused.status == 2 and "no sound bias coefficients" in refused.err
    refused = cycler("check", path, "--set", "analysis.outer_loops.0.physics=forcing")
    assert refused.status == 2 and "which the model does not run" in refused.err


def constants(sizes, statistics=None):
    """Channel 6's constant and its count of used values, in cycles with a bias of each size."""
    carried, found = None, []
    for size in sizes:
        work = assimilation(carried, quality_control={})
        outcome = work.run(biased(60, size), {}, Stages(), statistics)
        carried, statistics = outcome.analysis.carried, statistics and outcome.findings.statistics
        constant = outcome.coefficients[BiasGroup("amsua", "one", "brightness_temperature", 6)][0]
        found.append((constant, outcome.feedback.flags.used[:60].sum()))
    return np.transpose(found)


@pytest.mark.parametrize("statistics", [None, RunningStatistics(background_age=0)])
def test_it_recovers_from_a_bad_first_cycle(statistics):
    constant, used = constants([12, 1, 1], statistics)
    assert constant == pytest.approx([12, 1, 1], abs=0.15) and used.min() > 50


def test_one_jump_is_set_aside_and_a_lasting_one_is_learnt():
    constant, used = constants([1, 1, 5, 1, 5, 5], RunningStatistics(background_age=0))
    assert constant == pytest.approx([1, 1, 1, 1, 1, 5], abs=0.15)
    assert (used > 50).tolist() == [True, True, False, True, False, True]
