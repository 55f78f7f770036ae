"""Finding fields and their axes in a user's file: by CF attributes, then by the usual names."""

import logging
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.base.arrays import Array
from cycler_da.base.errors import InputError
from cycler_da.base.times import format_time
from cycler_da.base.units import conversion
from cycler_da.grids.latlon import LatLonGrid
from cycler_da.grids.netcdf import decode_times
from cycler_da.grids.regrid import regrid

log = logging.getLogger(__name__)


class _Known(NamedTuple):
    units: str
    lowest: float
    highest: float
    names: str


_FIELDS = {
    "eastward_wind": _Known(
        "m s-1", -300, 300, "u ua uwnd ugrd u_component_of_wind u-component_of_wind_isobaric"
    ),
    "northward_wind": _Known(
        "m s-1", -300, 300, "v va vwnd vgrd v_component_of_wind v-component_of_wind_isobaric"
    ),
    "air_temperature": _Known("K", 120, 380, "t ta air temp tmp temperature temperature_isobaric"),
    "specific_humidity": _Known("kg kg-1", -0.005, 0.08, "q hus shum spfh specific_humidity_isobaric"),
    "relative_humidity": _Known("1", -0.2, 2.5, "r rh hur rhum relative_humidity_isobaric"),
    "geopotential_height": _Known("m", -2000, 1e5, "gh zg hgt geopotential_height_isobaric"),
    "geopotential": _Known("m2 s-2", -2e4, 1e6, "z"),
    "surface_air_pressure": _Known("Pa", 3e4, 1.2e5, "sp ps psfc surface_pressure pressure_surface"),
    "air_pressure_at_mean_sea_level": _Known("Pa", 8e4, 1.2e5, "msl psl slp prmsl mean_sea_level_pressure"),
    "surface_altitude": _Known("m", -1000, 9000, "orog orography zs hgtsfc topo geopotential_height_surface"),
    "surface_geopotential": _Known("m2 s-2", -1e4, 9e4, "z phis geopotential_at_surface"),
    "land_area_fraction": _Known("1", -0.1, 1.1, "lsm land landfrac sftlf land_sea_mask land_binary_mask"),
}
_AXES = {
    "latitude": ("latitude", "lat", "degrees_north", "degree_north", "degrees_n"),
    "longitude": ("longitude", "lon", "degrees_east", "degree_east", "degrees_e"),
    "pressure": ("air_pressure", "level", "lev", "plev", "pressure", "pressure_level", "isobaricinhpa"),
    "time": ("time", "valid_time"),
}
_PRESSURE_UNITS = ("pa", "hpa", "mb", "mbar", "millibar", "millibars")


class Field(NamedTuple):
    """SI values (latitude, longitude), or (level, latitude, longitude) with rising `pressure` in Pa."""

    values: Array
    pressure: Array


