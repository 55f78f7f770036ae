"""Brightness temperatures: microwave sounders and imagers in polar orbits, and geostationary water vapour."""

import numpy as np

from cycler_da.config.networks import ImagerOptions, RadiometerOptions, SounderOptions, WaterVapourOptions
from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, ReportColumns, is_over
from cycler_da.osse.networks.satellites import Spots, disks, swath

# The radius of SSM/I's scan circle on the ground in m, and the degrees of it scanned to either side.
_CONE_RADIUS, _CONE_EDGE = 900e3, 51.2


def cross_track(draw: Draw[SounderOptions]) -> Observations:
    """Make the footprints of a cross-track sounder, leaving out any beyond the instrument's scan."""
    options, instrument = draw.options, INSTRUMENTS[str(draw.options.network)]
    assert instrument.edge
    time, spots = swath(draw)
    off_nadir = _off_nadir(spots.arc, 1e3 * options.altitude_km)
    zenith = np.abs(off_nadir + np.degrees(spots.arc))
    return _scanned(options, time, spots, off_nadir / instrument.edge, zenith)


amsua = amsub = mhs = cross_track


def ssmi(draw: Draw[ImagerOptions]) -> Observations:
    """Make the footprints of a conical imager.

    Each is timed for when the satellite is abreast of it, which is two minutes from the true time.
    """
    time, spots = swath(draw)
    azimuth = np.degrees(np.arcsin(spots.arc * EARTH_RADIUS / _CONE_RADIUS))
    zenith = np.full(time.size, INSTRUMENTS["ssmi"].zenith)
    return _scanned(draw.options, time, spots, azimuth / _CONE_EDGE, zenith)


def water_vapour(draw: Draw[WaterVapourOptions]) -> Observations:
    """Make images of the water-vapour channel from geostationary satellites."""
    options = draw.options
    spots, times = disks(options), draw.times(options.every)
    names = [f"{options.satellite or 'geo'}-{longitude % 360:03g}E" for longitude in options.longitudes]
    if options.satellite and len(names) == 1:
        names = [options.satellite]
    image = {
        "station": np.repeat(names, spots.arc.size // len(names)),
        "latitude": spots.latitude,
        "longitude": spots.longitude,
        "sensor_zenith_angle": _off_nadir(spots.arc, INSTRUMENTS["water_vapour"].altitude)
        + np.degrees(spots.arc),
    }
    reports = {name: np.tile(column, times.size) for name, column in image.items()}
    return _in_channels(options, reports | {"time": times.repeat(spots.arc.size)})


def _off_nadir(arc: Array, altitude: float) -> Array:
    """Return the view's angle off nadir in degrees. The zenith angle at the ground is larger by the `arc`."""
    return np.degrees(np.arctan2(np.sin(arc), 1 + altitude / EARTH_RADIUS - np.cos(arc)))


def _scanned(
    options: SounderOptions, time: Array, spots: Spots, across: Array, zenith: Array
) -> Observations:
    """Make a table of the spots within the scan, each at its nearest scan position.

    `across` runs from −1 to 1 over the scan.
    """
    positions = INSTRUMENTS[str(options.network)].positions
    position = np.rint(1 + (across + 1) / 2 * (positions - 1))
    visible = (
        (position >= 1) & (position <= positions) & is_over(options.over, spots.latitude, spots.longitude)
    )
    columns = {"time": time, "latitude": spots.latitude, "longitude": spots.longitude}
    columns |= {"scan_position": position, "sensor_zenith_angle": zenith}
    name = options.satellite or "polar-{:02d}{:02d}".format(*divmod(round(60 * options.crossing_hour), 60))
    return _in_channels(
        options, {key: column[visible] for key, column in columns.items()} | {"station": name}
    )


def _in_channels(options: RadiometerOptions, reports: ReportColumns) -> Observations:
    """Make a table with a row for each report and each selected channel."""
    table = Observations.build(**reports, type=options.network, variable="brightness_temperature")
    return Observations.concatenate([table.replace(channel=number) for number in options.selected_channels])
