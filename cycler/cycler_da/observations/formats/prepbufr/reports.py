"""Converting PREPBUFR reports to observations in SI units, with their errors and quality flags."""

from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.constants import FREEZING
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.observations.formats.placement import SURFACE_TYPES
from cycler_da.observations.formats.prepbufr import marks
from cycler_da.observations.formats.prepbufr.levels import ReportLevels
from cycler_da.observations.formats.prepbufr.report_types import type_names
from cycler_da.observations.formats.prepbufr.tables import EmbeddedTables
from cycler_da.observations.formats.quantities import Quantity, coalesce, nan_unless, tabulate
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
# For these types, ELV is the height of the measurement and not of the ground.
_WITHOUT_GROUND = ("aircraft", "dropsonde", "amv", "scatterometer", "ssmi", "sfmr")
_SPEED_ONLY = ("ssmi", "sfmr")

# PREPRO's reason codes for a pressure derived from a height by the standard atmosphere, and for an assumed
# one.
_FROM_HEIGHT, _ASSUMED = (116, 163), (108, 121)
_TYPES_WITH_ASSUMED_PRESSURE = (192, 193, 194, 195)


class ReportBatch:
    """A batch of whole reports. Every array has one entry for each level."""

    def __init__(
        self, levels: ReportLevels, stations: pd.Categorical, cycles: Array, tables: EmbeddedTables
    ) -> None:
        """Classify the levels. `stations` and `cycles` (the reference times) have one entry per report."""
        self._levels, self._tables = levels, tables
        self._station, self._cycle = stations[levels.report], cycles[levels.report]
        self._report_type = levels.of_report("TYP")
        self._type = type_names(self._report_type, levels.of_report("T29"), levels.of_report("TSB"))
        self._pressure = 100 * levels["POB"]
        self._is_ground = (levels["CAT"] == _SURFACE_LEVEL) | (self._report_type == _SPLASH_LEVEL)
        self._at_surface = self._is_ground | self._of_type(*_AT_SURFACE)
        quality = self._quality_marks("POB")
        self._bad_pressure = quality.failed | quality.withheld
        # A value aloft is as wrong as its pressure, and with no level it would pass for a surface value.
        misplaced = self._bad_pressure | np.isnan(self._pressure) & np.isnan(levels["ZOB"])
        self._unusable = self._of_type("bogus") | misplaced & ~self._at_surface

    def observations(self) -> Observations:
        """Return the batch as an observation table in SI units."""
        coordinates = self._coordinates()
        quantities = [
            *self._pressures(),
            self._height(),
            *self._temperature_and_humidity(),
            *self._winds(),
            *self._sst_and_precipitable_water(),
        ]
        return Observations.concatenate([tabulate(coordinates, quantities), self._radiances(coordinates)])

    def _coordinates(self) -> dict[str, Any]:
        """Return each level's time, type, station, position and vertical coordinate."""
        levels = self._levels
        # A balloon's own place and time at each level, where NCEP has worked them out.
        drifts = ~np.isnan(levels["XDR"] + levels["YDR"])
        hours = np.nan_to_num(coalesce(levels["HRDR"], levels.of_report("DHR")))
        seconds = np.round(3600 * np.clip(hours, -_LONGEST_OFFSET_HOURS, _LONGEST_OFFSET_HOURS))
        height = levels["ZOB"]
        # Station pressure holds at its level's height, which is sea level for a ship whatever its deck.
        elevation = coalesce(
            nan_unless(self._is_ground, height),
            nan_unless(~self._of_type(*_WITHOUT_GROUND), levels.of_report("ELV")),
        )
        # An aircraft's altitude is a pressure altitude, but a radar's or a theodolite's is a true height.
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
            "elevation": nan_unless(elevation < _UNKNOWN_ELEVATION, elevation),
            "pressure": nan_unless(~self._at_surface & ~by_height, self._pressure),
            "height": nan_unless(~self._at_surface & by_height, height),
        }

    def _pressures(self) -> list[Quantity]:
        """Return the station pressure, the sea-level pressure and the altimeter setting."""
        levels = self._levels
        bogus = self._of_type("bogus")
        # A wind report repeats its mass report's pressure.
        measured = self._is_ground & self._of_type(*_WITH_BAROMETER) & (self._report_type < 200)
        assumed = self._has_reason(_ASSUMED) | np.isin(self._report_type, _TYPES_WITH_ASSUMED_PRESSURE)
        return [
            Quantity(
                "surface_air_pressure",
                nan_unless(measured, self._pressure),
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
        """Return the geopotential height of soundings. In other reports ZOB is only a vertical coordinate."""
        measured = self._of_type(*_WITH_HEIGHTS) & (self._report_type < 200) & ~self._at_surface
        height = nan_unless(measured & ~np.isnan(self._pressure), self._levels["ZOB"])
        return Quantity("geopotential_height", height, self._flagged("ZOB"), self._levels["ZOE"])

    def _temperature_and_humidity(self) -> list[Quantity]:
        """Return temperature and specific humidity, or the dew point where the humidity is missing."""
        levels = self._levels
        sensible, virtual = self._temperatures()
        bad_temperature, bad_humidity = self._flagged("TOB"), self._flagged("QOB")
        humidity = 1e-6 * levels["QOB"]
        # QOE is in tenths of saturation.
        error = levels["QOE"] / 10 * saturation_humidity(coalesce(sensible, virtual), self._pressure)
        dew_point = nan_unless(np.isnan(humidity), levels["TDO"] + FREEZING)
        return [
            Quantity("air_temperature", sensible, bad_temperature, levels["TOE"]),
            Quantity("virtual_temperature", virtual, bad_temperature, levels["TOE"]),
            Quantity("specific_humidity", humidity, bad_humidity, error),
            Quantity("dew_point_temperature", dew_point, bad_humidity),
        ]

    def _temperatures(self) -> tuple[Array, Array]:
        """Return the sensible temperature, and the virtual temperature where no sensible one exists, in K.

        The event that the VIRTMP program adds is virtual, and so is every newer event.
        """
        levels = self._levels
        events = levels.events("TOB")
        converted = np.flatnonzero(events.program == self._tables.program_code("VIRTMP"))
        oldest_virtual = np.full(len(levels), -1)
        np.maximum.at(oldest_virtual, events.level[converted], converted)
        older = np.arange(len(events.level)) > oldest_virtual[events.level]
        # RASS times the speed of sound, so all its temperatures are virtual.
        sensible = nan_unless(~self._of_type("rass"), levels.first(events.level, events.value, older))
        return sensible + FREEZING, nan_unless(np.isnan(sensible), levels["TOB"] + FREEZING)

    def _winds(self) -> list[Quantity]:
        """Return u and v, or the speed and direction at levels that have no true components."""
        levels = self._levels
        flagged = self._flagged("UOB")
        error = levels["WOE"]
        east, north = levels["UOB"], levels["VOB"]
        # Instruments that measure speed alone have it stored as components, in an arbitrary direction.
        directed = ~self._of_type(*_SPEED_ONLY)
        resolved = directed & ~np.isnan(east + north)
        speed = nan_unless(~resolved, coalesce(levels["SOB"], np.hypot(east, north), _KNOT * levels["FFO"]))
        return [
            Quantity("eastward_wind", nan_unless(resolved, east), flagged, error),
            Quantity("northward_wind", nan_unless(resolved, north), flagged, error),
            Quantity("wind_speed", speed, flagged, error),
            Quantity("wind_from_direction", nan_unless(directed & ~resolved, levels["DDO"]), flagged),
        ]

    def _sst_and_precipitable_water(self) -> list[Quantity]:
        return [
            Quantity(
                variable, self._levels[name], self._quality_marks(name).failed, self._levels[error], False
            )
            for variable, name, error in (
                ("sea_surface_temperature", "SST1", "SSTOE"),
                ("atmosphere_mass_content_of_water_vapor", "PWO", "PWE"),
            )
        ]

    def _radiances(self, coordinates: dict[str, Any]) -> Observations:
        level, channel, value = self._levels.repeated("CHNM", ["TMBR"])
        columns = {name: column[level] for name, column in coordinates.items()} | {"channel": channel}
        return tabulate(columns, [Quantity("brightness_temperature", value, aloft=False)])

    def _of_type(self, *names: str) -> Mask:
        return among(self._type, names)

    def _quality_marks(self, name: str) -> marks.QualityMarks:
        return marks.interpret(self._levels, self._levels.events(name), self._tables.program_code("SYNDATA"))

    def _flagged(self, name: str) -> Mask:
        """Return whether each level's value of a mnemonic is to be flagged as bad.

        A withheld value is flagged only if its pressure is bad too, which means that NCEP threw out the whole
        report.
        """
        quality = self._quality_marks(name)
        return quality.failed | quality.withheld & self._bad_pressure | self._unusable

    def _has_reason(self, reasons: tuple[int, ...]) -> Mask:
        """Return whether PREPRO, NCEP's first program, gave one of these reason codes for the pressure."""
        events = self._levels.events("POB")
        has_reason = (events.program == self._tables.program_code("PREPRO")) & np.isin(events.reason, reasons)
        return ~np.isnan(self._levels.first(events.level, events.reason, has_reason))
