"""Reads and writes tables of results as CSV files."""

from pathlib import Path

import pandas as pd

from cycler_da.io.runs.score_file import HEADER
from cycler_da.io.system.spreadsheet import as_text
from cycler_da.io.system.storage import write_atomically

_NAMES = ("type", "station", "variable", "region")  # Text that comes from users' files.


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file atomically, escaping users' names so that no spreadsheet takes one for a formula."""
    text = table.assign(
        **{name: table[name].map(as_text, na_action="ignore") for name in _NAMES if name in table}
    )
    write_atomically(
        path,
        text.to_csv(index=False, float_format="%.6g", date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n"),
    )


def read_table(path: Path) -> pd.DataFrame:
    """Read a CSV file of results, keeping names such as `NA` and `01001` as text."""
    table = pd.read_csv(
        path, dtype=dict.fromkeys((*_NAMES, "status", "ranks"), str), keep_default_na=False, na_values=[""]
    )
    return table.fillna(dict.fromkeys((*_NAMES, "status"), ""))


def read_scores(path: Path) -> pd.DataFrame:
    """Read scores.csv, and add the column `cycle`: the time of the cycle that made the scored state.

    A last row that is cut short, as while a run is writing it, is dropped.
    """
    scores = (
        read_table(path).dropna(subset="rmse") if path.exists() and path.stat().st_size else pd.DataFrame()
    )
    scores = scores.reindex(columns=HEADER.split(",")).astype({"lead_hours": float, "pressure": float})
    lead = pd.to_timedelta(scores["lead_hours"] * (scores["stage"] == "forecast"), "h").dt.round("min")
    time = pd.to_datetime(scores["time"], format="ISO8601", utc=True).dt.tz_localize(None)
    return scores.assign(time=time, cycle=time - lead)
