"""What a cycle tells of itself in summary.json, and in the log."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.assimilation.results import AnalysisResult, Feedback
from cycler_da.core.times import format_time
from cycler_da.cycling.health.alarms import Alarm
from cycler_da.observations.bias.varbc import as_records
from cycler_da.observations.status import Status
from cycler_da.observations.table import rows_by_name
from cycler_da.observations.window import Window
from cycler_da.verification.departures import MINIMISED, error_variances

log = logging.getLogger(__name__)


def summarise(
    method: str, window: Window, outcome: AnalysisResult, feedback: xr.Dataset, alarms: list[Alarm]
) -> dict[str, Any]:
    table, statuses = outcome.feedback.observations, outcome.feedback.flags.names()
    counts = {
        kind: {status: within.size for status, within in rows_by_name(statuses[rows])}
        for kind, rows in rows_by_name(table.type)
    }
    for kind, by_status in counts.items():
        log.info("%s: %s", kind, ", ".join(f"{count} {status}" for status, count in by_status.items()))
    _warn_of_wholesale_rejection(outcome.feedback)
    unsupported = outcome.feedback.flags.codes == Status.UNSUPPORTED
    return {
        "time": format_time(window.time),
        "window": {"start": format_time(window.start), "end": format_time(window.end)},
        "method": method,
        "read": len(table),
        "used": int(outcome.feedback.flags.used.sum()),
        "alarms": [alarm._asdict() for alarm in alarms],
        "counts": counts,
        "unsupported": {name: rows.size for name, rows in rows_by_name(table.variable, unsupported)},
        "background_error_scale": dict(outcome.scales),
        **outcome.analysis.summary,
        "consistency": _consistency(outcome, feedback),
    } | ({"bias_correction": as_records(outcome.coefficients)} if outcome.coefficients else {})


def _consistency(outcome: AnalysisResult, feedback: xr.Dataset) -> dict[str, Any]:
    """With the right B and R, 2J/p is near one, and the estimated errors near the assumed."""
    loops, count = outcome.analysis.summary["outer_loops"], outcome.problem.values.size
    return {
        "two_j_over_p": 2 * loops[-1]["nonlinear_cost"] / count if loops else None,
        "errors": list(_errors(outcome.feedback, feedback)),
    }


def _errors(feedback: Feedback, stored: xr.Dataset) -> Iterator[dict[str, Any]]:
    table = feedback.observations
    columns = {
        name: stored.variables[name].values
        for name in ("background", "analysis", "error", "background_error")
    }
    omb, oma = (table.value + feedback.superob_offsets - columns[name] for name in ("background", "analysis"))
    variances = error_variances(omb, oma, columns["error"], columns["background_error"])
    minimised = np.isin(feedback.flags.codes, [Status[name.upper()] for name in MINIMISED])
    for kind, of_type in rows_by_name(table.type, minimised):
        for variable, within in rows_by_name(table.variable[of_type]):
            means = {name: own[of_type[within]].mean() for name, own in variances.items()}
            roots = {name: float(mean**0.5) if mean >= 0 else None for name, mean in means.items()}
            yield {"type": kind, "variable": variable, "count": within.size} | roots


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    (folder / "summary.json").write_text(json.dumps(summary, indent=1) + "\n", "utf-8")


def _warn_of_wholesale_rejection(feedback: Feedback) -> None:
    causes = {
        Status.UNSUPPORTED: "have no operator, or no field in the background, and are not used; a field that "
        "was not recognised can be named under background.variables",
        Status.BOUNDS: "are out of bounds; check their units",
        Status.ABOVE_MODEL_TOP: "are above the model's top; check the units of their pressure",
        Status.OUTSIDE_DOMAIN: "lie outside the grid or its levels; check their positions and units",
    }
    # A direction is left over only where its speed is missing, which is no cause for alarm.
    table = feedback.observations
    for variable, rows in rows_by_name(table.variable, ~table.of_variable("wind_from_direction")):
        for status, cause in causes.items():
            if (count := np.sum(feedback.flags.codes[rows] == status)) > 0.8 * rows.size:
                log.warning("%d of %d values of %s %s", count, rows.size, variable or "no variable", cause)
