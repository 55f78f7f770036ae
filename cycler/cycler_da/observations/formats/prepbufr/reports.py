"""What a PREPBUFR report's numbers mean."""

from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.constants import FREEZING
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.observations.formats.placement import SURFACE_TYPES
from cycler_da.observations.formats.prepbufr import marks
from cycler_da.observations.formats.prepbufr.levels import Levels
from cycler_da.observations.formats.prepbufr.report_types import type_names
from cycler_da.observations.formats.prepbufr.tables import Tables
from cycler_da.observations.formats.quantities import Quantity, first_given, only, tabulate
from cycler_da.observations.table import LAND_TYPES, Observations, among

_KNOT = 1852 / 3600
_SURFACE_LEVEL, _WINDS_BY_HEIGHT = 0, 4  # Values of CAT.
_SPLASH_LEVEL = 182
_UNKNOWN_ELEVATION = 9999
_LONGEST_OFFSET_HOURS = 1000

_AT_SURFACE = (*SURFACE_TYPES, "ssmi", "sfmr", "gnss")
_WITH_BAROMETER = (*LAND_TYPES, "ship", "buoy", "radiosonde", "dropsonde", "bogus")
_WITH_HEIGHTS = ("radiosonde", "dropsonde", "satellite_sounding", "bogus")
_RADARS = ("profiler", "vad", "rass")
# For these ELV is the height of the measurement, and not of any ground.
_WITHOUT_GROUND = ("aircraft", "dropsonde", "amv", "scatterometer", "ssmi", "sfmr")
_SPEED_ONLY = ("ssmi", "sfmr")

# PREPRO's reasons for a pressure: made from a height by the standard atmosphere, or made from nothing.
_FROM_HEIGHT, _ASSUMED = (116, 163), (108, 121)
_TYPES_WITH_ASSUMED_PRESSURE = (192, 193, 194, 195)


