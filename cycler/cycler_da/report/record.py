"""Reads what the report needs of one run. Only the last few cycles are read in full."""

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
from cycler_da.diagnostics.stored import (
    cycle_folders,
    diagnostics_folder,
    is_single_analysis,
    read_departures,
)
from cycler_da.store.directory import RunDirectory
from cycler_da.verification import departures
from cycler_da.verification.tables import read_scores, read_table

_MOST_SUMMARIES, _MOST_RECENT, _MOST_VALUES, _MOST_CURVES = 1000, 8, 2_000_000, 6


class RunRecord:
    """The stored results of a run or of a single analysis, each read when it is first needed.

    `summaries` holds each cycle's summary.json by time. `settled` lists the times of the run's second half,
    and `recent` the last few times, whose departures are read.
    """

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name, self.folders = path, name, cycle_folders(path)
        self.status = None if is_single_analysis(path) else status(RunDirectory(path))
        self.summaries: dict[datetime, dict[str, Any]] = {}
        for time, folder in list(self.folders.items())[-_MOST_SUMMARIES:]:
            with suppress(FileNotFoundError):  # Retention may remove a cycle at any moment.
                self.summaries[time] = json.loads((folder / "summary.json").read_bytes())
        # By a run's second half a cold start is mostly forgotten.
        self.settled = list(self.summaries)[len(self.summaries) // 2 :]
        largest = max((self.summaries[time]["read"] for time in self.settled), default=0)
        self.recent = self.settled[-max(1, min(_MOST_RECENT, _MOST_VALUES // (largest + 1))) :]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The rows of scores.csv for the whole domain, from finished cycles only."""
        scores = read_scores(self.path / "scores.csv")
        return scores[
            (scores["region"] == "global")
            & (scores["cycle"] <= max(self.folders, default=datetime(1700, 1, 1)))
        ]

    @cached_property
    def curves(self) -> list[dict[str, Any]]:
        """The most telling scores, each as the values that select its rows of scores.csv.

        They are scores against the truth if there is one, and otherwise against the largest sets of
        observations.
        """
        scores = self.scores[self.scores["stage"] == "background"]
        if len(truth := scores[scores["reference"] == "truth"]):
            return [
                {"reference": "truth", "variable": name, "pressure": level}
                for name, level in field_keys(truth)[:3]
            ]
        all_levels = scores[(scores["reference"] == "observations") & scores["pressure"].isna()]
        sizes = all_levels.groupby(["status", "type", "variable"])["count"].sum().sort_values(ascending=False)
        keys = sorted(
            sizes.index,
            key=lambda key: (key[0] != "passive", key[1] != "radiosonde", key[2] == "northward_wind"),
        )
        common = {"reference": "observations", "pressure": None}
        return [common | dict(zip(sizes.index.names, key, strict=True)) for key in keys[:_MOST_CURVES]]

    def series(self, curve: dict[str, Any], stage: str) -> pd.DataFrame:
        """Return the rows of one curve at one stage: background, analysis or forecast."""
        rows = self.scores[self.scores["stage"] == stage]
        for column, value in curve.items():
            rows = rows[rows[column].isna() if value is None else rows[column] == value]
        return rows

    def settled_rmse(self, curve: dict[str, Any]) -> list[float]:
        """Return a curve's mean RMS error in the run's second half, for the background and the analysis."""
        stages = (self.series(curve, stage) for stage in ("background", "analysis"))
        return [rows.loc[rows["time"] >= self.settled[0], "rmse"].mean() for rows in stages]

    @cached_property
    def used(self) -> pd.DataFrame:
        """The number of values used, by cycle (rows) and type (columns). A free run counts its passive
        values.
        """
        counts = {
            time: {
                kind: by_status.get("used", 0) + by_status.get("passive", 0) * (summary["method"] == "none")
                for kind, by_status in summary["counts"].items()
            }
            for time, summary in self.summaries.items()
        }
        table = pd.DataFrame.from_dict(counts, "index").reindex(list(counts)).fillna(0)
        return table.loc[:, table.any()]

    @cached_property
    def costs(self) -> pd.Series:
        """The ratio 2J/p by cycle. Where a summary lacks it, it is computed from the final cost and the
        count.
        """
        ratios = {
            time: summary.get("consistency", {}).get("two_j_over_p")
            or 2 * summary["outer_loops"][-1]["nonlinear_cost"] / summary["used"]
            for time, summary in self.summaries.items()
            if summary["outer_loops"] and summary["used"]
        }
        return pd.Series(ratios, dtype=float)

    @cached_property
    def departures(self) -> pd.DataFrame:
        """The feedback of the recent cycles, one row for each value."""
        return read_departures([self.folders[time] for time in self.recent])

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The statistics of the recent departures, by type and variable."""
        return (
            departures.statistics(self.departures, ["type", "variable"])
            if len(self.departures)
            else pd.DataFrame()
        )

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The stations whose recent departures look faulty, the worst first."""
        if not len(self.departures):
            return pd.DataFrame()
        table = departures.stations(self.departures)
        return table[table["suspect"] != ""].sort_values("spread", ascending=False)

    @cached_property
    def products(self) -> xr.Dataset | None:
        """The last cycle's products.nc, if it has one."""
        with suppress(FileNotFoundError, ValueError):
            return xr.load_dataset(self.folders[max(self.folders)] / "products.nc", engine="netcdf4")
        return None

    def diagnosed(self, name: str) -> Path | None:
        """Find the latest such file from `cycler analyse` or `diagnose`, or else from the last cycle."""
        folder = diagnostics_folder(self.path)
        candidates = [self.path / name, *sorted(folder.glob(f"*/{name}"), reverse=True), folder / name]
        candidates += [self.folders[max(self.folders)] / name] if self.folders else []
        return next((path for path in candidates if path.exists()), None)

    def diagnosed_table(self, name: str) -> pd.DataFrame | None:
        """Read the CSV file that `diagnosed` finds, if there is one."""
        return read_table(path) if (path := self.diagnosed(name)) else None


def field_keys(scores: pd.DataFrame) -> list[tuple[str, float | None]]:
    """Choose one (variable, pressure) for each field that the rows score, the most telling first."""
    pairs = scores[["variable", "pressure"]].drop_duplicates().itertuples(index=False)
    return headlines([(name, None if pd.isna(level) else level) for name, level in pairs])
