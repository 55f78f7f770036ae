"""What each brightness temperature is of: its instrument and channel, its line of sight, and its surface."""

from collections.abc import Iterator

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.surface import is_land
from cycler_da.observations.operators.radiative_transfer.emissivity import STEEPEST_ZENITH
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS, Channel, Instrument
from cycler_da.observations.table import Observations, rows_by_name

_FOOTPRINT = 0.35  # Its radius in degrees of arc, with a margin for the antenna's side lobes.


def by_instrument(table: Observations) -> Iterator[tuple[str, Instrument, Indices]]:
    for name, rows in rows_by_name(table.type, table.of_type(*INSTRUMENTS)):
        yield name, INSTRUMENTS[name], rows


def channel_numbers(table: Observations) -> Indices:
    """As the table of instruments numbers them, and 0 for those that it lacks."""
    given, numbers = table.column("channel"), np.zeros(len(table), int)
    for _, instrument, rows in by_instrument(table):
        for alias, number in {**{own: own for own in instrument.channels}, **instrument.aliases}.items():
            numbers[rows[given[rows] == alias]] = number
    return numbers


def by_channel(table: Observations) -> Iterator[tuple[Instrument, Channel, Indices]]:
    """Each channel that has an operator, with its rows."""
    numbers = channel_numbers(table)
    for _, instrument, rows in by_instrument(table):
        for number, channel in instrument.channels.items():
            if (own := rows[numbers[rows] == number]).size:
                yield instrument, channel, own


def scan_angle(table: Observations) -> Array:
    """The place across the scan, from −1 at its first position to 1 at its last, and 0 if it is not known.

    With no scan position it comes from the zenith angle, and has that angle's sign.
    """
    angle, zenith = _across_scan(table), table.column("sensor_zenith_angle")
    for _, instrument, rows in by_instrument(table):
        if instrument.edge:
            own = rows[np.isnan(angle[rows]) & (np.abs(zenith[rows]) <= 90)]
            off_nadir = np.degrees(np.arcsin(np.sin(np.radians(zenith[own])) / instrument.orbit_ratio))
            angle[own] = off_nadir / instrument.edge
    return np.clip(np.nan_to_num(angle), -1, 1)


def zenith_angle(table: Observations) -> Array:
    """In degrees and unsigned: the file's, or else the scan position's. NaN if unknown or too steep."""
    zenith, across = np.abs(table.column("sensor_zenith_angle")), _across_scan(table)
    for _, instrument, rows in by_instrument(table):
        own = rows[~(zenith[rows] <= 90)]
        if instrument.zenith:
            zenith[own] = instrument.zenith
        elif instrument.edge:
            off_nadir = np.radians(instrument.edge * np.abs(across[own]))
            zenith[own] = np.degrees(np.arcsin(instrument.orbit_ratio * np.sin(off_nadir)))
    return np.where(zenith <= STEEPEST_ZENITH, zenith, np.nan)


def land_share(table: Observations, model_land: Array) -> Array:
    """Of each footprint, by the Earth's own coasts, which are finer than a model's.

    A model that has only sea in the middle of a continent is believed: it is an aquaplanet.
    """
    east = _FOOTPRINT / np.maximum(np.cos(np.radians(table.latitude)), 0.05)
    offsets = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
    samples = [is_land(table.latitude + y * _FOOTPRINT, table.longitude + x * east) for y, x in offsets]
    share = np.mean(samples, axis=0)
    return np.where((share == 1) & (model_land == 0), 0, share)


def _across_scan(table: Observations) -> Array:
    position, across = table.column("scan_position"), np.full(len(table), np.nan)
    for _, instrument, rows in by_instrument(table):
        own = rows[(position[rows] >= 1) & (position[rows] <= instrument.positions)]
        across[own] = 2 * (position[own] - 1) / (instrument.positions - 1) - 1
    return across
