"""Ensembles in a run: with each kind of model, from files, and through a restart."""

import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cycler_da
from backgrounds import lat_lon, reports
from suites import at, cluster
from support import HOUR, SMALL_OSSE, TIME, stored, write_config

FEW = {"members": 3}
PROGRAM = """
import shutil, sys
import netCDF4
with netCDF4.Dataset(shutil.copy(sys.argv[1], sys.argv[2]), "a") as file:
    file["time"][:] += 6
    file["t"][:] += 1
"""
MODELS = {
    "command": {"kind": "command", "command": [sys.executable, "model.py", "{analysis}", "{output}"]},
    "python": {"kind": "python", "object": f"{Path(__file__).parents[1] / 'user_code.py'}:Drift"},
}


def grid(hours):
    dataset = lat_lon(np.arange(40.0, 56), np.arange(-10.0, 11))[["t", "u", "v"]].isel(level=[1, 3])
    dataset = dataset.assign_coords(time=[np.datetime64(TIME + hours * HOUR, "ns")])
    dataset.time.encoding = {"units": "hours since 2000-01-01", "dtype": "float64"}
    return dataset


def gridded(folder, model, analysis):
    grid(-6).to_netcdf(folder / "start.nc")
    (folder / "model.py").write_text(PROGRAM)
    reports([46, 50], [0, 3], offset=1.5, time=at(1)).to_csv(folder / "obs.csv", index=False)
    config = {"output": "run", "cycles": {"start": at(0), "count": 2}, "model": model, "analysis": analysis}
    return write_config(
        folder, config | {"initial": {"file": "start.nc"}, "observations": {"files": "obs.csv"}}
    )


def everything(run):
    return stored(run), {
        path.relative_to(run): path.read_bytes() for path in run.glob("cycles/*/members/*/*.nc")
    }


def stopped_and_whole(config, folder):
    cycler_da.run(config, until=at(0), workers=1)
    run = cycler_da.run(config, workers=1)
    assert everything(run.path) == everything(cycler_da.run(config, output=folder / "whole", workers=2).path)
    return run


@pytest.mark.parametrize(
    "analysis",
    [
        {"method": "enkf", "enkf": FEW | {"write_members": True}},
        {
            "hybrid": FEW
            | {"truncation": 7, "update": "fgat", "variance_weight": 1, "outer_loops": {"iterations": 2}}
        },
    ],
    ids=["filter", "ensemble of analyses"],
)
def test_the_global_models_members_restart_exactly_and_are_scored(analysis, tmp_path):
    run = stopped_and_whole(
        write_config(tmp_path, SMALL_OSSE | {"analysis": SMALL_OSSE["analysis"] | analysis}), tmp_path
    )
    rows = run.scores.dropna(subset="spread")
    assert set(rows["reference"]) == {"truth", "observations"} and (rows["crps"] > 0).all()
    assert {len(own.split()) for own in rows["ranks"].dropna()} == {4}
    folder = run.path / "cycles/20000101T1200Z"
    moments = xr.load_dataset(folder / "ensemble.nc")
    if "enkf" in analysis:
        members = xr.concat(
            map(xr.load_dataset, sorted(folder.glob("members/*/analysis.nc"))), "member", data_vars="all"
        )
        spread = members["surface_air_pressure"].std("member", ddof=1)
        assert moments["surface_air_pressure_analysis_spread"].values == pytest.approx(spread.values, abs=0.1)
        assert members["air_temperature"].mean("member").values == pytest.approx(
            run[1].analysis["air_temperature"].values
        )


@pytest.mark.parametrize(("kind", "method"), [("command", "4denvar"), ("python", "letkf")])
def test_a_users_model_runs_members_of_its_own(kind, method, tmp_path):
    run = stopped_and_whole(gridded(tmp_path, MODELS[kind], {"method": method, method: FEW}), tmp_path)
    rows = run[0].feedback
    assert (abs(rows.value - rows.analysis) < abs(rows.value - rows.background)).all()
    before, after = (
        [
            xr.load_dataset(path)["t"].values
            for path in sorted(run.path.glob(f"cycles/*T{hour}00Z/members/*/{name}.nc"))
        ]
        for hour, name in (("06", "analysis"), ("12", "background"))
    )
    assert np.std(before, axis=0).min() > 0
    assert np.array(after) == pytest.approx(
        np.add(before, 1) if kind == "command" else np.roll(before, 6, -1)
    )


def members(hours=0):
    """Each is the background plus one number everywhere."""
    shifts = xr.DataArray([-1.0, 0.5, 2, -1.5], dims="member")
    return grid(hours).assign(t=lambda own: (own.t + shifts).assign_attrs(units="K")), shifts.values


@pytest.mark.parametrize("method", ["letkf", "3dvar"])
def test_one_analysis_takes_members_from_files(method, tmp_path, cycler):
    (ensemble, shifts), output = members(), tmp_path / "out"
    grid(0).to_netcdf(tmp_path / "background.nc")
    for number in range(4):  # On a coarser grid.
        ensemble.isel(member=number, lat=slice(0, None, 3), lon=slice(0, None, 2)).to_netcdf(
            tmp_path / f"m{number}.nc"
        )
    reports(48, 0, offset=2, error=1).to_csv(tmp_path / "obs.csv", index=False)
    section = "letkf={" if method == "letkf" else "hybrid={ensemble_weight: 1, "
    arguments = [
        "analyse",
        tmp_path / "background.nc",
        tmp_path / "obs.csv",
        "--output",
        output,
        "--method",
        method,
    ]
    arguments += ["--set", f"analysis.{section}localisation: off, write_members: true}}"]
    assert "needs members; give their files" in cycler(*arguments).err
    assert cycler(*arguments, "--ensemble", tmp_path / "m*.nc").status == 0
    variance = shifts.var(ddof=1)
    change = xr.load_dataset(output / "analysis.nc")["t"] - grid(0)["t"]
    assert change.values == pytest.approx(2 * variance / (variance + 1), rel=1e-3)
    assert len(list(output.glob("members/*/analysis.nc"))) == 4 and (output / "ensemble.nc").exists()
    assert "would be overwritten" in cycler(*arguments, "--ensemble", output / "members/*/analysis.nc").err


def test_a_run_takes_each_cycles_members_from_files_and_the_report_shows_them(tmp_path, cycler):
    config = gridded(tmp_path, "persistence", {"method": "letkf", "letkf": {"files": "m{time:%H}.nc"}})
    members()[0].to_netcdf(tmp_path / "m06.nc")
    assert "m12.nc: no such file" in cycler("check", config).err
    members(6)[0].to_netcdf(tmp_path / "m12.nc")
    assert cycler("run", config).status == 0 and cycler("report", tmp_path / "run").status == 0
    assert "Spread, ranks and CRPS" in (tmp_path / "run/report.html").read_text()


@pytest.mark.slow
def test_members_on_a_cluster_give_the_bits_of_a_local_run(tmp_path, cycler):
    analysis = {"method": "letkf", "letkf": FEW}
    with cluster(tmp_path) as (address, _):
        for kind in ("primitive", *MODELS):
            (folder := tmp_path / kind).mkdir()
            own = kind in MODELS and gridded(folder, MODELS[kind], analysis)
            config = own or write_config(folder, SMALL_OSSE | {"analysis": analysis})
            assert cycler("run", config, "--scheduler", address).status == 0
            assert everything(folder / "run") == everything(
                cycler_da.run(config, output=folder / "local").path
            )
