"""Reading what `run` or `analyse` has stored, while a run may still be adding and removing cycles."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pandas as pd
import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.core.times import parse_time
from cycler_da.io.runs.layout import CYCLE_NAME, DIAGNOSTICS
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.departures import departure_rows


def is_single_analysis(path: Path) -> bool:
    """Return whether `path` is the output of `cycler analyse` or one cycle's folder, and not a run."""
    return (path / "summary.json").is_file() and not (path / "state.json").exists()


def cycle_folders(path: Path) -> dict[datetime, Path]:
    """Return the folder of each stored cycle by its time, for a run or a single analysis."""
    if is_single_analysis(path):
        try:
            return {parse_time(json.loads((path / "summary.json").read_bytes())["time"]): path}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path / 'summary.json'}: is not an analysis's summary; make it again"
            ) from None
    directory = RunDirectory(path)
    directory.state()  # Raises if the folder is not a run's.
    return {time: directory.cycle(time) for time in directory.completed()}


def diagnostics_folder(path: Path, time: datetime | None = None) -> Path:
    """Return the folder for the diagnostics of a whole run, or of its cycle at `time`."""
    return path / DIAGNOSTICS / (time.strftime(CYCLE_NAME) if time else "")


def read_departures(folders: Sequence[Path]) -> pd.DataFrame:
    """Read the departures in these folders' feedback as one table, whose `cycle` is the folder's index."""
    frames = []
    for number, folder in enumerate(folders):
        # Text is read several times as fast when left as bytes. Retention may have removed the folder by now.
        with (
            suppress(FileNotFoundError),
            xr.open_dataset(folder / "feedback.nc", engine="netcdf4", decode_cf=False) as raw,
        ):
            for variable in raw.variables.values():
                variable.attrs.pop("_Encoding", None)
            frames.append(departure_rows(xr.decode_cf(raw)).assign(cycle=number))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
