"""Interpolating a latitude-longitude file to a regional grid."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.regrid import spline_weights
from cycler_da.io.background import GriddedFile
from cycler_da.io.cf.coordinates import LATITUDE_ATTRIBUTES, LONGITUDE_ATTRIBUTES, latlon_axes
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import AxisOptions, BackgroundOptions, RegionOptions


def on_region(file: GriddedFile, region: RegionOptions, layout: BackgroundOptions) -> GriddedFile:
    """Interpolate every field of a file to the grid `region`, and return the result as a file in memory.

    Interpolation is by cubic splines, clipped to each level's range. A masked or integer field takes the
    value of the nearest point.
    """
    horizontal = file.survey.horizontal
    y, x = horizontal.dims
    if not (file_axes := latlon_axes(horizontal.grid)):
        raise InputError(f"{file.origin}: is on a projected grid, from which model.region cannot be cut")
    rows = region.south + region.degrees * np.arange((region.north - region.south) // region.degrees + 1.5)
    columns = region.west + region.degrees * np.arange(region.width // region.degrees + 1.5)
    rows, columns = rows[rows < region.north + 1e-6], columns[columns < region.west + region.width + 1e-6]
    north, east = file_axes
    unwrapped_columns = east[0] + (columns - east[0] + 1e-6) % 360 - 1e-6
    is_global = horizontal.grid.is_periodic
    if not is_global and not horizontal.grid.contains(*map(np.ravel, np.meshgrid(rows, columns))).all():
        raise InputError(f"{file.origin}: does not cover all of model.region; make that smaller")
    along_y = spline_weights(north, None)(rows.clip(north[0], north[-1]))
    along_x = spline_weights(east, 360 if is_global else None)(unwrapped_columns)

    def interpolate(values: Array) -> Array:
        if np.isnan(values).any() or values.dtype.kind != "f":
            return values[..., along_y.argmax(axis=1), :][..., along_x.argmax(axis=1)]
        # Splines overshoot, which would make negative humidity.
        lowest, highest = (bound(values, axis=(-2, -1), keepdims=True) for bound in (np.min, np.max))
        return (along_y @ values @ along_x.T).clip(lowest, highest).astype(values.dtype)

    with file.source.opened(file.group) as dataset:
        fields = {name: field for name, field in dataset.data_vars.items() if {y, x} <= set(field.dims)}
        result = dataset.drop_dims([y, x]).load()
        for name, field in fields.items():
            variable = field.variable.isel({y: horizontal.rows, x: horizontal.columns}).transpose(..., y, x)
            result[name] = (variable.dims, interpolate(variable.values), variable.attrs)
        # A scalar time or level is among each field's coordinates, and not the dataset's alone.
        result = result.assign_coords(
            {
                name: axis.load()
                for name, axis in dataset.coords.variables.items()
                if not {y, x} & set(axis.dims)
            }
        )
    axes = {y: (y, rows, LATITUDE_ATTRIBUTES), x: (x, columns, LONGITUDE_ATTRIBUTES)}
    axis_names = AxisOptions(level=layout.axes.level, time=layout.axes.time)
    source = InMemory(result.assign_coords(axes), file.origin)
    return GriddedFile(source, layout.model_copy(update={"group": None, "axes": axis_names}))
