"""Brightness temperatures: microwave sounders and imagers in polar orbits, and geostationary water vapour."""

import numpy as np

from cycler_da.config.networks import ImagerOptions, RadiometerOptions, SounderOptions, WaterVapourOptions
from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, Reports, is_over
from cycler_da.osse.networks.satellites import disks, swath

_CONE_RADIUS, _CONE_EDGE = 900e3, 51.2  # SSM/I's circle on the ground, and degrees of it to either side.


def cross_track(draw: Draw[SounderOptions]) -> Observations:
    """Spots beyond the instrument's own scan are left out."""
    options, instrument = draw.options, INSTRUMENTS[str(draw.options.network)]
    assert instrument.edge
    time, spots = swath(draw)
    off_nadir = _off_nadir(spots.arc, 1e3 * options.altitude_km)
    zenith = np.abs(off_nadir + np.degrees(spots.arc))
    return _scanned(options, time, spots.latitude, spots.longitude, off_nadir / instrument.edge, zenith)


amsua = amsub = mhs = cross_track


def ssmi(draw: Draw[ImagerOptions]) -> Observations:
    """Each spot is seen when the satellite is abreast of it, which is two minutes from the truth."""
    time, spots = swath(draw)
    azimuth = np.degrees(np.arcsin(spots.arc * EARTH_RADIUS / _CONE_RADIUS))
    zenith = np.full(time.size, INSTRUMENTS["ssmi"].zenith)
    return _scanned(draw.options, time, spots.latitude, spots.longitude, azimuth / _CONE_EDGE, zenith)


def water_vapour(draw: Draw[WaterVapourOptions]) -> Observations:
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
    """In degrees, at the satellite. The zenith angle at the ground is larger by the arc."""
    return np.degrees(np.arctan2(np.sin(arc), 1 + altitude / EARTH_RADIUS - np.cos(arc)))


def _scanned(
    options: SounderOptions, time: Array, latitude: Array, longitude: Array, across: Array, zenith: Array
) -> Observations:
    """`across` runs from −1 to 1 over the scan, and each spot takes the nearest of its positions."""
    positions = INSTRUMENTS[str(options.network)].positions
    position = np.rint(1 + (across + 1) / 2 * (positions - 1))
    seen = (position >= 1) & (position <= positions) & is_over(options.over, latitude, longitude)
    columns = {"time": time, "latitude": latitude, "longitude": longitude}
    columns |= {"scan_position": position, "sensor_zenith_angle": zenith}
    name = options.satellite or "polar-{:02d}{:02d}".format(*divmod(round(60 * options.crossing_hour), 60))
    return _in_channels(options, {key: column[seen] for key, column in columns.items()} | {"station": name})


def _in_channels(options: RadiometerOptions, reports: Reports) -> Observations:
    table = Observations.build(**reports, type=options.network, variable="brightness_temperature")
    return Observations.concatenate([table.replace(channel=number) for number in options.measured])
