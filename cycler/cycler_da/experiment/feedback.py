"""What a cycle tells of its observations: feedback.nc."""

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.analysis.assimilation import Feedback
from cycler_da.base.arrays import Array
from cycler_da.grids.netcdf import TIME_ENCODING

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
