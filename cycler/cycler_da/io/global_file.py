"""Reading one time of a global file on pressure levels onto a model's grid."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.regrid import regrid
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.variables import OZONE
from cycler_da.io.background import GriddedFile
from cycler_da.io.cf.survey import pass_over_ozone
from cycler_da.io.formats.source import open_source
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.snapshot import read_field

_POLAR_GAP = 10  # In degrees: how far short of a pole the last row may stop.


class PressureLevelField(NamedTuple):
    """A field in SI units, as (level, latitude, longitude), with its ascending `pressure` in Pa.

    A surface field has one level and an empty `pressure`.
    """

    values: Array
    pressure: Array


class GlobalFile:
    """A global file at one time, whose fields are regridded to `grid` as they are read."""

    def __init__(
        self,
        path: Path,
        options: BackgroundOptions,
        grid: LatLonGrid,
        time: datetime | None = None,
        with_ozone: bool = False,
    ) -> None:
        self.path, self._target = path, grid
        self._file = GriddedFile(open_source(path), options, [OZONE] * with_ozone)
        self.time = self._file.starting_time(time)

    def on_levels(self, name: str) -> PressureLevelField | None:
        """Read a field, or return None unless the file has it on two or more pressure levels."""
        field = self._file.survey.fields.get(name)
        return (
            self._read(name)
            if field and field.levels and len(field.levels) > 1 and not field.levels.follow_terrain
            else None
        )

    def at_surface(self, name: str) -> Array | None:
        """Read a surface field as (latitude, longitude), or return None if the file lacks it."""
        field = self._read(name) if name in self._file.survey.fields else None
        return field.values[0] if field else None

    def required(self, name: str) -> PressureLevelField:
        """Read a field on pressure levels, and raise if the file lacks it."""
        if field := self.on_levels(name):
            return field
        raise InputError(
            f"{self.path}: no {name} on pressure levels of a latitude-longitude grid; give a variable that "
            f"standard_name, or call it '{FIELDS[name].names.split()[0]}'"
        )

    def _read(self, name: str) -> PressureLevelField | None:
        """Read a field, fill its masked levels and regrid it. Returns None if it has no usable values."""
        survey = self._file.survey
        grid = survey.horizontal.grid
        field = survey.fields[name]
        if not isinstance(grid, LatLonGrid) or min(-grid.span[0], grid.span[1]) < 90 - _POLAR_GAP:
            raise InputError(
                f"{self.path}: '{field.variable}' does not cover the globe, which this model needs"
            )
        with self._file.source.opened(self._file.group) as dataset:
            loaded = read_field(dataset, survey, field, self.time)
        if not loaded:
            return None
        state_field, values = loaded
        values = _fill_columns(values)
        if np.isnan(values).any():
            reason = f"{self.path}: '{field.variable}' has places with no value at any level; fill them"
            if name != OZONE:
                raise InputError(reason)
            pass_over_ozone(reason)
            return None
        pressure = field.levels.a[state_field.levels] if field.levels else np.empty(0)
        return PressureLevelField(regrid(values, grid.latitudes, grid.longitudes, self._target), pressure)


def _fill_columns(values: Array) -> Array:
    """Fill masked levels, such as those under the ground, from the nearest value above, or else below."""
    for view in (values, values[::-1]):
        for level in range(1, len(view)):
            np.copyto(view[level], view[level - 1], where=np.isnan(view[level]))
    return values
