"""The page's tables. Each is None if there is nothing for it."""

import math
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from cycler_da.campaign.comparison import SCORE
from cycler_da.report import style
from cycler_da.report.record import RunRecord, field_keys

_MOST_ROWS = 30
_SIGNS = {"better": "▼", "worse": "▲"}


class Cell(NamedTuple):
    text: str
    kind: str = ""
    note: str = ""


class Table(NamedTuple):
    """Its first `names` columns are words, and the rest numbers."""

    header: list[str]
    rows: list[list[Cell]]
    names: int = 1


def _table(header: list[str], rows: list[list[str]], names: int) -> Table | None:
    more = [[f"and {len(rows) - _MOST_ROWS:,} more", *[""] * (len(header) - 1)]] if rows[_MOST_ROWS:] else []
    return Table(header, [list(map(Cell, row)) for row in rows[:_MOST_ROWS] + more], names) if rows else None


def _number(value: float, sign: str = "") -> str:
    return "" if math.isnan(value) else f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}#.3g}"


def consistency(record: RunRecord) -> Table | None:
    """Departures in the last few cycles, and Desroziers's estimates of the errors beside those that were
    assumed. An estimate tends to lie between the assumed error and the true one."""
    columns = (
        "omb_rms",
        "oma_rms",
        "assumed_error",
        "estimated_error",
        "assumed_background_error",
        "estimated_background_error",
    )
    rows = []
    for row in record.statistics.to_dict("records"):
        factor, unit = style.shown(row["variable"])
        names = [
            row["type"] + " (passive)" * (row["use"] == "passive"),
            style.variable_words(row["variable"]),
            unit,
        ]
        rows.append(
            [
                *names,
                f"{row['count']:,}",
                f"{factor * row['omb_mean']:+.2f}",
                *(_number(factor * row[name]) for name in columns),
            ]
        )
    header = [
        "type",
        "variable",
        "units",
        "values",
        "O − B mean",
        "O − B RMS",
        "O − A RMS",
        "σo assumed",
        "σo estimated",
        "σb assumed",
        "σb estimated",
    ]
    return _table(header, rows, 3)


def statuses(record: RunRecord) -> Table | None:
    """What became of each value in the last few cycles."""
    counts: dict[str, Counter[str]] = {}
    for time in record.recent:
        for kind, own in record.summaries[time]["counts"].items():
            counts.setdefault(kind, Counter()).update(own)
    rows = [
        [
            kind,
            ", ".join(
                f"{count:,} {name.replace('_', ' ')}" for name, count in own.most_common() if name != "used"
            ),
            f"{own['used']:,}",
            f"{own.total():,}",
        ]
        for kind, own in sorted(counts.items(), key=lambda item: -item[1].total())
    ]
    return _table(["type", "not used", "used", "read"], rows, 2)


def suspects(record: RunRecord) -> Table | None:
    """Stations whose recent departures stand out from those of their type."""
    rows = []
    for row in record.suspects.to_dict("records"):
        factor, unit = style.shown(row["variable"])
        names = [row["station"], row["type"], style.variable_words(row["variable"]), row["suspect"], unit]
        figures = [
            _number(factor * row["omb_mean"], "+"),
            _number(factor * row["omb_rms"]),
            f"{row['gross']:.0%}",
        ]
        rows.append(
            [*names, f"{row['latitude']:.1f}", f"{row['longitude']:.1f}", str(row["reports"]), *figures]
        )
    return _table(
        [
            "station",
            "type",
            "variable",
            "why",
            "units",
            "°N",
            "°E",
            "reports",
            "O − B mean",
            "O − B RMS",
            "rejected",
        ],
        rows,
        5,
    )


def scorecard(comparison: pd.DataFrame) -> Table | None:
    """The change in RMS error from the control's. ▼ is better and ▲ worse, beyond what chance would give once
    the likeness of neighbouring cycles is allowed for. Hours are those gained in the forecast."""
    experiments, rows = list(dict.fromkeys(comparison["experiment"])), []
    scored = comparison.dropna(subset="rmse")
    if not len(scored):
        return None
    fields = scored[scored["reference"] != "observations"]
    chosen = [(name, level or 0) for name, level in field_keys(fields)[:3]]
    leads = sorted(set(fields.loc[fields["stage"] == "forecast", "lead_hours"]))
    order = {name: place for place, (name, _) in enumerate(chosen)}
    groups = scored.groupby([*SCORE[4:], *SCORE[:4]], dropna=False)
    for score, own in sorted(groups, key=lambda group: order.get(group[0][0], len(order))):
        variable, pressure, region, reference, stage, lead, kind = score
        is_field = (variable, 0 if math.isnan(pressure) else pressure) in chosen and stage != "background"
        if reference == "observations" or (is_field and lead in (0, *leads[:1], *leads[-1:])):
            by_name = {row["experiment"]: row for row in own.to_dict("records")}
            words = (
                f"{kind} {style.variable_words(variable, pressure)}".strip(),
                region.replace("_", " "),
                f"{lead:g} h forecast" if stage == "forecast" else stage,
            )
            rows.append([*map(Cell, words), *(_change(by_name.get(name)) for name in experiments)])
    return Table(["score", "region", "of the", *experiments], rows, 3)


def _change(row: dict[Any, Any] | None) -> Cell:
    if not row or math.isnan(row["percent"]):
        return Cell("")
    low, high = (100 * row[end] / row["control_rmse"] for end in ("low", "high"))
    note = (
        "too few cycles to judge"
        if math.isnan(low)
        else f"{low:+.1f} to {high:+.1f} % over {row['cycles']:.0f} cycles"
    )
    hours = (
        ""
        if row["stage"] != "forecast" or math.isnan(row["hours_gained"])
        else f" ({round(row['hours_gained']):+d} h)"
    )
    return Cell(
        f"{_SIGNS.get(row['verdict'], '')} {row['percent']:+.1f} %{hours}".strip(), row["verdict"], note
    )
