"""Thinning and superobbing, so that observations which share their errors are not counted as independent."""

import itertools
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import best_in_group, group_numbers
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.thermodynamics import standard_height
from cycler_da.core.variables import HUMIDITIES, PRESSURES, TEMPERATURES, WIND_COMPONENTS
from cycler_da.observations.options import ThinningOptions, ThinningRule
from cycler_da.observations.status import QCFlags, Status
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.observations.window import Window, seconds_after

_KM_PER_DEGREE = EARTH_RADIUS * np.pi / 180e3
# No ship or balloon goes this far in a window, so a name that does, such as SHIP, is shared by many.
_FARTHEST_DRIFT = 400e3
_ASCENT_STEP = 1800  # In seconds.


class _Bins(NamedTuple):
    """Each value's bin along one direction, and how far it is from the bin's centre."""

    number: Array
    distance: Array


def thin(
    observations: Observations,
    innovations: Array,
    pressure: Array,
    window: Window,
    by_slot: bool,
    options: ThinningOptions,
    flags: QCFlags,
    has_surface_field: Mask | bool = False,
) -> Array:
    """Keep one observation of each variable in each box, and flag the rest.

    The one kept is nearest in time, then nearest the box's level, then nearest its centre. With `by_slot`,
    each time slot has separate boxes. `own_field` marks the surface values for which the model has a field.

    Returns the offset that turns each kept value into a superobservation, or zero.
    """
    _mark_redundant(observations, np.broadcast_to(has_surface_field, len(observations)), flags)
    offsets = np.zeros(len(observations))
    for kind, rows in rows_by_name(observations.type, flags.used & options.enabled):
        if (rule := options.types.get(kind)) and rule.enabled:
            table = observations[rows]
            time = _time_bins(table, window, by_slot)
            vertical, horizontal = _vertical_bins(table, pressure[rows], rule), _horizontal_bins(table, rule)
            box = group_numbers(horizontal.number, vertical.number, time.number)
            # A balloon's levels may each have a time, which should not decide between them.
            time_ranks = (time.distance, seconds_after(window.time, table.time))
            ranks = (
                *(np.round(seconds / _ASCENT_STEP) if rule.levels else seconds for seconds in time_ranks),
                vertical.distance,
                horizontal.distance,
                table.report,
            )
            series = group_numbers(box, table.variable.codes, table.column("channel"), table.column("period"))
            kept = best_in_group(series, *ranks)
            left_out = np.zeros(len(observations), bool)
            left_out[rows] = kept != np.arange(rows.size)
            if rule.superob:
                mean = np.bincount(kept, innovations[rows])[kept] / np.bincount(kept)[kept]
                offsets[rows] = np.where(left_out[rows], 0, mean - innovations[rows])
            else:  # A surface report is kept whole, and not filled out from the station's other reports.
                is_later = table.time != table.time[best_in_group(box, *ranks)]
                left_out[rows] |= table.at_surface & is_later & np.isnan(table.column("channel"))
            flags.mark(left_out, Status.SUPEROBBED if rule.superob else Status.THINNED)
    return offsets


def _mark_redundant(observations: Observations, has_surface_field: Mask, flags: QCFlags) -> None:
    """Flag values that repeat another in the same report, such as sea-level pressure beside station pressure.

    A variable for which the model has a field is preferred.
    """
    for names in (HUMIDITIES, PRESSURES, TEMPERATURES, (WIND_COMPONENTS[0], "wind_speed")):
        if not observations.of_variable(*names).any():
            continue
        is_counted = np.zeros(len(observations), bool)  # By report.
        for preferred, name in itertools.product((has_surface_field, ~has_surface_field), names):
            rows = observations.of_variable(name) & flags.used & preferred
            flags.mark(rows & is_counted[observations.report], Status.REDUNDANT)
            is_counted[observations.report[rows]] = True
    if (rays := observations.of_variable("bending_angle") & flags.used).any():
        # An occultation's refractivities are derived from its bending angles, and have other heights.
        sounding = group_numbers(observations.time, observations.type.codes, observations.station.codes)
        flags.mark(
            observations.of_variable("refractivity") & flags.used & np.isin(sounding, sounding[rays]),
            Status.REDUNDANT,
        )


def _time_bins(table: Observations, window: Window, by_slot: bool) -> _Bins:
    """Bin by time slot, or put the whole window in one bin that is centred on the analysis time."""
    seconds, slot = seconds_after(window.time, table.time), window.slot.total_seconds()
    number = np.floor(seconds / slot + 0.5) if by_slot else np.zeros(len(table))
    return _Bins(number, np.abs(seconds - number * slot))


def _vertical_bins(table: Observations, pressure: Array, rule: ThinningRule) -> _Bins:
    """Bin by the rule's levels or layers. Surface observations share one separate bin."""
    number: Array = np.zeros(len(table))
    distance = number
    if rule.levels:
        levels, position = np.log(np.unique(rule.levels)), np.log(pressure / 100)
        number = np.searchsorted((levels[1:] + levels[:-1]) / 2, position)
        distance = np.abs(position - levels[number])
    elif depth := rule.hpa or rule.metres:
        height = np.where(np.isnan(table.pressure), table.height, standard_height(pressure))
        position = (height if rule.metres else pressure / 100) / depth
        number = np.floor(position + 0.5)
        distance = np.abs(position - number)
    return _Bins(np.where(table.at_surface, np.nan, number), np.where(table.at_surface, 0, distance))


def _horizontal_bins(table: Observations, rule: ThinningRule) -> _Bins:
    """Bin by the rule's boxes, or by station if the rule gives no width."""
    if not (width := rule.km / _KM_PER_DEGREE if rule.km else rule.degrees):
        return _Bins(_stations(table), np.zeros(len(table)))
    north = np.minimum(table.latitude + 90, 180 - 1e-9) / width
    row = np.floor(north)
    if rule.km:  # Fewer boxes go round a shorter circle.
        width = 360 / np.maximum(1, np.round(360 / width * np.sin(np.radians((row + 0.5) * width))))
    east = table.longitude.round(6) % 360 / width
    return _Bins(group_numbers(row, np.floor(east)), np.hypot(north % 1 - 0.5, east % 1 - 0.5).round(6))


def _stations(table: Observations) -> Indices:
    """Number the stations: by name where a name belongs to one station, and otherwise by place."""
    names, place = table.station.codes, unit_vectors(table.latitude, table.longitude)
    drift = EARTH_RADIUS * np.linalg.norm(place - place[best_in_group(names.astype(int))], axis=1)
    shared = np.isin(names, names[drift > _FARTHEST_DRIFT]) | table.is_unnamed
    return group_numbers(names, np.where(shared, table.site, -1))