class GlobalFile:
    """One time of an open file on a global latitude-longitude grid, read onto `grid`."""

    def __init__(
        self, path: Path, dataset: xr.Dataset, grid: LatLonGrid, time: datetime | None = None
    ) -> None:
        self.path, self._grid = path, grid
        self._dataset, self.time = self._at_time(dataset, time)

    def on_levels(self, name: str) -> Field | None:
        return self._read(name, upper_air=True)

    def at_surface(self, name: str) -> Array | None:
        field = self._read(name, upper_air=False)
        return field.values if field else None

    def required(self, name: str) -> Field:
        if field := self.on_levels(name):
            return field
        raise InputError(
            f"{self.path}: no {name} on pressure levels of a latitude-longitude grid; give a variable that "
            f"standard_name, or call it '{_FIELDS[name].names.split()[0]}'"
        )

    def _at_time(self, dataset: xr.Dataset, wanted: datetime | None) -> tuple[xr.Dataset, datetime | None]:
        """Of several times, the one wanted, or else the first."""
        for name in sorted(dataset.variables, key=lambda name: name != "valid_time"):
            variable = dataset[name]
            if (
                _axis(variable) == "time"
                and variable.ndim < 2
                and (decoded := decode_times(variable)) is not None
            ):
                times = [time.replace(second=0) for time in np.atleast_1d(decoded).tolist() if time]
                if len(times) < 2:
                    return dataset, times[0] if times else None
                if wanted and wanted not in times:
                    raise InputError(
                        f"{self.path}: has no {format_time(wanted)}; set initial.time to one of its times, "
                        f"{format_time(min(times))} to {format_time(max(times))}"
                    )
                return dataset.isel({variable.dims[0]: times.index(wanted or min(times))}), wanted or min(
                    times
                )
        return dataset, None

    def _read(self, name: str, upper_air: bool) -> Field | None:
        names = (name, *_FIELDS[name].names.split())
        variables = list(self._dataset.data_vars.values())
        labelled = [variable for variable in variables if variable.attrs.get("standard_name") in names]
        for variable in labelled + [
            variable for variable in variables if str(variable.name).lower() in names
        ]:
            axes = {_axis(variable[dim]): dim for dim in variable.dims if variable.sizes[dim] > 1}
            if {"latitude", "longitude"} <= axes.keys() and ("pressure" in axes) == upper_air:
                order = [axes[axis] for axis in ("pressure", "latitude", "longitude") if axis in axes]
                first = {dim: 0 for dim in variable.dims if dim not in order}
                if any(variable.sizes[dim] > 1 for dim in first):
                    log.warning(
                        "%s: '%s' has further dimensions; the first of each is used", self.path, variable.name
                    )
                return self._regrid(variable.isel(first).transpose(*order), name)
        return None

    def _regrid(self, variable: xr.DataArray, name: str) -> Field:
        *level, latitude, longitude = (variable[dim] for dim in variable.dims)
        latitudes, rows = np.unique(latitude.values.astype(float), return_index=True)
        longitudes, columns = np.unique(longitude.values.astype(float).round(5) % 360, return_index=True)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        reach = max(10, 1.5 * np.diff(latitudes).max())
        if not (
            gaps.max() < 3 * np.median(gaps) < 180
            and latitudes[0] < reach - 90
            and latitudes[-1] > 90 - reach
        ):
            raise InputError(
                f"{self.path}: '{variable.name}' does not cover the globe, which this model needs"
            )
        values = self._in_si(variable, name)[..., rows, :][..., columns]
        pressure = np.empty(0)
        if level:
            pressure, order = np.unique(self._pressures(level[0]), return_index=True)
            held = np.isfinite(values[order]).any(axis=(1, 2))
            pressure, values = pressure[held], _fill_columns(values[order][held])
        if not np.isfinite(values).all() or pressure.size == 1:
            raise InputError(
                f"{self.path}: '{variable.name}' has places with no value at any level; fill them"
            )
        return Field(regrid(values, latitudes, longitudes, self._grid), pressure)

    def _pressures(self, level: xr.DataArray) -> Array:
        values = level.values.astype(float)
        unit = str(level.attrs.get("units", "Pa" if values.max() > 2000 else "hPa"))
        if unit.lower() in _PRESSURE_UNITS:
            pressure = values * conversion(unit, "Pa")[0]
            if pressure.min() > 0 and 5e4 <= pressure.max() <= 1.2e5:
                return pressure
        raise InputError(
            f"{self.path}: the levels '{level.name}' ({values.min():g} to {values.max():g}) are not "
            "pressures that reach the lower troposphere; give pressure levels, with units of Pa or hPa"
        )

    def _in_si(self, variable: xr.DataArray, name: str) -> Array:
        known, values = _FIELDS[name], variable.values.astype(float)
        values[~(np.abs(values) < 1e19)] = np.nan  # Fill values that the file does not declare.
        if np.isnan(values).all():
            raise InputError(f"{self.path}: '{variable.name}' holds no values")
        unit = str(variable.attrs.get("units", "")).strip() or known.units
        try:
            factor, offset = conversion(unit, known.units)
        except ValueError as error:
            raise InputError(
                f"{self.path}: '{variable.name}': {error}; correct its units attribute"
            ) from None
        lowest, highest = float(np.nanmin(values)), float(np.nanmax(values))
        if lowest * factor + offset < known.lowest or highest * factor + offset > known.highest:
            raise InputError(
                f"{self.path}: '{variable.name}' runs from {lowest:g} to {highest:g}, which is no {name} in "
                f"{unit}; correct its units attribute or its fill value"
            )
        return values * factor + offset


def _axis(coordinate: xr.DataArray) -> str | None:
    units = str(coordinate.attrs.get("units", "")).lower()
    if units in _PRESSURE_UNITS:
        return "pressure"
    labels = {str(coordinate.attrs.get("standard_name")), str(coordinate.name).lower(), units}
    return next((axis for axis, names in _AXES.items() if labels & set(names)), None)


def _fill_columns(values: Array) -> Array:
    """Masked levels, as under the ground, take the nearest value above them, or else below."""
    for view in (values, values[::-1]):
        for level in range(1, len(view)):
            np.copyto(view[level], view[level - 1], where=np.isnan(view[level]))
    return values
