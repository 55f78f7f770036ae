"""Reading atmospheric motion vectors (AMVs), scatterometers, radio occultations and microwave sounders."""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import (
    LocatedMeasurements,
    components,
    find_variable,
    join,
    wind,
)
from cycler_da.observations.formats.bufr.quality import has_bit, is_unlikely
from cycler_da.observations.formats.bufr.reports import ReportMatrix
from cycler_da.observations.formats.quantities import coalesce

_WIND_ELEMENTS = (11001, 11002, 11003, 11004, 11011, 11012)
_PRESSURE = 7004
_SELECTED_VECTOR, _CELL_QUALITY, _SEAWINDS_QUALITY = 21102, 21155, 21109
_FREQUENCY, _IMPACT_PARAMETER, _HEIGHT, _RADIUS, _UNDULATION = 2121, 7040, 7007, 10035, 10036
_OCCULTATION_QUALITY, _CONFIDENCE = 33039, 33007
_SATELLITE, _ATOVS_CHANNEL, _CHANNEL = 1007, 2150, 5042
_SCAN_POSITION, _ZENITH, _AZIMUTH = 5043, 7024, 5021
_SCAN_STATUS, _VIEW_QUALITY = 33030, 33033
_SENSOR, _INSTRUMENT = 2048, 2019
# For each instrument: its sensor code, its instrument code, its first ATOVS channel number, and its number of
# channels.
_SOUNDERS = {"amsua": (3, 570, 28, 15), "amsub": (4, 574, 43, 5), "mhs": (11, 203, 43, 5)}
_WITH_AMSUB = (206, 207, 208)  # NOAA 15 to 17. Later satellites carry MHS in its place.


def read_motion_vectors(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read each AMV's first wind and pressure. Later ones are intermediate vectors or a model's winds."""
    speed = find_variable(reports, "wind_speed").first_column()
    parts = components(reports, speed)
    firsts = [column for code in (11003, 11004) for column in reports.columns(code)[:1]]
    measurements = join([wind(reports, speed), parts.where(np.isin(parts.columns, firsts))])
    reports.used[:, reports.columns(*_WIND_ELEMENTS)] = True
    pressure = reports.first(_PRESSURE)
    coordinates = places.report_coordinates(reports) | {"pressure": pressure}
    return LocatedMeasurements(
        kind, places.satellites(reports), measurements.with_flags(np.isnan(pressure)), coordinates
    )


def read_scatterometer(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read the wind that the provider selected among the ambiguous solutions for each cell."""
    speed = find_variable(reports, "wind_speed")
    selected = reports.first(_SELECTED_VECTOR) if reports.has(_SELECTED_VECTOR) else np.ones((1, 1))
    measurements = wind(reports, speed.where(np.arange(1, len(speed.columns) + 1) == selected))
    reports.used[:, reports.columns(*_WIND_ELEMENTS)] |= ~np.isnan(selected)
    # Too little backscatter; one of the provider's three checks failed; land; ice; no retrieval; rain.
    bad = has_bit(reports.first(_CELL_QUALITY), 24, 1, 5, 6, 7, 8, 9, 10, 14)
    # Too little backscatter; land; ice; no retrieval.
    bad |= has_bit(reports.first(_SEAWINDS_QUALITY), 17, 1, 8, 9, 10)
    return LocatedMeasurements(
        kind, places.satellites(reports), measurements.with_flags(bad), places.report_coordinates(reports)
    )


def read_occultation(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read bending angles, placed by impact height, and refractivity, placed by geometric height."""
    bending, refractivity = find_variable(reports, "bending_angle"), find_variable(reports, "refractivity")
    # Frequency 0 marks the angle that is corrected for the ionosphere.
    bending = bending.where(np.nan_to_num(reports.before(bending.columns, _FREQUENCY)) == 0)
    measurements = join([bending, refractivity])
    columns = measurements.columns
    is_ray = measurements.variables == "bending_angle"
    reports.used[:, columns] = True
    radius, undulation = reports.first(_RADIUS), reports.first(_UNDULATION)
    impact = np.where(is_ray, reports.before(columns, _IMPACT_PARAMETER), np.nan)
    height = np.where(is_ray, impact - radius - np.nan_to_num(undulation), reports.before(columns, _HEIGHT))
    coordinates = places.report_coordinates(reports)
    for name, codes in (("latitude", places.LATITUDE), ("longitude", places.LONGITUDE)):
        coordinates[name] = coalesce(
            np.where(is_ray, reports.before(columns, *codes), np.nan), coordinates[name]
        )
    coordinates |= {
        "height": height,
        "impact_parameter": impact,
        "radius_of_curvature": radius,
        "geoid_undulation": undulation,
    }
    # Not nominal: the whole profile, its bending angles, or its refractivity.
    bad = has_bit(reports.first(_OCCULTATION_QUALITY), 16, 1, np.where(is_ray, 5, 6))
    bad |= is_unlikely(reports.after(columns, _CONFIDENCE)) | np.isnan(height)
    return LocatedMeasurements(kind, places.satellites(reports), measurements.with_flags(bad), coordinates)


def read_radiances(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read brightness temperatures. Each value's type is its instrument, as a message may hold several."""
    measurements = find_variable(reports, "brightness_temperature")
    numbers = reports.before(measurements.columns, _ATOVS_CHANNEL, _CHANNEL)
    # Templates have spare channels, some filled with zeros.
    reports.used[:, measurements.columns] |= numbers == 0
    types, channel = _channels(reports, measurements.columns, numbers)
    # The scan is not to be used, or this channel is unreasonable: bit 2 is the message's first channel.
    bad = has_bit(reports.before(measurements.columns, _SCAN_STATUS), 24, 1)
    channel_bit = np.minimum(np.arange(len(measurements.columns)) + 2, 22)
    bad |= has_bit(reports.before(measurements.columns, _VIEW_QUALITY), 24, channel_bit)
    coordinates = places.level_coordinates(reports, measurements.columns) | {
        "channel": channel,
        "scan_position": reports.before(measurements.columns, _SCAN_POSITION),
        "sensor_zenith_angle": reports.before(measurements.columns, _ZENITH),
        "sensor_azimuth_angle": reports.before(measurements.columns, _AZIMUTH),
    }
    return LocatedMeasurements(
        types, places.satellites(reports), measurements.where(~np.isnan(channel)).with_flags(bad), coordinates
    )


def _channels(reports: ReportMatrix, columns: Indices, numbers: Array) -> tuple[Array, Array]:
    """Return each value's instrument and its channel number on that instrument, from 1.

    The channel is NaN for an instrument other than AMSU-A, AMSU-B or MHS.
    """
    sensor, instrument = reports.before(columns, _SENSOR), reports.before(columns, _INSTRUMENT)
    unnamed = np.isnan(sensor) & np.isnan(instrument) & reports.has(_ATOVS_CHANNEL)
    is_early = np.isin(reports.first(_SATELLITE), _WITH_AMSUB)
    types, channel = np.full(numbers.shape, "", object), np.full(numbers.shape, np.nan)
    for name, (as_sensor, as_instrument, first, count) in _SOUNDERS.items():
        named = (sensor == as_sensor) | (instrument == as_instrument)
        is_carried = name == "amsua" or is_early == (name == "amsub")
        instrument_channel = np.where(numbers >= first, numbers - first + 1, numbers)
        matches = (
            (named | unnamed & is_carried & (numbers >= first))
            & (instrument_channel >= 1)
            & (instrument_channel <= count)
        )
        types[matches], channel[matches] = name, instrument_channel[matches]
    return types, channel
