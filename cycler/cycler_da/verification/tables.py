"""Tables of results as CSV files."""

from pathlib import Path

import pandas as pd

from cycler_da.io.runs.score_file import HEADER
from cycler_da.io.system.spreadsheet import as_text
from cycler_da.io.system.storage import write_whole

_NAMES = ("type", "station", "variable", "region")  # These come from users' files.


def write_table(table: pd.DataFrame, path: Path) -> None:
    text = table.assign(
        **{name: table[name].map(as_text, na_action="ignore") for name in _NAMES if name in table}
    )
    write_whole(
        path,
        text.to_csv(index=False, float_format="%.6g", date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n"),
    )


def read_table(path: Path) -> pd.DataFrame:
    """Names stay text, even `NA` and `01001`."""
    table = pd.read_csv(
        path, dtype=dict.fromkeys((*_NAMES, "status", "ranks"), str), keep_default_na=False, na_values=[""]
    )
    return table.fillna(dict.fromkeys((*_NAMES, "status"), ""))


def read_scores(path: Path) -> pd.DataFrame:
    """With the time of the `cycle` that each state comes from. In a run, the last row may be cut short."""
    scores = (
        read_table(path).dropna(subset="rmse") if path.exists() and path.stat().st_size else pd.DataFrame()
    )
    scores = scores.reindex(columns=HEADER.split(",")).astype({"lead_hours": float, "pressure": float})
    lead = pd.to_timedelta(scores["lead_hours"] * (scores["stage"] == "forecast"), "h").dt.round("min")
    time = pd.to_datetime(scores["time"], format="ISO8601", utc=True).dt.tz_localize(None)
    return scores.assign(time=time, cycle=time - lead)
