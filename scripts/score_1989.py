"""Score runs of configs/global-1989.yaml: python scripts/score_1989.py RUN...

The score is the background's RMS departure from all radiosondes north of 20°N in the 1989-01-02 00 UTC
window. Rejected values count too, so each departure is capped.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

# Variable, pressure in Pa, and cap.
SCORED = (
    ("geopotential_height", 50000, 300),
    ("air_temperature", 50000, 15),
    ("eastward_wind", 25000, 40),
    ("northward_wind", 25000, 40),
)


def score(run: Path) -> dict[str, tuple[int, float]]:
    """Each variable's count and RMS departure."""
    with xr.open_dataset(run / "cycles" / "19890102T0000Z" / "feedback.nc") as feedback:
        table = feedback.to_dataframe()
    sondes = table[(table["type"] == "radiosonde") & (table["latitude"] > 20)]
    scores = {}
    for variable, pressure, cap in SCORED:
        rows = sondes[(sondes["variable"] == variable) & np.isclose(sondes["pressure"], pressure)]
        departures = np.clip((rows["value"] - rows["background"]).to_numpy(), -cap, cap)
        scores[variable] = (len(rows), float(np.sqrt(np.mean(departures**2))))
    return scores


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(
            name,
            *(f"{variable} {rms:.4g} ({count})" for variable, (count, rms) in score(Path(name)).items()),
            sep="  ",
        )
