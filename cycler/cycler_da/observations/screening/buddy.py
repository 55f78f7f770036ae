"""The buddy check, which tests each suspect innovation against an optimal interpolation of its neighbours.

The neighbours (buddies) are values of the same variable in the same layer, one from each other site. So a
report cannot be confirmed by its duplicate, nor by the levels above and below it.
"""

from typing import NamedTuple

import numpy as np
import scipy.spatial

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.compute.groups import best_in_group, group_numbers
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.variables import RAIN
from cycler_da.observations.options import BuddyCheckOptions
from cycler_da.observations.table import Observations

_LAYER_DEPTH = 0.15  # In ln p.
_MOST_BUDDIES, _LEAST_BUDDIES = 10, 2
_REACH = 2.0  # In length scales.
_SUSPECTS_PER_CHUNK = 2000
_REMOTE = (
    "brightness_temperature",
    "refractivity",
    "bending_angle",
    "atmosphere_mole_content_of_ozone",
    *RAIN,
)


class Innovations(NamedTuple):
    """The innovations y − H(xb), with the standard deviations σo (`errors`) and σb in observation space."""

    values: Array
    errors: Array
    background_errors: Array

    @property
    def normalised(self) -> Array:
        """The innovations in units of their expected spread, √(σo² + σb²)."""
        with np.errstate(all="ignore"):
            return self.values / np.hypot(self.errors, self.background_errors)


def buddy_check(
    observations: Observations,
    innovations: Innovations,
    pressure: Array,
    eligible: Mask,
    options: BuddyCheckOptions,
) -> tuple[Mask, Mask]:
    """Return masks of the suspects that their neighbours refute, and of the suspects that they confirm.

    A suspect with too few neighbours is in neither. Only `eligible` observations are tested or act as
    neighbours.
    """
    rows = np.flatnonzero(eligible)
    table = observations[rows]
    innovations = Innovations(*(values[rows] for values in innovations))
    level = np.where(table.at_surface, -1, np.log(pressure[rows]) / _LAYER_DEPTH)
    channel = table.column("channel")
    instrument = np.where(np.isnan(channel), -1, table.type.codes)
    layer = group_numbers(table.variable.codes, level.round(), instrument, channel)
    # A fourth coordinate keeps the layers out of each other's reach, so one tree serves them all.
    place = unit_vectors(table.latitude, table.longitude) * EARTH_RADIUS / (1e3 * options.length_km)
    points = np.column_stack([place, 2 * _REACH * layer])
    # A satellite's or a radar's name stands for many places.
    is_unnamed = table.is_unnamed | table.of_variable(*_REMOTE)
    station = np.where(is_unnamed, -1 - table.site, table.station.codes)
    suspects = np.flatnonzero(np.abs(innovations.normalised) > options.suspect)
    misfit = np.full(len(rows), np.nan)
    for _ in range(2):  # The second pass does without the neighbours that the first one refuted.
        trusted = np.flatnonzero(~(misfit > options.threshold))
        sites = group_numbers(layer[trusted], table.site[trusted])
        nearest_mid_layer = best_in_group(sites, np.abs(level - level.round())[trusted])
        pool = trusted[nearest_mid_layer == np.arange(trusted.size)]
        if pool.size and suspects.size:
            misfit[suspects] = _misfits(innovations, points, (table.site, station), pool, suspects)
        if not (misfit > options.threshold).any():
            break
    refuted, confirmed = np.zeros((2, len(observations)), bool)
    refuted[rows], confirmed[rows] = misfit > options.threshold, misfit <= options.threshold
    return refuted, confirmed


def _misfits(
    innovations: Innovations, points: Array, sources: tuple[Indices, ...], pool: Indices, suspects: Indices
) -> Array:
    """Return each suspect's |innovation − prediction| in units of its expected size.

    The prediction is an optimal interpolation from the nearest rows of `pool`, with Gaussian correlations. A
    row that shares any of the `sources` with the suspect is no buddy. Too few buddies give NaN.
    """
    tree = scipy.spatial.KDTree(points[pool], balanced_tree=False, compact_nodes=False)  # Quicker to build.
    sizes = np.abs(innovations.normalised)

    def chunk_misfits(chunk: slice) -> Array:
        tested = suspects[chunk]
        distance, nearest = tree.query(points[tested], _MOST_BUDDIES + 1, distance_upper_bound=_REACH)
        buddies = pool[np.minimum(nearest, pool.size - 1)]
        is_buddy = np.isfinite(distance)
        for source in sources:
            is_buddy &= source[buddies] != source[tested, None]
        # Where the neighbours' innovations are large too, the background is worse than B says.
        typical = np.ma.median(np.ma.array(sizes[buddies], mask=~is_buddy), axis=1)
        inflation = np.maximum(np.ma.filled(typical, 1), 1)
        spread = inflation[:, None] * innovations.background_errors[buddies] * is_buddy
        tested_spread = inflation * innovations.background_errors[tested]
        apart = points[buddies][:, :, None] - points[buddies][:, None]
        covariance = spread[:, :, None] * spread[:, None] * np.exp(-0.5 * (apart**2).sum(axis=-1))
        covariance += innovations.errors[buddies][:, None] ** 2 * np.eye(buddies.shape[1])
        cross_covariance = tested_spread[:, None] * spread * np.exp(-0.5 * distance**2)
        weights = np.linalg.solve(covariance, cross_covariance[..., None])[..., 0]
        prediction = (weights * innovations.values[buddies]).sum(axis=1)
        unexplained = tested_spread**2 - (weights * cross_covariance).sum(axis=1)
        variance = innovations.errors[tested] ** 2 + np.maximum(unexplained, 0)
        misfit = np.abs(innovations.values[tested] - prediction) / np.sqrt(variance)
        return np.where(is_buddy.sum(axis=1) >= _LEAST_BUDDIES, misfit, np.nan)

    return np.concatenate(map_chunks(chunk_misfits, split(suspects.size, _SUSPECTS_PER_CHUNK)))
