"""Observation errors, as standard deviations: the instrument's, plus what a global model cannot represent.

The profiles of wind and temperature follow ECMWF's as DART tabulates them, and surface pressure NCEP's.
"""

from collections.abc import Mapping

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.core.variables import PRESSURES, WINDS
from cycler_da.observations.operators.registry import observables
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.options import ErrorTables
from cycler_da.observations.table import LAND_TYPES, Observations, rows_by_name

Profile = Mapping[float, float]

_LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50, 30, 10)


def _profile(*errors: float) -> Profile:
    """Errors from 1000 hPa upward; the last holds above."""
    return dict(zip(_LEVELS, errors, strict=False))


_DEW_POINT = _profile(3, 3.5, 4.5, 5, 5, 6)
# For every type that has no entry of its own.
_GENERIC: dict[str, Profile] = {
    "wind": _profile(2.3, 2.3, 2.5, 3.0, 3.5, 3.7, 3.5, 3.5, 3.4, 3.3, 3.2, 3.3, 4.5),
    "air_temperature": _profile(1.7, 1.5, 1.3, 1.2, 1.2, 1.4, 1.5, 1.5, 1.6, 1.7, 1.9, 2.0, 2.5),
    # Twice a sonde's own, because its heights repeat what its temperatures say.
    "geopotential_height": _profile(12, 12, 13, 17, 20, 24, 27, 30, 35, 42, 60, 80, 120),
    "specific_humidity": _profile(0.2),  # Of saturation.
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
# In place of the type's errors, where the model has its own field at 2 m or 10 m.
_AGAINST_OWN_FIELD = {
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
_DEFAULTS: dict[str, dict[str, Profile]] = {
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
# A variable with no entry of its own takes this one's.
_FAMILIES = dict.fromkeys(WINDS, "wind") | {"virtual_temperature": "air_temperature"}
# At 1000 hPa. In bitter cold, truncation's ripples in humidity are larger than saturation itself.
_LEAST_HUMIDITY_ERROR = 4e-5
# The error of carrying pressure through air whose temperature is known to about 5 K, in Pa per metre.
_PRESSURE_ERROR_PER_METRE = 0.25


def assign_errors(observations: Observations, surroundings: Surroundings, configured: ErrorTables) -> Array:
    """The config's error, else the file's, else the default."""
    with np.errstate(invalid="ignore"):  # Anything else in a file is a fill value.
        given = (observations.error > 0) & (observations.error < 9000)
    errors = _look_up(configured, {}, observations, surroundings.pressure)
    errors = np.where(np.isnan(errors) & given, observations.error, errors)
    if (lacking := np.isnan(errors)).any():
        errors[lacking] = default_errors(observations, surroundings)[lacking]
    return errors


def default_errors(observations: Observations, surroundings: Surroundings) -> Array:
    errors = _look_up(_DEFAULTS, _GENERIC, observations, surroundings.pressure)
    known = observables()
    for name, own_rows in rows_by_name(observations.variable, observations.of_variable(*known)):
        errors[own_rows] = known[name].errors(observations[own_rows], surroundings.of(own_rows))
    if (rows := surroundings.own_field).any():
        own = _look_up({}, _AGAINST_OWN_FIELD, observations[rows], surroundings.pressure[rows])
        errors[rows] = np.where(np.isnan(own), errors[rows], own)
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
    """How far above the model's ground a surface value applies, or zero if that is not known."""
    at_sea_level = observations.of_variable("air_pressure_at_mean_sea_level")
    # With no orography, a station's pressure comes from sea level, or from levels that are low there too.
    from_sea_level = observations.of_variable(*PRESSURES) & ~surroundings.own_field
    orography = np.where(np.isnan(surroundings.orography) & from_sea_level, 0, surroundings.orography)
    return np.nan_to_num(np.where(at_sea_level, 0, surroundings.ground) - orography)


def _look_up(
    tables: Mapping[str, Mapping[str, Profile]],
    generic: Mapping[str, Profile],
    observations: Observations,
    pressure: Array,
) -> Array:
    """Linear in ln p between a profile's levels, and its end values beyond them. NaN where there is none."""
    errors = np.full(len(observations), np.nan)
    for kind, of_type in rows_by_name(observations.type) if tables or generic else ():
        table = {**generic, **tables.get(kind, {})}
        for variable, within in rows_by_name(observations.variable[of_type]):
            if profile := table.get(variable) or table.get(_FAMILIES.get(variable, "")):
                levels, values = np.array(sorted(profile.items())).T
                rows = of_type[within]
                errors[rows] = np.interp(np.log(pressure[rows]), np.log(100 * levels), values)
    return errors
