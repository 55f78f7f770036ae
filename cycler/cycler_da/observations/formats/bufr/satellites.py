"""Cloud-track winds, scatterometers, occultations and microwave sounders."""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import Reading, components, find, join, wind
from cycler_da.observations.formats.bufr.quality import has_bit, is_unlikely
from cycler_da.observations.formats.bufr.reports import Reports
from cycler_da.observations.formats.quantities import first_given

_WIND_ELEMENTS = (11001, 11002, 11003, 11004, 11011, 11012)
_PRESSURE = 7004
_SELECTED_VECTOR, _CELL_QUALITY, _SEAWINDS_QUALITY = 21102, 21155, 21109
_FREQUENCY, _IMPACT_PARAMETER, _HEIGHT, _RADIUS, _UNDULATION = 2121, 7040, 7007, 10035, 10036
_OCCULTATION_QUALITY, _CONFIDENCE = 33039, 33007
_SATELLITE, _ATOVS_CHANNEL, _CHANNEL = 1007, 2150, 5042
_SCAN_POSITION, _ZENITH, _AZIMUTH = 5043, 7024, 5021
_SCAN_STATUS, _VIEW_QUALITY = 33030, 33033
_SENSOR, _INSTRUMENT = 2048, 2019
# By type: its codes as a sensor and as an instrument, its first channel as ATOVS counts, and how many it has.
_SOUNDERS = {"amsua": (3, 570, 28, 15), "amsub": (4, 574, 43, 5), "mhs": (11, 203, 43, 5)}
_WITH_AMSUB = (206, 207, 208)  # NOAA 15 to 17. Later satellites carry MHS in its place.


def read_motion_vectors(reports: Reports, kind: str) -> Reading:
    """The first wind and pressure are the result. Later ones are steps towards it, or a model's."""
    speed = find(reports, "wind_speed").first_column()
    parts = components(reports, speed)
    firsts = [column for code in (11003, 11004) for column in reports.columns(code)[:1]]
    measured = join([wind(reports, speed), parts.where(np.isin(parts.columns, firsts))])
    reports.used[:, reports.columns(*_WIND_ELEMENTS)] = True
    pressure = reports.first(_PRESSURE)
    place = places.report_place(reports) | {"pressure": pressure}
    return Reading(kind, places.satellites(reports), measured.flagging(np.isnan(pressure)), place)


def read_scatterometer(reports: Reports, kind: str) -> Reading:
    """Of the winds that fit a cell's backscatter, the one that the provider selected."""
    speed = find(reports, "wind_speed")
    selected = reports.first(_SELECTED_VECTOR) if reports.has(_SELECTED_VECTOR) else np.ones((1, 1))
    measured = wind(reports, speed.where(np.arange(1, len(speed.columns) + 1) == selected))
    reports.used[:, reports.columns(*_WIND_ELEMENTS)] |= ~np.isnan(selected)
    # Too little backscatter; one of the provider's three checks failed; land; ice; no retrieval; rain.
    bad = has_bit(reports.first(_CELL_QUALITY), 24, 1, 5, 6, 7, 8, 9, 10, 14)
    # Too little backscatter; land; ice; no retrieval.
    bad |= has_bit(reports.first(_SEAWINDS_QUALITY), 17, 1, 8, 9, 10)
    return Reading(kind, places.satellites(reports), measured.flagging(bad), places.report_place(reports))


def read_occultation(reports: Reports, kind: str) -> Reading:
    bending, refractivity = find(reports, "bending_angle"), find(reports, "refractivity")
    # Frequency 0 marks the angle that is corrected for the ionosphere.
    bending = bending.where(np.nan_to_num(reports.before(bending.columns, _FREQUENCY)) == 0)
    measured = join([bending, refractivity])
    columns = measured.columns
    is_ray = measured.variables == "bending_angle"
    reports.used[:, columns] = True
    radius, undulation = reports.first(_RADIUS), reports.first(_UNDULATION)
    impact = np.where(is_ray, reports.before(columns, _IMPACT_PARAMETER), np.nan)
    height = np.where(is_ray, impact - radius - np.nan_to_num(undulation), reports.before(columns, _HEIGHT))
    place = places.report_place(reports)
    for name, codes in (("latitude", places.LATITUDE), ("longitude", places.LONGITUDE)):
        place[name] = first_given(np.where(is_ray, reports.before(columns, *codes), np.nan), place[name])
    place |= {
        "height": height,
        "impact_parameter": impact,
        "radius_of_curvature": radius,
        "geoid_undulation": undulation,
    }
    # Not nominal: the whole profile, its bending angles, or its refractivity.
    bad = has_bit(reports.first(_OCCULTATION_QUALITY), 16, 1, np.where(is_ray, 5, 6))
    bad |= is_unlikely(reports.after(columns, _CONFIDENCE)) | np.isnan(height)
    return Reading(kind, places.satellites(reports), measured.flagging(bad), place)


def read_radiances(reports: Reports, kind: str) -> Reading:
    """Each value's type is its instrument, as one message may hold several."""
    measured = find(reports, "brightness_temperature")
    numbers = reports.before(measured.columns, _ATOVS_CHANNEL, _CHANNEL)
    # Templates have spare channels, some filled with zeros.
    reports.used[:, measured.columns] |= numbers == 0
    types, channel = _channels(reports, measured.columns, numbers)
    # The scan is not to be used, or this channel is unreasonable: bit 2 is the message's first channel.
    bad = has_bit(reports.before(measured.columns, _SCAN_STATUS), 24, 1)
    own_bit = np.minimum(np.arange(len(measured.columns)) + 2, 22)
    bad |= has_bit(reports.before(measured.columns, _VIEW_QUALITY), 24, own_bit)
    place = places.level_place(reports, measured.columns) | {
        "channel": channel,
        "scan_position": reports.before(measured.columns, _SCAN_POSITION),
        "sensor_zenith_angle": reports.before(measured.columns, _ZENITH),
        "sensor_azimuth_angle": reports.before(measured.columns, _AZIMUTH),
    }
    return Reading(types, places.satellites(reports), measured.where(~np.isnan(channel)).flagging(bad), place)


def _channels(reports: Reports, columns: Indices, numbers: Array) -> tuple[Array, Array]:
    """The instrument of each value, and its own channel number; that is NaN for other instruments."""
    sensor, instrument = reports.before(columns, _SENSOR), reports.before(columns, _INSTRUMENT)
    unnamed = np.isnan(sensor) & np.isnan(instrument) & reports.has(_ATOVS_CHANNEL)
    is_early = np.isin(reports.first(_SATELLITE), _WITH_AMSUB)
    types, channel = np.full(numbers.shape, "", object), np.full(numbers.shape, np.nan)
    for name, (as_sensor, as_instrument, first, count) in _SOUNDERS.items():
        named = (sensor == as_sensor) | (instrument == as_instrument)
        is_carried = name == "amsua" or is_early == (name == "amsub")
        own = np.where(numbers >= first, numbers - first + 1, numbers)
        found = (named | unnamed & is_carried & (numbers >= first)) & (own >= 1) & (own <= count)
        types[found], channel[found] = name, own[found]
    return types, channel
