"""Writing and reading feedback.nc: each observed value with its model equivalents and its QC status."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.assimilation.results import Feedback
from cycler_da.core.errors import InputError
from cycler_da.io.netcdf import SIGNATURES, decode_times, opened
from cycler_da.observations.formats.compression import read_content
from cycler_da.observations.table import METADATA, TEXT_COLUMNS, Observations
from cycler_da.observations.writers.netcdf import TABLE_COLUMNS, point_dataset
from cycler_da.observations.writers.output_table import OutputTable


def feedback_dataset(feedback: Feedback) -> xr.Dataset:
    """Return the content of feedback.nc. The bias columns are there only if VarBC corrected something."""
    table = feedback.observations
    # Spectral truncation leaves ripples of negative humidity, which are cut off here as in the stored grids.
    floor = np.where(table.of_variable("specific_humidity", "relative_humidity"), 0, -np.inf)
    columns = {
        "background": np.maximum(feedback.background, floor),
        "analysis": np.maximum(feedback.analysis, floor),
        "status": feedback.flags.names(),
        "background_error": np.where(np.isfinite(feedback.background), feedback.background_errors, np.nan),
        "weight": feedback.weights,
        "superob_offset": feedback.superob_offsets,
    }
    if feedback.background_bias.any() or feedback.analysis_bias.any():
        columns |= {"background_bias": feedback.background_bias, "analysis_bias": feedback.analysis_bias}
    return point_dataset(table.replace(error=feedback.errors), columns)


def read_feedback(path: Path) -> OutputTable | None:
    """Read a feedback file's observations and feedback columns, or return None for any other file."""
    data = read_content(path).data
    if not data.startswith(SIGNATURES) or b"featureType" not in data:
        return None
    with opened(path, data) as dataset:
        variables = {
            str(name): variable for name, variable in dataset.variables.items() if variable.dims == ("obs",)
        }
        if not {*TABLE_COLUMNS, "background", "analysis", "status"} <= variables.keys():
            return None
        time = decode_times(dataset["time"])
        if time is None or np.isnat(time).any():
            raise InputError(f"{path}: 'time' does not give every row a time; copy the file again")
        text = {name: variables[name].values.astype(str) for name in (*TEXT_COLUMNS, "status")}
        columns = {
            name: text[name] if name in text else variable.values.astype(float)
            for name, variable in variables.items()
            if name in text or (name != "time" and variable.dtype.kind in "fiu")
        }
    table = {name: columns.pop(name) for name in (*TABLE_COLUMNS, *METADATA) if name in columns}
    return OutputTable(Observations.build(**table, time=time), pd.DataFrame(columns))
