"""The withheld-radiosonde score of Hurricane Bob: python scripts/score_bob.py DATA/bob-1991 [TIME]

A quarter of the stations is withheld, in four turns. The score is the analysis's RMS departure from them
over the background's, from 850 to 200 hPa, with the values that quality control would reject left in.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import cycler_da

VARIABLES = ("geopotential_height", "air_temperature", "eastward_wind", "northward_wind")
TIME = "1991-08-20T00:00Z"


def score(folder: Path, forecast: str, time: str = TIME, surface: bool = True, **options) -> dict[str, float]:
    sondes = pd.read_csv(folder / "sondes.csv", dtype={"station": str})
    turn = sondes["station"].rank(method="dense") % 4
    withheld = []
    for number in range(4):
        active = [sondes[turn != number], *([folder / "surface.csv"] if surface else [])]
        result = cycler_da.analyse(
            folder / forecast, active, passive=sondes[turn == number], time=time, **options
        )
        rows = result.feedback.to_dataframe()
        withheld.append(
            rows[rows["station"].isin(sondes["station"][turn == number]) & (rows["type"] == "radiosonde")]
        )
    rows = pd.concat(withheld).dropna(subset=["value", "background"])
    rows = rows[rows["pressure"].between(20000, 85000) & (rows["status"] != "duplicate")]
    ratios = {}
    for name in VARIABLES:
        own = rows[rows["variable"] == name]
        after, before = (np.linalg.norm(own[stage] - own["value"]) for stage in ("analysis", "background"))
        ratios[name] = float(after / before)
    return ratios | {"mean": float(np.mean(list(ratios.values())))}


if __name__ == "__main__":
    for forecast in ("forecast_latlon.nc", "forecast_polar.nc"):
        for surface in (True, False):
            ratios = score(Path(sys.argv[1]), forecast, *sys.argv[2:3], surface=surface)
            figures = ", ".join(f"{name} {ratio:.3f}" for name, ratio in ratios.items())
            print(f"{forecast}, {'with' if surface else 'without'} surface reports: {figures}")
