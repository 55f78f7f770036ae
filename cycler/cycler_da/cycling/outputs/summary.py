"""A cycle's summary.json, and the counts and warnings that go to the log with it."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.assimilation.results import AnalysisResult, Feedback
from cycler_da.core.times import format_time
from cycler_da.cycling.health.alarms import MINIMISED_STATUSES, Alarm, two_j_over_p
from cycler_da.observations.bias.varbc import as_records
from cycler_da.observations.status import Status
from cycler_da.observations.table import rows_by_name
from cycler_da.observations.window import Window
from cycler_da.verification.departures import error_variances

log = logging.getLogger(__name__)


def summarise(
    method: str, window: Window, result: AnalysisResult, feedback: xr.Dataset, alarms: list[Alarm]
) -> dict[str, Any]:
    """Return the content of summary.json, and log the counts of observations by type and status.

    With the right B and R, `consistency` shows 2J/p near 1 and estimated errors near the assumed errors.
    """
    table, statuses = result.feedback.observations, result.feedback.flags.names()
    counts = {
        kind: {status: within.size for status, within in rows_by_name(statuses[rows])}
        for kind, rows in rows_by_name(table.type)
    }
    for kind, by_status in counts.items():
        log.info("%s: %s", kind, ", ".join(f"{count} {status}" for status, count in by_status.items()))
    _warn_of_wholesale_rejection(result.feedback)
    unsupported = result.feedback.flags.codes == Status.UNSUPPORTED
    return {
        "time": format_time(window.time),
        "window": {"start": format_time(window.start), "end": format_time(window.end)},
        "method": method,
        "read": len(table),
        "used": int(result.feedback.flags.used.sum()),
        "alarms": [alarm._asdict() for alarm in alarms],
        "counts": counts,
        "unsupported": {name: rows.size for name, rows in rows_by_name(table.variable, unsupported)},
        "background_error_scale": dict(result.scales),
        **result.analysis.summary,
        "consistency": {
            "two_j_over_p": two_j_over_p(result),
            "errors": list(_desroziers_errors(result.feedback, feedback)),
        },
    } | ({"bias_correction": as_records(result.coefficients)} if result.coefficients else {})


def _desroziers_errors(feedback: Feedback, dataset: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Yield the assumed errors and Desroziers's estimates of them, for each type and variable."""
    table = feedback.observations
    columns = {
        name: dataset.variables[name].values
        for name in ("background", "analysis", "error", "background_error")
    }
    omb, oma = (table.value + feedback.superob_offsets - columns[name] for name in ("background", "analysis"))
    variances = error_variances(omb, oma, columns["error"], columns["background_error"])
    minimised = np.isin(feedback.flags.codes, MINIMISED_STATUSES)
    for kind, of_type in rows_by_name(table.type, minimised):
        for variable, within in rows_by_name(table.variable[of_type]):
            means = {name: variance[of_type[within]].mean() for name, variance in variances.items()}
            roots = {name: float(mean**0.5) if mean >= 0 else None for name, mean in means.items()}
            yield {"type": kind, "variable": variable, "count": within.size} | roots


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    """Write summary.json in `folder`."""
    (folder / "summary.json").write_text(json.dumps(summary, indent=1) + "\n", "utf-8")


def _warn_of_wholesale_rejection(feedback: Feedback) -> None:
    """Warn when over 80% of a variable's values are rejected for a reason that suggests a faulty input."""
    causes = {
        Status.UNSUPPORTED: "have no operator, or no field in the background, and are not used; a field that "
        "was not recognised can be named under background.variables",
        Status.BOUNDS: "are out of bounds; check their units",
        Status.ABOVE_MODEL_TOP: "are above the model's top; check the units of their pressure",
        Status.OUTSIDE_DOMAIN: "lie outside the grid or its levels; check their positions and units",
    }
    # A wind direction stays unconverted only where its speed is missing, which deserves no warning.
    table = feedback.observations
    for variable, rows in rows_by_name(table.variable, ~table.of_variable("wind_from_direction")):
        for status, cause in causes.items():
            if (count := np.sum(feedback.flags.codes[rows] == status)) > 0.8 * rows.size:
                log.warning("%d of %d values of %s %s", count, rows.size, variable or "no variable", cause)
