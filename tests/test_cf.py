"""The files whose layout the product defines, before IOOS's CF checker at its strictest."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from backgrounds import lat_lon, projected, reports
from checkers import run_checker
from cycler_da.cycling.convert import convert
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.table import METADATA
from cycler_da.observations.writers.output_table import OutputTable
from cycler_da.observations.writers.registry import write_observations
from support import SMALL_OSSE, table, write_config

pytestmark = pytest.mark.slow

CHECK = """
import json, sys
from compliance_checker.suite import CheckSuite

def faults(results):
    for result in results:
        if result.value is False or (isinstance(result.value, tuple) and result.value[0] < result.value[1]):
            yield from result.msgs or [result.name]
        yield from faults(result.children)

suite, found = CheckSuite(), {}
suite.load_all_available_checkers()
for path in sys.argv[1:]:
    dataset = suite.load_dataset(path)
    version = dataset.Conventions.replace("CF-", "cf:")
    results, crashes = suite.run_all(dataset, [version])[version]
    # This check looks for a cf_role in every file with a featureType, and crashes on points, which have none.
    if getattr(dataset, "featureType", "") == "point":
        crashes.pop("check_domain_variables", None)
    found[path] = [*faults(results), *crashes] if results else ["nothing was checked"]
print(json.dumps(found))
"""


def findings(*paths):
    found = run_checker(CHECK, *paths)
    assert len(found) == len(paths)
    return {path: faults for path, faults in found.items() if faults}


def test_every_file_of_a_run_and_its_converted_feedback_pass(tmp_path, cycler):
    assert cycler("run", write_config(tmp_path, SMALL_OSSE)).status == 0
    files = sorted(tmp_path.glob("run/cycles/*/*.nc"))
    assert {path.stem for path in files} >= {"background", "analysis", "products", "feedback", "restart"}
    feedback = [(path, ReadingOptions()) for path in files if path.stem == "feedback"]
    convert(feedback, tmp_path / "both.nc", None)
    assert findings(*files, tmp_path / "both.nc") == {}


def test_the_products_of_a_users_grid_and_the_diagnostics_pass(tmp_path, cycler):
    reports([50, 52], [180, 181], "t u v", offset=1).to_csv(tmp_path / "obs.csv", index=False)
    for name, dataset in (
        ("plain", lat_lon(longitude=np.arange(160.0, 200))),
        ("projected", projected("lambert")),
    ):
        dataset.to_netcdf(file := tmp_path / f"{name}.nc")
        cycler("analyse", file, tmp_path / "obs.csv", "--output", tmp_path / name, "--variance-samples", 2)
        probe = ("--variable", "air_temperature", "--latitude", 50, "--longitude", 180, "--hpa", 500)
        cycler("diagnose", "single", file, *probe, "--output", tmp_path / name)
    names = ("products", "error_variance", "increment")
    assert (
        findings(*(tmp_path / grid / f"{name}.nc" for grid in ("plain", "projected") for name in names)) == {}
    )


def test_converted_observations_pass_with_every_optional_column(tmp_path):
    full = table(value=[250.0, 251.0], height=[np.nan, 900], **dict.fromkeys(METADATA, 1.0))
    for name, observations in (("full.nc", full), ("plain.nc", table(value=250.0))):
        write_observations(OutputTable(observations), tmp_path / name, "netcdf")
    assert findings(tmp_path / "full.nc", tmp_path / "plain.nc") == {}


def test_the_checker_finds_a_fault(tmp_path):
    wrong = {"t": ("x", [1.0], {"standard_name": "air_temperature", "units": "m"})}
    xr.Dataset(wrong, attrs={"Conventions": "CF-1.11"}).to_netcdf(tmp_path / "wrong.nc")
    (faults,) = findings(tmp_path / "wrong.nc").values()
    assert any("convertible" in fault for fault in faults)


def test_the_small_models_files_and_the_filters_variances_pass(tmp_path, cycler):
    for name, settings in {"lorenz96": "model.size=8", "barotropic": "model.truncation=5"}.items():
        config = Path(__file__).parents[1] / f"configs/{name}.yaml"
        more = ("--set", "cycles.count=1", "--set", "analysis.method=ekf", "--set", settings)
        assert cycler("run", config, "--output", tmp_path / name, *more).status == 0
    paths = [path for path in tmp_path.glob("*/cycles/*/*.nc") if path.stem not in ("feedback", "background")]
    assert len(paths) == 8 and findings(*paths) == {}
