"""Spoil one cycle's file of the 1989 case in several ways, and score 3D-Var on each:

    python scripts/spoil_1989.py FOLDER [CYCLE [FAULT...]]

Each spoilt run is compared with one that leaves the spoilt values out. CYCLE counts from 0, and is at most 2,
since the score is of the fourth cycle's background. CYCLER_DATA must name the folder of the real cases.
"""

import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import cycler_da
from score_1989 import score

CONFIG = Path(__file__).parents[1] / "configs/global-1989.yaml"
TIMES = pd.date_range("1989-01-01 06:00", periods=4, freq="6h")
WINDS = ["eastward_wind [m/s]", "northward_wind [m/s]"]
TEMPERATURE, HEIGHT = ["air_temperature [degC]"], ["geopotential_height [m]"]
PRESSURE, HUMIDITY = ["surface_air_pressure [hPa]"], ["specific_humidity [g/kg]"]
VALUES = [*WINDS, *TEMPERATURE, *HEIGHT, *PRESSURE, *HUMIDITY]


class Fault(NamedTuple):
    """`change` spoils the `columns` in the rows of one `type`, or of all."""

    columns: list[str]
    change: Callable[[np.ndarray], np.ndarray]
    type: str | None = None


def _shuffled(values: np.ndarray) -> np.ndarray:
    rows, result = np.flatnonzero(np.isfinite(values[:, 0])), values.copy()
    result[rows] = values[np.random.default_rng(0).permutation(rows)]
    return result


FAULTS = {
    "winds_reversed": Fault(WINDS, lambda winds: -winds),
    "winds_in_knots": Fault(WINDS, lambda winds: 1.944 * winds),
    "longitudes_negated": Fault(["longitude"], lambda longitude: -longitude),
    "temperatures_shuffled": Fault(TEMPERATURE, _shuffled),
    "pressures_10_hpa_high": Fault(PRESSURE, lambda pressure: pressure + 10),
    "sondes_5_k_warm": Fault(TEMPERATURE, lambda temperature: temperature + 5, "radiosonde"),
    "u_and_v_exchanged": Fault(WINDS, lambda winds: winds[:, ::-1]),
    "moved_20_degrees_east": Fault(["longitude"], lambda longitude: longitude + 20),
}


def run(folder: Path, cycle: int = 0, fault: Fault | None = None, left_out: bool = False) -> cycler_da.Run:
    """The case up to its scored cycle, with a copy of its observations in `folder`."""
    shutil.copytree(Path(os.environ["CYCLER_DATA"]) / "global-1989/obs", folder / "obs")
    (folder / "obs").chmod(0o755)
    if fault:
        table = pd.read_csv(path := folder / f"obs/{TIMES[cycle]:%Y%m%d%H}.csv.gz", dtype={"station": str})
        rows = table["type"] == (fault.type or table["type"])
        if left_out:
            table.loc[rows, fault.columns if fault.columns[0] in VALUES else VALUES] = np.nan
        else:
            table.loc[rows, fault.columns] = fault.change(table.loc[rows, fault.columns].to_numpy(float))
        path.unlink()
        table.to_csv(path, index=False)
    settings = {"analysis.method": "3dvar", "observations.0.files": f"{folder}/obs/{{time:%Y%m%d%H}}.csv.gz"}
    return cycler_da.run(CONFIG, output=folder / "run", settings=settings, until=TIMES[-1], workers=1)


def compare(folder: Path, cycle: int, name: str) -> tuple[list[dict], dict[str, float]]:
    """The spoilt cycle's alarms, and each score over that of the run without the spoilt values."""
    spoilt = run(folder / f"{name}_{cycle}", cycle, FAULTS[name])
    reference = score(run(folder / f"{name}_{cycle}_left_out", cycle, FAULTS[name], left_out=True).path)
    ratios = {variable: rms / reference[variable][1] for variable, (_, rms) in score(spoilt.path).items()}
    return spoilt[cycle].summary["alarms"], ratios


if __name__ == "__main__":
    for fault_name in sys.argv[3:] or FAULTS:
        alarms, found = compare(Path(sys.argv[1]).absolute(), int((sys.argv[2:] or [2])[0]), fault_name)
        print(fault_name, f"{len(alarms)} alarms", *(f"{ratio:.3f}" for ratio in found.values()), flush=True)
