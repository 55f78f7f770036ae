"""Departures by type, level and station, and the two pieces of config that follow from them."""

import glob
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from cycler_da.base.errors import InputError
from cycler_da.base.storage import write_whole
from cycler_da.base.variables import VARIABLES
from cycler_da.diagnostics.stored import cycle_folders, is_single, read_departures
from cycler_da.experiment.directory import RunDirectory
from cycler_da.verification.departures import family, stations, statistics
from cycler_da.verification.tables import write_table

_MOST_CYCLES = 120  # A month, as centres monitor, and what memory holds at full size.
_FEWEST_VALUES = 50  # For an estimate of an error, which is then good to a tenth.


class Monitoring(NamedTuple):
    times: list[datetime]
    overall: pd.DataFrame
    suspects: pd.DataFrame


def monitor(path: Path, since: datetime | None, output: Path) -> Monitoring:
    folders = cycle_folders(path)
    # By a run's second half a cold start is mostly forgotten.
    times = (
        [time for time in folders if time >= since]
        if since
        else list(folders)[len(folders) // 2 :][-_MOST_CYCLES:]
    )
    if not len(rows := read_departures([folders[time] for time in times])):
        raise InputError(f"{path}: has no observations in those cycles; run it further, or change --since")
    overall, by_level = (statistics(rows, ["type", "variable", *more]) for more in ((), ("level",)))
    by_station = stations(rows)
    suspects = by_station[by_station["suspect"] != ""]
    output.mkdir(parents=True, exist_ok=True)
    table = pd.concat([overall, by_level.dropna(subset="level")])[by_level.columns].rename(
        columns={"level": "pressure"}
    )
    write_table(table.sort_values(["type", "variable", "use"], kind="stable"), output / "departures.csv")
    write_table(by_station, output / "stations.csv")
    listed = [] if is_single(path) else RunDirectory(path).config().quality_control.blacklist
    entries = [entry.model_dump(mode="json", exclude_defaults=True) for entry in listed] + _blacklist(
        suspects
    )
    _write_config(
        output / "blacklist.yaml",
        "The run's blacklist, and its suspects",
        {"quality_control": {"blacklist": entries}},
    )
    _write_config(
        output / "observation_errors.yaml", "Desroziers's estimates", {"observation_errors": _errors(rows)}
    )
    return Monitoring(times, overall, suspects)


def _blacklist(suspects: pd.DataFrame) -> list[dict[str, Any]]:
    entries = []
    for (kind, station), own in suspects.groupby(["type", "station"]):
        # In a config these letters would be wildcards, or the start of an environment variable.
        entry = {"station": glob.escape(station).replace("$", "[$]"), "type": kind}
        known = sorted({family(name) for name in own["variable"] if name in VARIABLES})
        entries.append(entry | ({"variable": known} if known else {}))
    return entries


def _errors(rows: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By level where two or more have enough values, and else one number."""
    rows = rows[rows["variable"].isin(list(VARIABLES))]
    rows = rows.assign(variable=rows["variable"].map(family))
    tables: dict[str, dict[str, Any]] = {}
    for more in ((), ("level",)):
        found = statistics(rows, ["type", "variable", *more])
        found = found[(found["count"] >= _FEWEST_VALUES) & (found["estimated_error"] > 0)].dropna(
            subset=list(more)
        )
        for (kind, variable), own in found.groupby(["type", "variable"]):
            errors = [float(f"{error:.4g}") for error in own["estimated_error"]]
            if not more:
                tables.setdefault(kind, {})[variable] = errors[0]
            elif len(errors) > 1:
                tables.setdefault(kind, {})[variable] = dict(
                    zip((own["level"] // 100).astype(int).tolist(), errors, strict=True)
                )
    return tables


def _write_config(path: Path, title: str, content: dict[str, Any]) -> None:
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True, width=110)
    write_whole(path, f"# {title}. A config takes them by `extends: [YOUR.yaml, {path.name}]`.\n{text}")
