"""What a cycle tells of its observations: feedback.nc."""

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
    table = feedback.observations
    # As in the stored grids, truncation's ripples of negative humidity are cut off.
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
    """The file's table and the cycle's own columns, row for row, or None if it is not a feedback file."""
    data = read_content(path).data
    if not data.startswith(SIGNATURES) or b"featureType" not in data:
        return None
    with opened(path, data) as dataset:
        rows = {str(name): stored for name, stored in dataset.variables.items() if stored.dims == ("obs",)}
        if not {*TABLE_COLUMNS, "background", "analysis", "status"} <= rows.keys():
            return None
        time = decode_times(dataset["time"])
        if time is None or np.isnat(time).any():
            raise InputError(f"{path}: 'time' does not give every row a time; copy the file again")
        text = {name: rows[name].values.astype(str) for name in (*TEXT_COLUMNS, "status")}
        columns = {
            name: text[name] if name in text else stored.values.astype(float)
            for name, stored in rows.items()
            if name in text or (name != "time" and stored.dtype.kind in "fiu")
        }
    table = {name: columns.pop(name) for name in (*TABLE_COLUMNS, *METADATA) if name in columns}
    return OutputTable(Observations.build(**table, time=time), pd.DataFrame(columns))
