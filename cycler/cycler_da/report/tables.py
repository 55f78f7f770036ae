"""The report's tables. A function's docstring is its caption, and None means nothing to show."""

import math
from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from cycler_da.campaign.comparison import SCORE
from cycler_da.report import style
from cycler_da.report.record import RunRecord, field_keys
from cycler_da.verification.scores import stage_label

_MOST_ROWS = 30
_SIGNS = {"better": "▼", "worse": "▲"}


class Cell(NamedTuple):
    """A cell of a table. `kind` is its CSS class, and `note` its tooltip."""

    text: str
    kind: str = ""
    note: str = ""


class ReportTable(NamedTuple):
    """A table whose first `names` columns are text, and whose other columns are numbers."""

    header: list[str]
    rows: list[list[Cell]]
    names: int = 1


def _table(header: list[str], rows: list[list[str]], names: int) -> ReportTable | None:
    """Make a table of plain cells, cut to its first rows, or return None if there are no rows."""
    more = [[f"and {len(rows) - _MOST_ROWS:,} more", *[""] * (len(header) - 1)]] if rows[_MOST_ROWS:] else []
    return (
        ReportTable(header, [list(map(Cell, row)) for row in rows[:_MOST_ROWS] + more], names)
        if rows
        else None
    )


def _number(value: float, sign: str = "") -> str:
    return "" if math.isnan(value) else f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}#.3g}"


def consistency(record: RunRecord) -> ReportTable | None:
    """Departures in the last few cycles, where O − B is the observation minus the background and O − A the
    observation minus the analysis. The errors of the observations (σo) and of the background (σb) are given
    as the analysis assumed them and as Desroziers's method estimates them. An estimate tends to lie between
    the assumed error and the true one.
    """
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
        factor, unit = style.display_units(row["variable"])
        names = [
            row["type"] + " (passive)" * (row["use"] == "passive"),
            style.variable_label(row["variable"]),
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


def statuses(record: RunRecord) -> ReportTable | None:
    """How many values of each type were read and used in the last few cycles, and why the rest were not."""
    counts: dict[str, Counter[str]] = {}
    for time in record.recent:
        for kind, by_status in record.summaries[time]["counts"].items():
            counts.setdefault(kind, Counter()).update(by_status)
    rows = [
        [
            kind,
            ", ".join(
                f"{count:,} {name.replace('_', ' ')}"
                for name, count in by_status.most_common()
                if name != "used"
            ),
            f"{by_status['used']:,}",
            f"{by_status.total():,}",
        ]
        for kind, by_status in sorted(counts.items(), key=lambda item: -item[1].total())
    ]
    return _table(["type", "not used", "used", "read"], rows, 2)


def suspects(record: RunRecord) -> ReportTable | None:
    """Stations whose recent departures from the background (O − B) stand out from those of other stations of
    their type.
    """
    rows = []
    for row in record.suspects.to_dict("records"):
        factor, unit = style.display_units(row["variable"])
        names = [row["station"], row["type"], style.variable_label(row["variable"]), row["suspect"], unit]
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


def scorecard(comparison: pd.DataFrame) -> ReportTable | None:
    """The change in RMS error relative to the control. ▼ marks a significant improvement and ▲ a significant
    loss, allowing for the correlation between successive cycles. The hours in brackets are the forecast lead
    time gained.
    """
    experiments = list(dict.fromkeys(comparison["experiment"]))
    rows = []
    scored = comparison.dropna(subset="rmse")
    if not len(scored):
        return None
    fields = scored[scored["reference"] != "observations"]
    chosen = [(name, level or 0) for name, level in field_keys(fields)[:3]]
    leads = sorted(set(fields.loc[fields["stage"] == "forecast", "lead_hours"]))
    order = {name: place for place, (name, _) in enumerate(chosen)}
    groups = scored.groupby([*SCORE[4:], *SCORE[:4]], dropna=False)
    for score, by_experiment in sorted(groups, key=lambda group: order.get(group[0][0], len(order))):
        variable, pressure, region, reference, stage, lead, kind = score
        is_field = (variable, 0 if math.isnan(pressure) else pressure) in chosen and stage != "background"
        if reference == "observations" or (is_field and lead in (0, *leads[:1], *leads[-1:])):
            by_name = {row["experiment"]: row for row in by_experiment.to_dict("records")}
            labels = (
                f"{kind} {style.variable_label(variable, pressure)}".strip(),
                region.replace("_", " "),
                stage_label(stage, lead),
            )
            rows.append([*map(Cell, labels), *(_change(by_name.get(name)) for name in experiments)])
    return ReportTable(["score", "region", "of the", *experiments], rows, 3)


def _change(row: dict[Any, Any] | None) -> Cell:
    """Make one experiment's cell of the scorecard, with the confidence interval as its tooltip."""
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
