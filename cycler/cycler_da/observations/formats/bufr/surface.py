"""Land stations, airfields, ships and buoys."""

import numpy as np

from cycler_da.base.variables import PRESSURES
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import AIR, Measured, Reading, find, join, wind
from cycler_da.observations.formats.bufr.quality import marked_bad
from cycler_da.observations.formats.bufr.reports import Reports, first_given

_TREND = 8016  # In a METAR, a forecast follows.
_SENSOR_HEIGHT, _LOWEST_SCREEN = 7032, 1.0
_DEPTHS, _DEEPEST_SURFACE = (7062, 7063), 10.0


def read(reports: Reports, kind: str) -> Reading:
    """A report has one value of each variable: the first that it gives."""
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

    measured = join(
        [
            *map(observed, (*AIR, *PRESSURES, "sea_surface_temperature")),
            # Surface reports write north as 360, and keep 0 for a wind whose direction varies.
            wind(reports, observed("wind_speed"), bad, zero_is_variable=True),
        ]
    )
    place = places.report_place(reports) | {"elevation": places.elevations(reports, measured.variables)}
    return Reading(kind, places.stations(reports), measured, place)