class Reports:
    """Some whole reports. Every array has an entry for each of their levels."""

    def __init__(self, levels: Levels, stations: pd.Categorical, cycles: Array, tables: Tables) -> None:
        """`stations` and `cycles`, the times that offsets count from, go by report."""
        self._levels, self._tables = levels, tables
        self._station, self._cycle = stations[levels.report], cycles[levels.report]
        self._number = levels.of_report("TYP")
        self._type = type_names(self._number, levels.of_report("T29"), levels.of_report("TSB"))
        self._pressure = 100 * levels["POB"]
        self._is_ground = (levels["CAT"] == _SURFACE_LEVEL) | (self._number == _SPLASH_LEVEL)
        self._at_surface = self._is_ground | self._of_type(*_AT_SURFACE)
        verdict = self._verdict("POB")
        self._bad_pressure = verdict.failed | verdict.withheld
        # A value aloft is as wrong as its pressure, and with no level it would pass for a surface value.
        misplaced = self._bad_pressure | np.isnan(self._pressure) & np.isnan(levels["ZOB"])
        self._unusable = self._of_type("bogus") | misplaced & ~self._at_surface

    def observations(self) -> Observations:
        places = self._places()
        quantities = [*self._pressures(), self._height(), *self._air(), *self._winds(), *self._others()]
        return Observations.concatenate([tabulate(places, quantities), self._radiances(places)])

    def _places(self) -> dict[str, Any]:
        levels = self._levels
        # A balloon's own place and time at each level, where NCEP has worked them out.
        drifts = ~np.isnan(levels["XDR"] + levels["YDR"])
        hours = np.nan_to_num(first_given(levels["HRDR"], levels.of_report("DHR")))
        seconds = np.round(3600 * np.clip(hours, -_LONGEST_OFFSET_HOURS, _LONGEST_OFFSET_HOURS))
        height = levels["ZOB"]
        # Station pressure holds at its level's height, which is sea level for a ship whatever its deck.
        elevation = first_given(
            only(self._is_ground, height), only(~self._of_type(*_WITHOUT_GROUND), levels.of_report("ELV"))
        )
        # An aircraft's altitude is a pressure in disguise, but a radar's or a theodolite's is a true height.
        derived = self._of_type(*_RADARS, "tower") | self._has_reason(_FROM_HEIGHT) & (
            levels["CAT"] == _WINDS_BY_HEIGHT
        )
        by_height = ~np.isnan(height) & (derived | np.isnan(self._pressure))
        return {
            "time": self._cycle + seconds.astype("timedelta64[s]"),
            "type": self._type,
            "station": self._station,
            "latitude": np.where(drifts, levels["YDR"], levels.of_report("YOB")),
            "longitude": np.where(drifts, levels["XDR"], levels.of_report("XOB")),
            "elevation": only(elevation < _UNKNOWN_ELEVATION, elevation),
            "pressure": only(~self._at_surface & ~by_height, self._pressure),
            "height": only(~self._at_surface & by_height, height),
        }

    def _pressures(self) -> list[Quantity]:
        levels = self._levels
        bogus = self._of_type("bogus")
        # A wind report repeats its mass report's pressure.
        measured = self._is_ground & self._of_type(*_WITH_BAROMETER) & (self._number < 200)
        assumed = self._has_reason(_ASSUMED) | np.isin(self._number, _TYPES_WITH_ASSUMED_PRESSURE)
        return [
            Quantity(
                "surface_air_pressure",
                only(measured, self._pressure),
                bogus | self._bad_pressure | assumed,
                100 * levels["POE"],
                aloft=False,
            ),
            Quantity(
                "air_pressure_at_mean_sea_level",
                100 * levels["PMO"],
                bogus | marks.is_bad_pressure(levels["PMQ"]),
                aloft=False,
            ),
            Quantity("altimeter_setting", levels["ALSE"], bogus, aloft=False),
        ]

    def _height(self) -> Quantity:
        """Elsewhere ZOB is not measured, but says where the other values are."""
        measured = self._of_type(*_WITH_HEIGHTS) & (self._number < 200) & ~self._at_surface
        height = only(measured & ~np.isnan(self._pressure), self._levels["ZOB"])
        return Quantity("geopotential_height", height, self._flagged("ZOB"), self._levels["ZOE"])

    def _air(self) -> list[Quantity]:
        levels = self._levels
        sensible, virtual = self._temperatures()
        bad_temperature, bad_humidity = self._flagged("TOB"), self._flagged("QOB")
        humidity = 1e-6 * levels["QOB"]
        # QOE is in tenths of saturation.
        error = levels["QOE"] / 10 * saturation_humidity(first_given(sensible, virtual), self._pressure)
        dew_point = only(np.isnan(humidity), levels["TDO"] + FREEZING)
        return [
            Quantity("air_temperature", sensible, bad_temperature, levels["TOE"]),
            Quantity("virtual_temperature", virtual, bad_temperature, levels["TOE"]),
            Quantity("specific_humidity", humidity, bad_humidity, error),
            Quantity("dew_point_temperature", dew_point, bad_humidity),
        ]

    def _temperatures(self) -> tuple[Array, Array]:
        """Sensible, and else virtual. From the event that VIRTMP adds, all newer ones are virtual."""
        levels = self._levels
        events = levels.events("TOB")
        converted = np.flatnonzero(events.program == self._tables.program_code("VIRTMP"))
        oldest_virtual = np.full(len(levels), -1)
        np.maximum.at(oldest_virtual, events.level[converted], converted)
        older = np.arange(len(events.level)) > oldest_virtual[events.level]
        # RASS times the speed of sound, so all its temperatures are virtual.
        sensible = only(~self._of_type("rass"), levels.first(events.level, events.value, older))
        return sensible + FREEZING, only(np.isnan(sensible), levels["TOB"] + FREEZING)

    def _winds(self) -> list[Quantity]:
        levels = self._levels
        flagged = self._flagged("UOB")
        error = levels["WOE"]
        east, north = levels["UOB"], levels["VOB"]
        # Instruments that measure speed alone have it stored as components, in an arbitrary direction.
        directed = ~self._of_type(*_SPEED_ONLY)
        resolved = directed & ~np.isnan(east + north)
        speed = only(~resolved, first_given(levels["SOB"], np.hypot(east, north), _KNOT * levels["FFO"]))
        return [
            Quantity("eastward_wind", only(resolved, east), flagged, error),
            Quantity("northward_wind", only(resolved, north), flagged, error),
            Quantity("wind_speed", speed, flagged, error),
            Quantity("wind_from_direction", only(directed & ~resolved, levels["DDO"]), flagged),
        ]

    def _others(self) -> list[Quantity]:
        return [
            Quantity(variable, self._levels[name], self._verdict(name).failed, self._levels[error], False)
            for variable, name, error in (
                ("sea_surface_temperature", "SST1", "SSTOE"),
                ("atmosphere_mass_content_of_water_vapor", "PWO", "PWE"),
            )
        ]

    def _radiances(self, places: dict[str, Any]) -> Observations:
        level, channel, value = self._levels.repeated("CHNM", ["TMBR"])
        columns = {name: column[level] for name, column in places.items()} | {"channel": channel}
        return tabulate(columns, [Quantity("brightness_temperature", value, aloft=False)])

    def _of_type(self, *names: str) -> Mask:
        return among(self._type, names)

    def _verdict(self, name: str) -> marks.Verdict:
        return marks.judge(self._levels, self._levels.events(name), self._tables.program_code("SYNDATA"))

    def _flagged(self, name: str) -> Mask:
        """A value that is withheld along with its pressure is part of a report that was thrown out whole."""
        verdict = self._verdict(name)
        return verdict.failed | verdict.withheld & self._bad_pressure | self._unusable

    def _has_reason(self, reasons: tuple[int, ...]) -> Mask:
        """Whether the first program gave one of these reasons for the pressure."""
        events = self._levels.events("POB")
        given = (events.program == self._tables.program_code("PREPRO")) & np.isin(events.reason, reasons)
        return ~np.isnan(self._levels.first(events.level, events.reason, given))
