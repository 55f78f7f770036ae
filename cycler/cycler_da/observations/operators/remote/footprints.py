"""The viewing geometry of brightness temperatures: instrument, channel, line of sight and surface."""

from collections.abc import Iterator

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.surface import is_land
from cycler_da.observations.operators.radiative_transfer.emissivity import STEEPEST_ZENITH
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS, Channel, Instrument
from cycler_da.observations.table import Observations, rows_by_name

_FOOTPRINT = 0.35  # A footprint's radius in degrees of arc, with a margin for the antenna's side lobes.


def by_instrument(table: Observations) -> Iterator[tuple[str, Instrument, Indices]]:
    """Yield the name, description and rows of each known instrument in the table."""
    for name, rows in rows_by_name(table.type, table.of_type(*INSTRUMENTS)):
        yield name, INSTRUMENTS[name], rows


def channel_numbers(table: Observations) -> Indices:
    """Return each row's channel number as `INSTRUMENTS` has it, or 0 for a channel that it lacks."""
    reported, numbers = table.column("channel"), np.zeros(len(table), int)
    for _, instrument, rows in by_instrument(table):
        for alias, number in {
            **{number: number for number in instrument.channels},
            **instrument.aliases,
        }.items():
            numbers[rows[reported[rows] == alias]] = number
    return numbers


def by_channel(table: Observations) -> Iterator[tuple[Instrument, Channel, Indices]]:
    """Yield each channel in the table that has an operator, with its instrument and its rows."""
    numbers = channel_numbers(table)
    for _, instrument, rows in by_instrument(table):
        for number, channel in instrument.channels.items():
            selected = rows[numbers[rows] == number]
            if selected.size:
                yield instrument, channel, selected


def scan_angle(table: Observations) -> Array:
    """Return the position across the scan, from −1 at its start to 1 at its end, and 0 if it is unknown.

    With no scan position, it is derived from the zenith angle and has that angle's sign.
    """
    angle, zenith = _across_scan(table), table.column("sensor_zenith_angle")
    for _, instrument, rows in by_instrument(table):
        if instrument.edge:
            selected = rows[np.isnan(angle[rows]) & (np.abs(zenith[rows]) <= 90)]
            off_nadir = np.degrees(np.arcsin(np.sin(np.radians(zenith[selected])) / instrument.orbit_ratio))
            angle[selected] = off_nadir / instrument.edge
    return np.clip(np.nan_to_num(angle), -1, 1)


def zenith_angle(table: Observations) -> Array:
    """Return the unsigned sensor zenith angle in degrees, from the file or else from the scan position.

    It is NaN if it is unknown or too steep.
    """
    zenith, across = np.abs(table.column("sensor_zenith_angle")), _across_scan(table)
    for _, instrument, rows in by_instrument(table):
        selected = rows[~(zenith[rows] <= 90)]
        if instrument.zenith:
            zenith[selected] = instrument.zenith
        elif instrument.edge:
            off_nadir = np.radians(instrument.edge * np.abs(across[selected]))
            zenith[selected] = np.degrees(np.arcsin(instrument.orbit_ratio * np.sin(off_nadir)))
    return np.where(zenith <= STEEPEST_ZENITH, zenith, np.nan)


def land_share(table: Observations, model_land: Array) -> Array:
    """Return each footprint's land fraction, from the Earth's real coasts, which are finer than a model's.

    A model that has only sea in the middle of a continent is believed: it is an aquaplanet.
    """
    east = _FOOTPRINT / np.maximum(np.cos(np.radians(table.latitude)), 0.05)
    offsets = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
    samples = [is_land(table.latitude + y * _FOOTPRINT, table.longitude + x * east) for y, x in offsets]
    share = np.mean(samples, axis=0)
    return np.where((share == 1) & (model_land == 0), 0, share)


def _across_scan(table: Observations) -> Array:
    """Scale the reported scan position to run from −1 to 1. It is NaN if it is missing or impossible."""
    position, across = table.column("scan_position"), np.full(len(table), np.nan)
    for _, instrument, rows in by_instrument(table):
        selected = rows[(position[rows] >= 1) & (position[rows] <= instrument.positions)]
        across[selected] = 2 * (position[selected] - 1) / (instrument.positions - 1) - 1
    return across
