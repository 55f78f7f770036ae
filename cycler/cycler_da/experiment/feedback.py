"""What a cycle tells of its observations: feedback.nc and summary.json."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.analysis.assimilation import Feedback, Outcome
from cycler_da.base.arrays import Array
from cycler_da.base.times import format_time
from cycler_da.grids.netcdf import TIME_ENCODING
from cycler_da.observations.status import Status
from cycler_da.observations.table import rows_by_name
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_PACKING = {"zlib": True, "complevel": 1}
_IN_OWN_UNITS = "in the SI units of `variable`"


def feedback_dataset(feedback: Feedback) -> xr.Dataset:
    table = feedback.observations
    # As in the stored grids, truncation's ripples of negative humidity are cut off.
    floor = np.where(table.of_variable("specific_humidity", "relative_humidity"), 0, -np.inf)
    known = np.isfinite(feedback.background)
    coordinates = {
        "time": xr.Variable("obs", table.time, {"standard_name": "time"}, TIME_ENCODING | _PACKING),
        "latitude": _numbers(table.latitude, standard_name="latitude", units="degrees_north"),
        "longitude": _numbers(table.longitude, standard_name="longitude", units="degrees_east"),
    }
    variables = {
        "type": _text("type", table.type, "observation type"),
        "station": _text("station", table.station, "station identifier"),
        "elevation": _numbers(table.elevation, standard_name="surface_altitude", units="m"),
        "pressure": _numbers(table.pressure, standard_name="air_pressure", units="Pa"),
        "height": _numbers(table.height, long_name="height above sea level", units="m"),
        "variable": _text("variable", table.variable, "CF standard name of what was observed"),
        "value": _numbers(table.value, long_name=f"observed value, {_IN_OWN_UNITS}"),
        "error": _numbers(feedback.errors, long_name="standard deviation of the observation error"),
        "background": _numbers(
            np.maximum(feedback.background, floor), long_name="equivalent of the background"
        ),
        "analysis": _numbers(np.maximum(feedback.analysis, floor), long_name="equivalent of the analysis"),
        "status": _text("status", feedback.verdicts.names(), "used, passive, or the reason for rejection"),
        "background_error": _numbers(
            np.where(known, feedback.background_errors, np.nan),
            long_name="standard deviation of the background error",
        ),
        "weight": _numbers(feedback.weights, long_name="weight in the last minimisation", units="1"),
        "superob_offset": _numbers(
            feedback.superob_offsets, long_name="added to value to make a superobservation"
        ),
    }
    return xr.Dataset(variables, coordinates, {"featureType": "point"})


def _numbers(values: Array, **attributes: str) -> xr.Variable:
    return xr.Variable("obs", values, attributes, dict(_PACKING))


def _text(name: str, column: pd.Categorical, description: str) -> xr.Variable:
    """As characters, which compress; NetCDF's strings do not, and are slow to write."""
    names = np.array([b" ", *(entry.encode(errors="replace") for entry in column.categories)])[1:]
    encoding = _PACKING | {"char_dim_name": f"{name}_length"}
    return xr.Variable("obs", names[column.codes], {"long_name": description, "_Encoding": "utf-8"}, encoding)


def summarise(method: str, window: Window, outcome: Outcome) -> dict[str, Any]:
    table, statuses = outcome.feedback.observations, outcome.feedback.verdicts.names()
    counts = {
        kind: {status: within.size for status, within in rows_by_name(statuses[rows])}
        for kind, rows in rows_by_name(table.type)
    }
    for kind, by_status in counts.items():
        log.info("%s: %s", kind, ", ".join(f"{count} {status}" for status, count in by_status.items()))
    _warn_of_wholesale_rejection(outcome.feedback)
    return {
        "time": format_time(window.time),
        "window": {"start": format_time(window.start), "end": format_time(window.end)},
        "method": method,
        "read": len(table),
        "used": int(outcome.feedback.verdicts.used.sum()),
        "counts": counts,
        "background_error_scale": outcome.amplitudes._asdict(),
        **outcome.analysis.summary,
    }


def _warn_of_wholesale_rejection(feedback: Feedback) -> None:
    causes = {
        Status.UNSUPPORTED: "have no operator, and are not used",
        Status.BOUNDS: "are out of bounds; check their units",
        Status.ABOVE_MODEL_TOP: "are above the model's top; check the units of their pressure",
        Status.OUTSIDE_DOMAIN: "have no valid position or level; check those columns and their units",
    }
    for variable, rows in rows_by_name(feedback.observations.variable):
        for status, cause in causes.items():
            if (count := np.sum(feedback.verdicts.codes[rows] == status)) > 0.8 * rows.size:
                log.warning("%d of %d values of %s %s", count, rows.size, variable or "no variable", cause)
