"""Observations in NetCDF, with the columns of either CSV layout as variables.

The variables may have any dimensions, such as station by time by level; they are laid out as rows.
"""

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.base.errors import InputError
from cycler_da.grids.netcdf import SIGNATURES, decode_times, opened
from cycler_da.observations.formats import sheet
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.table import Observations


def recognises(content: Content) -> bool:
    return content.data.startswith(SIGNATURES)


def read(content: Content) -> Observations:
    with opened(content.path, content.data) as dataset:
        found = _find(dataset)
        arrays = xr.broadcast(
            *(xr.DataArray(variable.variable.to_base_variable()) for variable in found.values())
        )
        columns = {}
        for (name, variable), array in zip(found.items(), arrays, strict=True):
            is_coded_time = name == "time" and array.dtype.kind in "fiu"
            if (values := decode_times(array) if is_coded_time else array.values) is None:
                raise InputError(
                    f"{content.path}: '{variable.name}' does not hold times; give it units such as "
                    "'seconds since 1970-01-01', on the standard calendar"
                )
            unit = str(variable.attrs.get("units", ""))
            columns[name] = sheet.Column(str(variable.name), unit, pd.Series(np.ravel(values)))
    return sheet.tabulate(sheet.Sheet(content.path, columns, lambda row: f"record {row}"))


def _find(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The known variables, by their own names first and then by CF attributes."""
    found: dict[str, xr.DataArray] = {}
    for by_attribute in (False, True):
        for label in dataset.variables:
            variable = dataset[label]
            if by_attribute and not sheet.is_known(sheet.standard_name(str(label))):
                standard = str(variable.attrs.get("standard_name", "")).replace(" standard_error", "_error")
                name = "station" if "cf_role" in variable.attrs else sheet.standard_name(standard)
            else:
                name = sheet.standard_name(str(label))
            if sheet.is_known(name):
                found.setdefault(name, variable)
    return found
