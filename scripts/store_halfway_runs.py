"""Store runs that the installed release has stopped halfway, for every later release to go on with:

    python scripts/store_halfway_runs.py tests/stored/halfway-0.1.0.tar.xz

Beside each config go the scores that this release gives for the whole run. The folder's name is replaced by
ROOT in every text file, so that tests/cycling/test_upgrades.py can unpack it anywhere.
"""

import shutil
import socket
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import cycler_da

CYCLES = "cycles: {start: 2000-01-01T06:00Z, count: 4}\n"
OSSE = """model: {truncation: 5, levels: 6}
nature: {model: {truncation: 8, levels: 6}, spin_up: 3d, lag: 2d}
"""
CONFIGS = {
    "plain": OSSE
    + """observations: [{network: ship, count: 40}, {network: radiosonde, count: 12}]
analysis: {method: 4dvar, outer_loops: [{iterations: 6}]}
""",
    "hybrid": OSSE
    + """observations: [{network: ship, count: 40}, {network: amsua, channels: [5, 6], spacing_km: 2000}]
analysis: {method: fgat, outer_loops: [{iterations: 6}], hybrid: {members: 3}}
""",
    "python": """model: {kind: python, object: "model.py:forecast"}
initial: {file: start.nc}
observations: [{files: obs.csv}]
""",
}
MODEL = """import numpy as np


def forecast(fields, seconds):
    return {"t": np.roll(fields["t"], round(seconds / 10800), -1)}
"""


def write_inputs(root: Path) -> None:
    random, latitude, longitude = np.random.default_rng(0), np.arange(30.0, 61, 3), np.arange(0.0, 46, 3)
    temperature = (("level", "lat", "lon"), [280 - 0.6 * latitude[:, None] + 0 * longitude], {"units": "K"})
    axes = {"level": ("level", [500.0], {"units": "hPa"}), "lat": latitude, "lon": longitude}
    xr.Dataset({"t": temperature}, axes).to_netcdf(root / "start.nc")
    rows, places = (
        ["time,type,station,latitude,longitude,pressure,variable,value"],
        random.uniform(31, 44, (20, 2)),
    )
    for time in np.datetime64("2000-01-01T06:00") + np.arange(4) * np.timedelta64(6, "h"):
        for number, (y, x) in enumerate(places):
            value = 281 - 0.6 * y + random.standard_normal()
            rows.append(f"{time}Z,radiosonde,S{number},{y:.2f},{x:.2f},50000,air_temperature,{value:.2f}")
    (root / "obs.csv").write_text("\n".join(rows) + "\n")
    (root / "model.py").write_text(MODEL)


def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    is_left_out = member.name.endswith(("__pycache__", ".lock"))
    return None if is_left_out else member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, tarfile.open(sys.argv[1], "w:xz") as archive:
        write_inputs(root := Path(name))
        for run, text in CONFIGS.items():
            (config := root / f"{run}.yaml").write_text(f"output: {run}\n{CYCLES}{text}")
            cycler_da.run(config, output=root / "whole")
            (root / "whole/scores.csv").rename(root / f"{run}.csv")
            shutil.rmtree(root / "whole")
            cycler_da.run(config, until="2000-01-01T12:00Z")
            (root / run / "run.log").write_text("")
        for path in (*root.glob("*/config.yaml"), *root.rglob("*.json")):
            path.write_text(path.read_text().replace(name, "ROOT").replace(socket.gethostname(), "host"))
        for path in sorted(root.iterdir()):
            archive.add(path, path.name, filter=anonymous)
