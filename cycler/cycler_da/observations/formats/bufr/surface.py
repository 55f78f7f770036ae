"""Reading surface reports from land stations, airfields, ships and buoys."""

import numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.variables import PRESSURES
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import (
    AIR,
    LocatedMeasurements,
    Measurements,
    at_columns,
    find_variable,
    join,
    wind,
)
from cycler_da.observations.formats.bufr.quality import marked_bad
from cycler_da.observations.formats.bufr.reports import ReportMatrix
from cycler_da.observations.formats.quantities import coalesce

_TREND = 8016  # In a METAR, a forecast follows.
_SENSOR_HEIGHT, _LOWEST_SCREEN = 7032, 1.0
_DEPTHS, _DEEPEST_SURFACE = (7062, 7063), 10.0
# Precipitation: the elements with a fixed period in hours, and the total whose period is stated before it.
_PAST_HOURS, _TOTAL = {13019: 1, 13020: 3, 13021: 6, 13022: 12, 13023: 24}, 13011
_HOURS, _MINUTES = 4024, 4025


def read(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read each report's first value of each variable, and all of its precipitation totals."""
    bad = marked_bad(reports)
    forecast = np.append(reports.columns(_TREND), reports.end)[0]

    def observed(variable: str) -> Measurements:
        """Return each report's first value that is neither a forecast nor from an unsuitable sensor."""
        values = find_variable(reports, variable, bad)
        values = values.where(values.columns < forecast)
        if variable in AIR and kind == "synop":  # Automatic stations also measure just above the grass.
            height = reports.before(values.columns, _SENSOR_HEIGHT)
            values = values.where(~((height > 0) & (height < _LOWEST_SCREEN)))
        if variable == "sea_surface_temperature":
            depth = coalesce(*(reports.at_level(values.columns, code) for code in _DEPTHS))
            # A hull's intake may be deeper, but only a profile's levels are replicated.
            values = values.where((reports.blocks[values.columns] == 0) | (depth <= _DEEPEST_SURFACE))
        return values.first_present()

    rain, periods = _accumulations(reports, bad)
    measurements = join(
        [
            *map(observed, (*AIR, *PRESSURES, "sea_surface_temperature")),
            # Surface reports write north as 360, and keep 0 for a wind whose direction varies.
            wind(reports, observed("wind_speed"), bad, zero_is_variable=True),
            rain,
        ]
    )
    coordinates = places.report_coordinates(reports) | {
        "elevation": places.elevations(reports, measurements.variables)
    }
    coordinates["period"] = np.full(measurements.values.shape, np.nan)
    coordinates["period"][:, measurements.variables == "precipitation_amount"] = periods
    return LocatedMeasurements(kind, places.stations(reports), measurements, coordinates)


def _accumulations(reports: ReportMatrix, bad: Mask) -> tuple[Measurements, Array]:
    """Return the precipitation totals and their periods in seconds. A total with no period is not read."""
    totals = at_columns(reports, "precipitation_amount", reports.columns(_TOTAL, *_PAST_HOURS), bad)
    in_minutes = np.isin(reports.neighbours(totals.columns, _HOURS, _MINUTES), reports.columns(_MINUTES))
    # Periods count back from the report, so they should be negative, but not every encoder agrees.
    stated = np.abs(reports.at_level(totals.columns, _HOURS, _MINUTES)) * np.where(in_minutes, 60, 3600)
    fixed = np.array(
        [3600 * _PAST_HOURS.get(code, np.nan) for code in reports.codes[totals.columns].tolist()]
    )
    periods = np.where(np.isnan(fixed), stated, fixed)
    # A trace is written as −0.1, the least that these elements can hold.
    return totals._replace(values=np.maximum(totals.values, 0)).where(periods > 0), periods
