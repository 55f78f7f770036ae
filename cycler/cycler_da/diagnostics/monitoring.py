"""Observation monitoring: departures by type, level and station, with a blacklist and error tables."""

import glob
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cycler_da.core.errors import InputError
from cycler_da.core.variables import VARIABLES
from cycler_da.diagnostics.error_tables import (
    desroziers_estimates,
    desroziers_sums,
    error_tables,
    write_fragment,
)
from cycler_da.diagnostics.stored import cycle_folders, is_single_analysis, read_departures
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.departures import family, stations, statistics
from cycler_da.verification.tables import write_table

_MOST_CYCLES = 120  # A month, the period that centres monitor. At full size no more would fit in memory.


class Monitoring(NamedTuple):
    """The cycles that were monitored, the statistics by type and variable, and the suspect stations."""

    times: list[datetime]
    overall: pd.DataFrame
    suspects: pd.DataFrame


def monitor(path: Path, since: datetime | None, output: Path) -> Monitoring:
    """Write the departure statistics, blacklist.yaml and observation_errors.yaml to `output`.

    The cycles are those from `since` on, or by default the run's second half.
    """
    folders = cycle_folders(path)
    # By a run's second half a cold start is mostly forgotten.
    times = (
        [time for time in folders if time >= since]
        if since
        else list(folders)[len(folders) // 2 :][-_MOST_CYCLES:]
    )
    rows = read_departures([folders[time] for time in times])
    if not len(rows):
        raise InputError(f"{path}: has no observations in those cycles; run it further, or change --since")
    overall = statistics(rows, ["type", "variable"])
    by_level = statistics(rows, ["type", "variable", "level"])
    by_station = stations(rows)
    suspects = by_station[by_station["suspect"] != ""]
    output.mkdir(parents=True, exist_ok=True)
    table = pd.concat([overall, by_level.dropna(subset="level")])[by_level.columns].rename(
        columns={"level": "pressure"}
    )
    write_table(table.sort_values(["type", "variable", "use"], kind="stable"), output / "departures.csv")
    if "channel" in rows:
        by_channel = statistics(rows[rows["channel"].notna()], ["type", "station", "channel"])
        write_table(by_channel.astype({"channel": int}), output / "channels.csv")
    write_table(by_station, output / "stations.csv")
    listed = [] if is_single_analysis(path) else RunDirectory(path).config().quality_control.blacklist
    entries = [entry.model_dump(mode="json", exclude_defaults=True) for entry in listed] + _blacklist(
        suspects
    )
    write_fragment(
        output / "blacklist.yaml",
        "The run's blacklist, and its suspects",
        {"quality_control": {"blacklist": entries}},
    )
    tables = error_tables(desroziers_estimates(desroziers_sums(rows)))
    write_fragment(
        output / "observation_errors.yaml", "Desroziers's estimates", {"observation_errors": tables}
    )
    return Monitoring(times, overall, suspects)


def _blacklist(suspects: pd.DataFrame) -> list[dict[str, Any]]:
    """Return an entry of `quality_control.blacklist` for each suspect station."""
    entries = []
    for (kind, station), rows in suspects.groupby(["type", "station"]):
        # A config would read *, ? and [ in a station's name as wildcards, and $ as an environment variable.
        entry = {"station": glob.escape(station).replace("$", "[$]"), "type": kind}
        variables = sorted({family(name) for name in rows["variable"] if name in VARIABLES})
        entries.append(entry | ({"variable": variables} if variables else {}))
    return entries
