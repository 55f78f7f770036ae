"""What the report knows of one run. Only its last few cycles are read in full, however long it is."""

import json
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cycler_da.core.state.fields import headlines
from cycler_da.cycling.health.status import status
from cycler_da.diagnostics.stored import cycle_folders, diagnostics_folder, is_single, read_departures
from cycler_da.store.directory import RunDirectory
from cycler_da.verification import departures
from cycler_da.verification.tables import read_scores, read_table

_MOST_SUMMARIES, _MOST_RECENT, _MOST_VALUES, _MOST_CURVES = 1000, 8, 2_000_000, 6


class RunRecord:
    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name, self.folders = path, name, cycle_folders(path)
        self.status = None if is_single(path) else status(RunDirectory(path))
        self.summaries: dict[datetime, dict[str, Any]] = {}
        for time, folder in list(self.folders.items())[-_MOST_SUMMARIES:]:
            with suppress(FileNotFoundError):  # Retention has just removed it.
                self.summaries[time] = json.loads((folder / "summary.json").read_bytes())
        # By a run's second half a cold start is mostly forgotten.
        self.settled = list(self.summaries)[len(self.summaries) // 2 :]
        largest = max((self.summaries[time]["read"] for time in self.settled), default=0)
        self.recent = self.settled[-max(1, min(_MOST_RECENT, _MOST_VALUES // (largest + 1))) :]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The global ones, of finished cycles."""
        scores = read_scores(self.path / "scores.csv")
        return scores[
            (scores["region"] == "global")
            & (scores["cycle"] <= max(self.folders, default=datetime(1700, 1, 1)))
        ]

    @cached_property
    def curves(self) -> list[dict[str, Any]]:
        """The scores that tell most: against the truth, or else the largest sets of observations."""
        scores = self.scores[self.scores["stage"] == "background"]
        if len(truth := scores[scores["reference"] == "truth"]):
            return [
                {"reference": "truth", "variable": name, "pressure": level}
                for name, level in field_keys(truth)[:3]
            ]
        whole = scores[(scores["reference"] == "observations") & scores["pressure"].isna()]
        sizes = whole.groupby(["status", "type", "variable"])["count"].sum().sort_values(ascending=False)
        keys = sorted(
            sizes.index,
            key=lambda key: (key[0] != "passive", key[1] != "radiosonde", key[2] == "northward_wind"),
        )
        usual = {"reference": "observations", "pressure": None}
        return [usual | dict(zip(sizes.index.names, key, strict=True)) for key in keys[:_MOST_CURVES]]

    def series(self, curve: dict[str, Any], stage: str) -> pd.DataFrame:
        rows = self.scores[self.scores["stage"] == stage]
        for column, value in curve.items():
            rows = rows[rows[column].isna() if value is None else rows[column] == value]
        return rows

    @cached_property
    def used(self) -> pd.DataFrame:
        """How many values of each type each cycle used; in a free run, compared."""
        counts = {
            time: {
                kind: own.get("used", 0) + own.get("passive", 0) * (summary["method"] == "none")
                for kind, own in summary["counts"].items()
            }
            for time, summary in self.summaries.items()
        }
        table = pd.DataFrame.from_dict(counts, "index").reindex(list(counts)).fillna(0)
        return table.loc[:, table.any()]

    @cached_property
    def costs(self) -> pd.Series:
        """2J/p. Cycles that do not give it have what it is made of."""
        ratios = {
            time: summary.get("consistency", {}).get("two_j_over_p")
            or 2 * summary["outer_loops"][-1]["nonlinear_cost"] / summary["used"]
            for time, summary in self.summaries.items()
            if summary["outer_loops"] and summary["used"]
        }
        return pd.Series(ratios, dtype=float)

    @cached_property
    def departures(self) -> pd.DataFrame:
        return read_departures([self.folders[time] for time in self.recent])

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Of the recent departures, by type and variable."""
        return (
            departures.statistics(self.departures, ["type", "variable"])
            if len(self.departures)
            else pd.DataFrame()
        )

    @cached_property
    def suspects(self) -> pd.DataFrame:
        if not len(self.departures):
            return pd.DataFrame()
        table = departures.stations(self.departures)
        return table[table["suspect"] != ""].sort_values("spread", ascending=False)

    @cached_property
    def products(self) -> xr.Dataset | None:
        """Of the last cycle."""
        with suppress(FileNotFoundError, ValueError):
            return xr.load_dataset(self.folders[max(self.folders)] / "products.nc", engine="netcdf4")
        return None

    def diagnosed(self, name: str) -> Path | None:
        """The latest such file that `cycler diagnose` or `analyse` has written, or else the last cycle."""
        folder = diagnostics_folder(self.path)
        found = [self.path / name, *sorted(folder.glob(f"*/{name}"), reverse=True), folder / name]
        found += [self.folders[max(self.folders)] / name] if self.folders else []
        return next((path for path in found if path.exists()), None)

    def diagnosed_table(self, name: str) -> pd.DataFrame | None:
        return read_table(path) if (path := self.diagnosed(name)) else None


def field_keys(scores: pd.DataFrame) -> list[tuple[str, float | None]]:
    """One level of each field that these rows score, the most telling first."""
    pairs = scores[["variable", "pressure"]].drop_duplicates().itertuples(index=False)
    return headlines([(name, None if pd.isna(level) else level) for name, level in pairs])
