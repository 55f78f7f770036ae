"""The model's initial state, from a file on pressure levels or from a state of another resolution."""

import logging
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, LAPSE_EXPONENT, R_DRY, STANDARD_PRESSURE
from cycler_da.core.errors import InputError
from cycler_da.core.geometry import surface as surfaces
from cycler_da.core.geometry.levels import interpolate_in_log_pressure
from cycler_da.core.geometry.surface import Surface
from cycler_da.core.seasons import day_of_year
from cycler_da.core.spectral.transform import transform
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import saturation_humidity, virtual_temperature
from cycler_da.core.variables import OZONE
from cycler_da.io.global_file import GlobalFile, PressureLevelField
from cycler_da.models.primitive.climate import ModelClimate, ozone_continued

log = logging.getLogger(__name__)

_PROGNOSTIC = ("eastward_wind", "northward_wind", "air_temperature", "specific_humidity")


def read_surface(file: GlobalFile, truncation: int) -> Surface | None:
    """Read a file's orography and land mask, or return None if it has no orography.

    A file with no land mask gets the Earth's.
    """
    orography, land = file.at_surface("surface_altitude"), file.at_surface("land_area_fraction")
    if orography is None:
        return None
    land = surfaces.land_fraction(transform(truncation).grid) if land is None else land
    return Surface.from_grid(truncation, orography, land)


def read_state(file: GlobalFile, space: SpectralSpace, time: datetime) -> Array:
    """Interpolate a file on pressure levels to the model's sigma levels and orography."""
    fields = {name: file.required(name) for name in _PROGNOSTIC[:3]}
    fields["specific_humidity"] = _humidity(file, fields["air_temperature"])
    if fields["air_temperature"].pressure[0] > 20000:
        raise InputError(f"{file.path}: its levels stop below 200 hPa; the model needs the whole troposphere")
    log_surface_pressure = _surface_pressure(file, fields, space)
    levels = [log_surface_pressure + log_sigma for log_sigma in space.levels.log_sigma]
    on_sigma = {name: np.array([_field_at(fields, name, level) for level in levels]) for name in _PROGNOSTIC}
    if space.has_ozone and (ozone := file.on_levels(OZONE)) and len(ozone.pressure) > 1:
        from_file = np.maximum([_interpolate(ozone, level) for level in levels], 0)
        climatology = _climatological_ozone(space, time).reshape(from_file.shape)
        on_sigma[OZONE] = ozone_continued(
            from_file, climatology, np.array(levels) - np.log(ozone.pressure[-1])
        )
    return _spectral_state(space, on_sigma | {"log_surface_pressure": log_surface_pressure}, time)


def _spectral_state(space: SpectralSpace, fields: dict[str, Array], time: datetime) -> Array:
    """Transform gridded fields to a state. Ozone starts from its climatology if it is not among them."""
    if space.has_ozone and OZONE not in fields:
        fields[OZONE] = _climatological_ozone(space, time)
    return space.from_grid(fields)


def _climatological_ozone(space: SpectralSpace, time: datetime) -> Array:
    return ModelClimate(space).ozone(int(day_of_year(time)))


def _humidity(file: GlobalFile, temperature: PressureLevelField) -> PressureLevelField:
    """Return specific humidity: the file's own, or else from its relative humidity, or else zero."""
    if specific := file.on_levels("specific_humidity"):
        return PressureLevelField(np.maximum(specific.values, 0), specific.pressure)
    pressure = temperature.pressure[:, None, None]
    relative = file.on_levels("relative_humidity")
    if relative is None:
        log.warning("%s: has no humidity, so the start is dry", file.path)
        return PressureLevelField(np.zeros_like(temperature.values), temperature.pressure)
    fraction = np.array([_interpolate(relative, np.log(level)) for level in pressure])
    humidity = np.maximum(fraction, 0) * saturation_humidity(temperature.values, pressure)
    # Saturation is huge in the warm, thin upper stratosphere, where a percent of it would be a flood.
    return PressureLevelField(np.where(pressure < 10000, 3e-6, humidity), temperature.pressure)


