"""Estimates of observation errors after Desroziers and others (2005), and tables of them for a config.

With the departures O − B and O − A, σo² ≈ mean[(O − A)(O − B)] and σb² ≈ mean[(A − B)(O − B)].
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from cycler_da.core.variables import RAIN, VARIABLES
from cycler_da.io.system.storage import write_atomically
from cycler_da.verification.departures import MINIMISED, family

KEYS = ["type", "variable", "level"]
FEWEST_VALUES = 50  # An error that is estimated from this many values is good to a tenth.
_USAGE_HINT = "A config takes them by `extends:"
# These errors depend on the channel or the value, so a table by level would be worse than the default.
_NOT_BY_LEVEL = ("brightness_temperature", "bending_angle", "refractivity", *RAIN[:2])


def desroziers_sums(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum products of departures by type, variable and level. Several cycles' sums can be concatenated."""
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
    """Turn the sums into standard deviations, leaving out the groups with too few values.

    The rows over all levels of each type and variable come first, with a `level` of NaN. The rows by level
    follow.
    """
    parts = [sums.assign(level=float("nan")), sums.dropna(subset="level")]
    table = pd.concat(
        [part.groupby(KEYS, dropna=False, as_index=False).sum() for part in parts], ignore_index=True
    )
    for name in ("assumed_error", "error", "background_error"):
        table[name] = (table[name].where(table[name] > 0) / table["count"]) ** 0.5
    return table[table["count"] >= FEWEST_VALUES].dropna(subset="error")


def error_tables(estimates: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return the estimates as a config's `observation_errors`.

    A variable gets a table by level (hPa) if two or more levels have an estimate, and otherwise one number.
    """
    tables: dict[str, dict[str, Any]] = {}
    estimates = estimates[~estimates["variable"].isin(_NOT_BY_LEVEL)]
    for (kind, variable), rows in estimates.dropna(subset="error").groupby(["type", "variable"]):
        errors = rows["error"].map(lambda error: float(f"{error:.4g}"))
        has_level = rows["level"].notna()
        by_level = dict(
            zip(
                (rows["level"][has_level] // 100).astype(int).tolist(),
                errors[has_level].tolist(),
                strict=True,
            )
        )
        tables.setdefault(kind, {})[variable] = by_level if len(by_level) > 1 else errors.tolist()[0]
    return tables


def write_fragment(path: Path, title: str, content: Mapping[str, Any]) -> None:
    """Write a piece of config as YAML, with a first line that says how to use it."""
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True, width=110)
    write_atomically(path, f"# {title}. {_USAGE_HINT} [YOUR.yaml, {path.name}]`.\n{text}")


def is_fragment(path: Path) -> bool:
    """Return whether `write_fragment` wrote this file."""
    with path.open("rb") as file:
        return _USAGE_HINT.encode() in file.readline(1000)
