"""Desroziers and others' (2005) estimates of the observations' errors, as tables for a config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from cycler_da.core.variables import RAIN, VARIABLES
from cycler_da.io.system.storage import write_whole
from cycler_da.verification.departures import MINIMISED, family

KEYS = ["type", "variable", "level"]
FEWEST_VALUES = 50  # For an estimate of an error, which is then good to a tenth.
_HOW = "A config takes them by `extends:"
# Their errors go by channel, or with the value, so one number for each level would be worse than the default.
_NOT_BY_LEVEL = ("brightness_temperature", "bending_angle", "refractivity", *RAIN[:2])


def desroziers_sums(rows: pd.DataFrame) -> pd.DataFrame:
    """Of rows with departures. Those of several cycles can be joined."""
    rows = rows[rows["status"].isin(MINIMISED) & rows["variable"].isin(list(VARIABLES))].dropna(
        subset=["omb", "oma"]
    )
    terms = {
        "count": 1,
        "assumed_error": rows["error"] ** 2,
        "error": rows["oma"] * rows["omb"],
        "background_error": (rows["omb"] - rows["oma"]) * rows["omb"],
    }
    keys = rows[KEYS].assign(variable=rows["variable"].map(family))
    return keys.assign(**terms).groupby(KEYS, dropna=False, as_index=False).sum()


def desroziers_estimates(sums: pd.DataFrame) -> pd.DataFrame:
    """Each type's variables over all their levels, with a `level` of NaN, and then by level."""
    parts = [sums.assign(level=float("nan")), sums.dropna(subset="level")]
    table = pd.concat(
        [own.groupby(KEYS, dropna=False, as_index=False).sum() for own in parts], ignore_index=True
    )
    for name in ("assumed_error", "error", "background_error"):
        table[name] = (table[name].where(table[name] > 0) / table["count"]) ** 0.5
    return table[table["count"] >= FEWEST_VALUES].dropna(subset="error")


def error_tables(estimates: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By level where two or more have an `error`, and else one number."""
    tables: dict[str, dict[str, Any]] = {}
    estimates = estimates[~estimates["variable"].isin(_NOT_BY_LEVEL)]
    for (kind, variable), own in estimates.dropna(subset="error").groupby(["type", "variable"]):
        errors, layered = own["error"].map(lambda error: float(f"{error:.4g}")), own["level"].notna()
        by_level = dict(
            zip((own["level"][layered] // 100).astype(int).tolist(), errors[layered].tolist(), strict=True)
        )
        tables.setdefault(kind, {})[variable] = by_level if len(by_level) > 1 else errors.tolist()[0]
    return tables


def write_fragment(path: Path, title: str, content: Mapping[str, Any]) -> None:
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True, width=110)
    write_whole(path, f"# {title}. {_HOW} [YOUR.yaml, {path.name}]`.\n{text}")


def is_fragment(path: Path) -> bool:
    """Whether `write_fragment` wrote it."""
    with path.open("rb") as file:
        return _HOW.encode() in file.readline(1000)
