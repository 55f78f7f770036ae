"""Observation-error standard deviations σo: the instrument's error plus the representativeness error.

The defaults suit a global model. The profiles of wind and temperature follow ECMWF's as DART tabulates them,
and surface pressure follows NCEP's.
"""

from collections.abc import Mapping

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.core.variables import PRESSURES, WINDS
from cycler_da.observations.operators.registry import rows_by_observable
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.options import ErrorTables
from cycler_da.observations.table import LAND_TYPES, Observations, rows_by_name

ErrorProfile = Mapping[float, float]  # σo by pressure in hPa.

_LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50, 30, 10)


def _profile(*errors: float) -> ErrorProfile:
    """Pair errors with the standard levels from 1000 hPa upward. The last error holds higher up."""
    return dict(zip(_LEVELS, errors, strict=False))


_DEW_POINT = _profile(3, 3.5, 4.5, 5, 5, 6)
# These apply wherever `_DEFAULTS` has no entry for the type and variable.
_GENERIC: dict[str, ErrorProfile] = {
    "wind": _profile(2.3, 2.3, 2.5, 3.0, 3.5, 3.7, 3.5, 3.5, 3.4, 3.3, 3.2, 3.3, 4.5),
    "air_temperature": _profile(1.7, 1.5, 1.3, 1.2, 1.2, 1.4, 1.5, 1.5, 1.6, 1.7, 1.9, 2.0, 2.5),
    # Twice a radiosonde's height error, because its heights repeat the information in its temperatures.
    "geopotential_height": _profile(12, 12, 13, 17, 20, 24, 27, 30, 35, 42, 60, 80, 120),
    "specific_humidity": _profile(0.2),  # As a fraction of the saturation humidity.
    "relative_humidity": _profile(0.2),
    "dew_point_temperature": _DEW_POINT,
    "dew_point_depression": _DEW_POINT,
    "surface_air_pressure": _profile(110),
    "air_pressure_at_mean_sea_level": _profile(110),
    "altimeter_setting": _profile(120),
    "sea_surface_temperature": _profile(0.5),
    "x": _profile(1.0),
    **dict.fromkeys(("vorticity", "large_scale_vorticity"), _profile(0.1)),
    **dict.fromkeys(("x_wind", "y_wind"), _profile(0.03)),
}
# These replace the type's errors where the model has a 2 m or 10 m field to compare with.
_AGAINST_SURFACE_FIELD = {
    "air_temperature": _profile(1.5),
    "wind": _profile(2.0),
    "specific_humidity": _profile(0.1),
    "relative_humidity": _profile(0.1),
    "dew_point_temperature": _profile(2.0),
    "dew_point_depression": _profile(2.0),
}
# Screen temperature on land has a daily cycle and cold pools that the model lacks, over whole regions.
_LAND = {"air_temperature": _profile(5.0), "wind": _profile(3.0)}
_MARINE = {"air_temperature": _profile(2.5), "wind": _profile(3.0), **dict.fromkeys(PRESSURES, _profile(130))}
_DEFAULTS: dict[str, dict[str, ErrorProfile]] = {
    "aircraft": {
        "wind": _profile(2.5, 2.5, 3.0, 3.5, 4.0),
        "air_temperature": _profile(1.4, 1.3, 1.2, 1.2, 1.2, 1.3, 1.3, 1.4),
    },
    "amv": {"wind": _profile(3.0, 3.0, 3.0, 3.5, 4.3, 5.0)},
    **dict.fromkeys(LAND_TYPES, _LAND),
    "ship": _MARINE,
    "buoy": _MARINE,
    "scatterometer": {"wind": _profile(2.5)},
}
# A variable with no entry in a table takes the entry of its family.
_FAMILIES = dict.fromkeys(WINDS, "wind") | {"virtual_temperature": "air_temperature"}
# In kg/kg at 1000 hPa. In very cold air, the ripples from spectral truncation exceed saturation itself.
_LEAST_HUMIDITY_ERROR = 4e-5
# The error of reducing pressure through air whose temperature is known to about 5 K, in Pa per metre.
_PRESSURE_ERROR_PER_METRE = 0.25


def assign_errors(observations: Observations, surroundings: Surroundings, configured: ErrorTables) -> Array:
    """Return σo for each observation: from the config, or else from its file, or else the default."""
    with np.errstate(invalid="ignore"):  # An error outside this range is a file's fill value.
        is_stated = (observations.error > 0) & (observations.error < 9000)
    errors = _look_up(configured, {}, observations, surroundings.pressure)
    errors = np.where(np.isnan(errors) & is_stated, observations.error, errors)
    if (lacking := np.isnan(errors)).any():
        errors[lacking] = default_errors(observations, surroundings)[lacking]
    return errors


def default_errors(observations: Observations, surroundings: Surroundings) -> Array:
    """Return the built-in σo for each observation, in its variable's SI units."""
    errors = _look_up(_DEFAULTS, _GENERIC, observations, surroundings.pressure)
    for observable, indices in rows_by_observable(observations):
        errors[indices] = observable.errors(observations[indices], surroundings.of(indices))
    if (rows := surroundings.has_surface_field).any():
        at_screen = _look_up({}, _AGAINST_SURFACE_FIELD, observations[rows], surroundings.pressure[rows])
        errors[rows] = np.where(np.isnan(at_screen), errors[rows], at_screen)
    rows = observations.of_variable("specific_humidity")
    # Saturation in the thin stratosphere says nothing of the humidity there.
    errors[rows] *= saturation_humidity(
        surroundings.temperature[rows], np.maximum(surroundings.pressure[rows], 1e4)
    )
    errors[rows] = np.maximum(errors[rows], _LEAST_HUMIDITY_ERROR * (surroundings.pressure[rows] / 1e5) ** 2)
    rows = observations.of_variable(*PRESSURES)
    mismatch = height_mismatch(observations, surroundings)[rows]
    errors[rows] = np.hypot(errors[rows], _PRESSURE_ERROR_PER_METRE * mismatch)
    return errors


def height_mismatch(observations: Observations, surroundings: Surroundings) -> Array:
    """Return the height of each surface observation above the model's ground, in m, or zero if unknown."""
    at_sea_level = observations.of_variable("air_pressure_at_mean_sea_level")
    # With no orography, a station's pressure comes from sea level, or from levels that are low there too.
    from_sea_level = observations.of_variable(*PRESSURES) & ~surroundings.has_surface_field
    orography = np.where(np.isnan(surroundings.orography) & from_sea_level, 0, surroundings.orography)
    return np.nan_to_num(np.where(at_sea_level, 0, surroundings.ground) - orography)


def _look_up(
    tables: Mapping[str, Mapping[str, ErrorProfile]],
    generic: Mapping[str, ErrorProfile],
    observations: Observations,
    pressure: Array,
) -> Array:
    """Interpolate the error tables linearly in ln p, holding their end values. No entry gives NaN."""
    errors = np.full(len(observations), np.nan)
    for kind, of_type in rows_by_name(observations.type) if tables or generic else ():
        table = {**generic, **tables.get(kind, {})}
        for variable, within in rows_by_name(observations.variable[of_type]):
            if profile := table.get(variable) or table.get(_FAMILIES.get(variable, "")):
                levels, values = np.array(sorted(profile.items())).T
                rows = of_type[within]
                errors[rows] = np.interp(np.log(pressure[rows]), np.log(100 * levels), values)
    return errors
