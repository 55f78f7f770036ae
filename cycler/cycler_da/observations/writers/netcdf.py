"""A CF point file, with a row for each value along `obs`. A cycle's feedback.nc is one too."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.io import netcdf
from cycler_da.observations.table import METADATA, Observations
from cycler_da.observations.writers.output_table import Losses, OutputTable

_PACKING = {"zlib": True, "complevel": 1}
_COORDINATES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
_COLUMNS = {
    "type": {"long_name": "observation type"},
    "station": {"long_name": "station identifier"},
    "elevation": {"standard_name": "surface_altitude", "units": "m"},
    "pressure": {"standard_name": "air_pressure", "units": "Pa"},
    "height": {"long_name": "height above sea level", "units": "m"},
    "variable": {"long_name": "CF standard name of what was observed"},
    "value": {"long_name": "observed value, in the SI units of `variable`"},
    "error": {"long_name": "standard deviation of the observation error"},
}
_FEEDBACK = {
    "background": {"long_name": "equivalent of the background"},
    "analysis": {"long_name": "equivalent of the analysis"},
    "status": {"long_name": "used, passive, or the reason for rejection"},
    "background_error": {"long_name": "standard deviation of the background error"},
    "weight": {"long_name": "weight in the last minimisation", "units": "1"},
    "superob_offset": {"long_name": "added to value to make a superobservation"},
}
TABLE_COLUMNS = ("time", *_COORDINATES, *_COLUMNS)


def write(output_table: OutputTable, path: Path) -> Losses:
    """Write a CF point file, with any feedback columns. Nothing is lost."""
    feedback = {str(name): column.values for name, column in output_table.feedback.items()}
    netcdf.write(point_dataset(output_table.observations, feedback), path, "observations")
    return Losses(output_table.observations)


def point_dataset(table: Observations, feedback: Mapping[str, Any]) -> xr.Dataset:
    """Return a CF point dataset of the table's columns, the feedback, and any metadata that some row has."""
    time = {"standard_name": "time", **netcdf.TIME_ATTRIBUTES}
    coordinates = {"time": xr.Variable("obs", table.time, time, netcdf.TIME_ENCODING | _PACKING)}
    coordinates |= {
        name: _variable(name, getattr(table, name), attributes) for name, attributes in _COORDINATES.items()
    }
    variables = {
        name: _variable(name, getattr(table, name), attributes) for name, attributes in _COLUMNS.items()
    }
    for name, column in feedback.items():
        variables[name] = _variable(name, column, _FEEDBACK.get(name, {"long_name": name.replace("_", " ")}))
    for name, column in table.metadata.items():
        if not np.isnan(column).all():
            units, meaning = METADATA[name]
            attributes = {"long_name": f"{name.replace('_', ' ')}: {meaning}", "units": units}
            variables[name] = _variable(name, column, attributes)
    return xr.Dataset(variables, coordinates, {"featureType": "point"})


def _variable(name: str, column: Array | pd.Categorical, attributes: dict[str, str]) -> xr.Variable:
    """Return a column as a compressed variable along `obs`."""
    if column.dtype.kind == "f":
        return xr.Variable("obs", column, dict(attributes), dict(_PACKING))
    # Text goes as characters, which compress; NetCDF's strings do not, and are slow to write.
    text = pd.Categorical(column)
    names = np.array([b" ", *(entry.encode(errors="replace") for entry in text.categories)])[1:]
    encoding = _PACKING | {"char_dim_name": f"{name}_length"}
    return xr.Variable("obs", names[text.codes], attributes | {"_Encoding": "utf-8"}, encoding)