def _interpolate(field: PressureLevelField, log_pressure: Array) -> Array:
    """Interpolate a field to one ln p in each column."""
    level = np.broadcast_to(log_pressure, field.values[:1].shape)
    return interpolate_in_log_pressure(field.values, field.pressure, level)[0]


def _field_at(fields: dict[str, PressureLevelField], name: str, log_pressure: Array) -> Array:
    """Interpolate a field to one ln p per column.

    Below its levels, temperature has the standard lapse rate.
    """
    value = _interpolate(fields[name], log_pressure)
    if name == "air_temperature":
        return value * np.exp(
            LAPSE_EXPONENT * np.maximum(log_pressure - np.log(fields[name].pressure[-1]), 0)
        )
    return value


def _surface_pressure(file: GlobalFile, fields: dict[str, PressureLevelField], space: SpectralSpace) -> Array:
    """Return ln ps on the model's orography, hydrostatically from a known height and pressure."""
    orography = space.orography
    height, log_pressure = _anchor(file, fields, space)
    steps = 16
    rise = (orography - height) / steps * GRAVITY / R_DRY

    def temperature(level: Array) -> Array:
        return virtual_temperature(
            _field_at(fields, "air_temperature", level), _field_at(fields, "specific_humidity", level)
        )

    for _ in range(steps):
        log_pressure = log_pressure - rise / temperature(
            log_pressure - 0.5 * rise / temperature(log_pressure)
        )
    return log_pressure


def _anchor(
    file: GlobalFile, fields: dict[str, PressureLevelField], space: SpectralSpace
) -> tuple[Array, Array]:
    """Return a height and its ln p in each column, from the best fields that the file has."""
    zero = np.zeros(space.transform.grid.shape)
    pressure, orography = file.at_surface("surface_air_pressure"), file.at_surface("surface_altitude")
    if pressure is not None and orography is not None:
        return orography, np.log(pressure)
    if heights := file.on_levels("geopotential_height"):
        # A level well clear of the ground, where the file's own extrapolation or mask plays no part.
        clear = np.maximum((heights.values > space.orography + 800).sum(axis=0) - 1, 0)
        return np.take_along_axis(heights.values, clear[None], 0)[0], np.log(heights.pressure[clear])
    if (sea_level := file.at_surface("air_pressure_at_mean_sea_level")) is not None:
        return zero, np.log(sea_level)
    log.warning(
        "%s: has no heights, and no pressure with its orography; mass is balanced to its winds", file.path
    )
    level = zero + np.log(STANDARD_PRESSURE)
    winds = np.array([[_field_at(fields, name, level)] for name in _PROGNOSTIC[:2]])
    stream_function = space.harmonics.inverse_laplacian * space.transform.divergence_and_curl(winds, 1)[1]
    return space.transform.to_grid(space.harmonics.linear_balance(stream_function))[0] / GRAVITY, level


def convert(state: Array, source: SpectralSpace, target: SpectralSpace, time: datetime) -> Array:
    """Carry a state to another truncation, other levels and other orography."""
    same_levels = np.array_equal(source.levels.interfaces, target.levels.interfaces)
    if (
        same_levels
        and source.shape == target.shape
        and np.array_equal(source.surface.orography, target.surface.orography)
    ):
        return state
    middle = source.at_truncation(target.truncation)
    columns = middle.geometry.columns(middle.to_grid.apply(source.transfer(middle).apply(state)))
    log_surface_pressure = columns.log_pressure_at(target.orography.ravel())
    levels = [log_surface_pressure + log_sigma for log_sigma in target.levels.log_sigma]
    fields = {name: np.array([columns.at(name, level) for level in levels]) for name in columns.levels}
    return _spectral_state(target, fields | {"log_surface_pressure": log_surface_pressure}, time)
