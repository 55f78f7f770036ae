"""Land stations, airfields, ships and buoys."""

import numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.variables import PRESSURES
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import AIR, Measured, Reading, at_columns, find, join, wind
from cycler_da.observations.formats.bufr.quality import marked_bad
from cycler_da.observations.formats.bufr.reports import Reports
from cycler_da.observations.formats.quantities import first_given

_TREND = 8016  # In a METAR, a forecast follows.
_SENSOR_HEIGHT, _LOWEST_SCREEN = 7032, 1.0
_DEPTHS, _DEEPEST_SURFACE = (7062, 7063), 10.0
# Precipitation: the elements that have a period of their own, in hours, and the one that follows its period.
_PAST_HOURS, _TOTAL = {13019: 1, 13020: 3, 13021: 6, 13022: 12, 13023: 24}, 13011
_HOURS, _MINUTES = 4024, 4025


def read(reports: Reports, kind: str) -> Reading:
    """A report has one value of each variable: the first that it gives. It may have several of rain."""
    bad = marked_bad(reports)
    forecast = np.append(reports.columns(_TREND), reports.end)[0]

    def observed(variable: str) -> Measured:
        found = find(reports, variable, bad)
        found = found.where(found.columns < forecast)
        if variable in AIR and kind == "synop":  # Automatic stations also measure just above the grass.
            height = reports.before(found.columns, _SENSOR_HEIGHT)
            found = found.where(~((height > 0) & (height < _LOWEST_SCREEN)))
        if variable == "sea_surface_temperature":
            depth = first_given(*(reports.beside(found.columns, code) for code in _DEPTHS))
            # A hull's intake may be deeper, but only a profile's levels are replicated.
            found = found.where((reports.blocks[found.columns] == 0) | (depth <= _DEEPEST_SURFACE))
        return found.first_given()

    rain, periods = _accumulations(reports, bad)
    measured = join(
        [
            *map(observed, (*AIR, *PRESSURES, "sea_surface_temperature")),
            # Surface reports write north as 360, and keep 0 for a wind whose direction varies.
            wind(reports, observed("wind_speed"), bad, zero_is_variable=True),
            rain,
        ]
    )
    place = places.report_place(reports) | {"elevation": places.elevations(reports, measured.variables)}
    place["period"] = np.full(measured.values.shape, np.nan)
    place["period"][:, measured.variables == "precipitation_amount"] = periods
    return Reading(kind, places.stations(reports), measured, place)


def _accumulations(reports: Reports, bad: Mask) -> tuple[Measured, Array]:
    """The gauge's totals, with their periods in seconds. A total with no period is not read."""
    found = at_columns(reports, "precipitation_amount", reports.columns(_TOTAL, *_PAST_HOURS), bad)
    in_minutes = np.isin(reports.neighbours(found.columns, _HOURS, _MINUTES), reports.columns(_MINUTES))
    # Periods count back from the report, so they should be negative, but not every encoder agrees.
    stated = np.abs(reports.beside(found.columns, _HOURS, _MINUTES)) * np.where(in_minutes, 60, 3600)
    own = np.array([3600 * _PAST_HOURS.get(code, np.nan) for code in reports.codes[found.columns].tolist()])
    periods = np.where(np.isnan(own), stated, own)
    # A trace is written as −0.1, the least that these elements can hold.
    return found._replace(values=np.maximum(found.values, 0)).where(periods > 0), periods
