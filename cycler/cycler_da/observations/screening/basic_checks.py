"""The quality-control checks that need no innovation: of each value, and of its position in the model."""

import fnmatch

import numpy as np

from cycler_da.core.arrays import Mask
from cycler_da.core.compute.groups import best_in_group, group_numbers
from cycler_da.core.variables import OF_COLUMN, PRESSURES, VARIABLES, WINDS
from cycler_da.observations.errors import height_mismatch
from cycler_da.observations.operators.registry import rows_by_observable
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.options import BlacklistEntry, QualityOptions
from cycler_da.observations.status import QCFlags, Status
from cycler_da.observations.table import LAND_TYPES, MARINE_TYPES, Observations, among, rows_by_name

# A level this far under the model's smoothed ground, about 100 m, is still reached by extrapolation.
_LOWEST_SIGMA = 1.012
# If the model has one of these fields, the height of its ground does not enter the comparison.
_FAR_FROM_ANY_GROUND = ("air_pressure_at_mean_sea_level", "sea_surface_temperature")
_SEA_ICE_AIR = 262.0  # In K. Air at the surface is seldom so cold over open water.


def screen(observations: Observations, surroundings: Surroundings, options: QualityOptions) -> QCFlags:
    """Run the basic checks in order, and return each observation's flag."""
    flags = QCFlags(observations)
    surface = observations.at_surface
    flags.reject(~np.isfinite(observations.value), Status.MISSING)
    # A geopotential height with no pressure is placed by its value, so it carries no information.
    is_circular = observations.of_variable("geopotential_height") & np.isnan(observations.pressure)
    flags.reject(~surroundings.supported | is_circular, Status.UNSUPPORTED)
    flags.reject(_out_of_bounds(observations), Status.BOUNDS)
    flags.reject(~surroundings.covered & ~surroundings.above_top, Status.OUTSIDE_DOMAIN)
    for entry in options.blacklist:
        flags.mark(_matches(observations, entry), Status.BLACKLIST)
    flags.mark(_duplicates(observations, flags.accepted), Status.DUPLICATE)
    flags.reject(surroundings.above_top, Status.ABOVE_MODEL_TOP)
    for status in np.unique(surroundings.limit_status[surroundings.limit_status > 0]):
        flags.reject(surroundings.limit_status == status, Status(status))
    buried = surroundings.pressure > _LOWEST_SIGMA * surroundings.surface_pressure
    flags.reject(buried & ~surface, Status.BELOW_GROUND)
    # Readers also flag an upper-air value that has no level, which must never pass for a surface one.
    lacks_level = (
        surface & ~observations.of_type(*LAND_TYPES, *MARINE_TYPES) & ~observations.of_variable(*PRESSURES)
    )
    lacks_level &= ~observations.of_variable(*OF_COLUMN)
    heeds_flag = lacks_level | (options.enabled and options.provider_flags)
    flags.reject((observations.column("flagged") == 1) & heeds_flag, Status.FLAGGED)
    if options.enabled:
        for observable, rows in rows_by_observable(observations):
            for status, failed in observable.checks(observations[rows], surroundings.of(rows)).items():
                flags.reject(np.isin(np.arange(len(observations)), rows[failed]), status)
        model_land = surroundings.land >= 0.5
        on_land = observations.of_type(*LAND_TYPES) | model_land & ~observations.of_type(*MARINE_TYPES)
        is_far = np.abs(height_mismatch(observations, surroundings)) > options.station_height
        is_far &= ~(surroundings.has_surface_field & observations.of_variable(*_FAR_FROM_ANY_GROUND))
        is_far &= ~observations.of_variable(*OF_COLUMN)
        lacks_elevation = observations.of_variable("surface_air_pressure") & np.isnan(observations.elevation)
        # A surface-pressure field with no orography is compared without any height.
        lacks_elevation &= ~(surroundings.has_surface_field & np.isnan(surroundings.orography))
        flags.reject(surface & is_far | lacks_elevation & on_land & model_land, Status.STATION_HEIGHT)
        # A scatterometer sees sea ice as a strong wind.
        is_frozen = surroundings.temperature < _SEA_ICE_AIR
        flags.reject(observations.of_type("scatterometer") & is_frozen, Status.SURFACE_TYPE)
        if not options.land_winds:
            from_level = surface & ~surroundings.has_surface_field
            flags.reject(from_level & on_land & observations.of_variable(*WINDS), Status.LAND_WIND)
    return flags


def _out_of_bounds(observations: Observations) -> Mask:
    """Find the values outside their variable's physical range."""
    outside = np.zeros(len(observations), bool)
    for name, rows in rows_by_name(observations.variable):
        if bounds := VARIABLES.get(name):
            values = observations.value[rows]
            outside[rows] = (values < bounds.lowest) | (values > bounds.highest)
    return outside


def _matches(observations: Observations, entry: BlacklistEntry) -> Mask:
    """Find the observations that match every key of a blacklist entry."""
    matches = observations.of_configured_variables(entry.variable)
    if entry.station:
        names = observations.station.categories
        listed = [name for pattern in entry.station for name in fnmatch.filter(names, pattern)]
        matches &= among(observations.station, listed)
    if entry.type:
        matches &= observations.of_type(*entry.type)
    if entry.start:
        matches &= observations.time >= np.datetime64(entry.start)
    if entry.end:
        matches &= observations.time <= np.datetime64(entry.end)
    return matches


def _duplicates(observations: Observations, accepted: Mask) -> Mask:
    """Find all but one of each repeated value. The first is kept, with active preferred to passive.

    Reports with no station name may come from two instruments, so they are duplicates only if their values
    agree too.
    """
    with np.errstate(over="ignore"):
        value = np.where(observations.is_unnamed, observations.value, 0).astype(np.float32)
    same = group_numbers(observations.report, observations.variable.codes, value)
    return best_in_group(same, ~accepted, observations.passive) != np.arange(len(observations))
