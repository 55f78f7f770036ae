"""Writing under `ulimit -f`. Each limit is set in a child process, which a fault in NetCDF may crash."""

import resource
import subprocess
import sys

import xarray as xr

from suites import COMMAND, at, cycles, status, suite
from support import stored

_COPIES = """
import gc, resource, sys
from pathlib import Path
import xarray as xr
from cycler_da.io.system.storage import FileSizeLimitError
from cycler_da.io import netcdf
from cycler_da.io.formats import netcdf_copy

target, most = Path("copy.nc"), resource.getrlimit(resource.RLIMIT_FSIZE)[1]
dataset = xr.load_dataset("start.nc")
writers = [lambda: netcdf.write(dataset, target, "a title")]
writers += [lambda name=name: netcdf_copy.copy(Path(name), target, "/", {}, {}) for name in sys.argv[1:]]
for write in writers:
    for limit in (0, 512, 3072, 8192, 20480):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
        try:
            write()
        except FileSizeLimitError:
            print("left" if target.exists() else "refused")
        gc.collect(1)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    write()
    print("whole" if xr.load_dataset(target).equals(dataset) else "wrong")
    target.unlink()
"""


def limited(size, *arguments):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return subprocess.run([*COMMAND, *arguments], preexec_fn=limit, capture_output=True, text=True)


def assert_names_the_limit(result, size):
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert f"file size limit of {size:,} bytes; raise the limit (`ulimit -f`)" in result.stderr


def test_each_netcdf_format_fails_by_name_and_can_then_be_written(tmp_path):
    suite(tmp_path)
    formats = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC", "NETCDF4"]
    for format in formats:
        xr.load_dataset(tmp_path / "start.nc").to_netcdf(tmp_path / format, format=format)
    command = [sys.executable, "-c", _COPIES, *formats]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.split() == (["refused"] * 5 + ["whole"]) * 5


def test_a_run_names_the_limit_and_goes_on_to_the_same_bits(cycler, tmp_path):
    config, start = suite(tmp_path), tmp_path / "start.nc"
    xr.load_dataset(start).to_netcdf(start, format="NETCDF3_64BIT")
    cycler("run", config, "--now", at(9), "--output", tmp_path / "whole")
    cycler("run", config, "--now", at(3))
    assert_names_the_limit(limited(20480, "run", config, "--now", at(9), "--quiet"), 20480)
    assert "file size limit" in status(cycler, tmp_path / "run")["error"]
    assert cycles(tmp_path / "run") == ["01T06"]
    assert cycler("run", config, "--now", at(9)).status == 0
    assert stored(tmp_path / "run") == stored(tmp_path / "whole")


def test_convert_names_the_limit_and_leaves_nothing(tmp_path):
    suite(tmp_path)
    output = tmp_path / "converted/ioda.nc4"
    assert_names_the_limit(limited(4096, "convert", tmp_path / "obs/0106.csv", "--output", output), 4096)
    assert not list(output.parent.iterdir())
