"""Cloud and rain in brightness temperatures, which the operator takes to be of clear skies.

Every test is an index that cloud raises, less the same index of the background's clear sky. The published
limits presume a good background and corrected biases, which a cycle's first days have not. So a limit counts
from the window's median, and widens with the scatter on the side of the median that cloud does not reach.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.variables import VARIABLES
from cycler_da.observations.operators.observable import Reasons
from cycler_da.observations.operators.radiative_transfer.instruments import Instrument
from cycler_da.observations.operators.remote.footprints import by_instrument, channel_numbers, zenith_angle
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

_SPREADS = 3.0
_FEWEST = 30  # Footprints for a median and a scatter.
_BIAS = 1.0  # In K: allowed for, on top of a limit in K, where there are fewer.


class Test(NamedTuple):
    """`signal` is an index, from brightness temperatures (channel, footprint) and cos(zenith angle)."""

    signal: Callable[[Array, Array], Array]
    limit: float
    needs_sea: bool = False
    bias: float = _BIAS


class Screen(NamedTuple):
    """In each footprint, the first of the `tests` that can be made decides for these `channels`."""

    channels: Sequence[int]
    tests: tuple[Test, ...]


def liquid_water_path(amsua: Array, cosine: Array) -> Array:
    """In kg/m², over the sea, from 23.8 and 31.4 GHz (Grody and others, 2001)."""
    first, second = np.log(np.maximum(285 - amsua[1:3], 1))
    return cosine * (8.24 - (2.622 - 1.846 * cosine) * cosine + 0.754 * first - 2.265 * second)


def scattering_index(amsua: Array, cosine: Array) -> Array:
    """In K, over the sea: how much colder 89 GHz is than 23.8 and 31.4 GHz imply (Grody and others, 1999)."""
    return -113.2 + (2.41 - 0.0049 * amsua[1]) * amsua[1] + 0.454 * amsua[2] - amsua[15]


def ice_scattering(mhs: Array, cosine: Array) -> Array:
    """In K. Ice scatters more at 150 than at 89 GHz (Bennartz and others, 2002)."""
    return mhs[1] - mhs[2]


def depolarisation(ssmi: Array, cosine: Array) -> Array:
    """Cloud hides the sea's polarisation at 37 GHz. Less the clear sky's, this is −ln of Petty's (1994) P."""
    return -np.log(np.maximum(ssmi[4] - ssmi[5], 1))


def _warm(channel: int, limit: float) -> Test:
    """Liquid water is warm against the reflecting sea."""
    return Test(lambda values, cosine: values[channel], limit, needs_sea=True)


def _cold(channel: int, limit: float) -> Test:
    return Test(lambda values, cosine: -values[channel], limit)


_SCATTERING = Test(scattering_index, 9.0, needs_sea=True)
_HUMIDITY_SOUNDER = (
    Screen((2, 5), (_warm(1, 10.0), _warm(2, 5.0))),
    Screen((2, 3, 4, 5), (Test(ice_scattering, 10.0),)),
    Screen((2, 3, 4, 5), (_cold(2, 5.0), _cold(5, 5.0), _cold(4, 5.0), _cold(3, 5.0))),
)
SCREENS: Mapping[str, tuple[Screen, ...]] = {
    "amsua": (
        Screen((3, 4, 5), (Test(liquid_water_path, 0.1, True, 0.02), _warm(3, 3.0), _warm(4, 0.7))),
        Screen((3, 4, 5, 6), (_SCATTERING, _cold(4, 0.7), _cold(5, 0.7), _cold(6, 0.7), _cold(3, 3.0))),
    ),
    "amsub": _HUMIDITY_SOUNDER,
    "mhs": _HUMIDITY_SOUNDER,
    "ssmi": (
        Screen(
            range(1, 8),
            (Test(depolarisation, -np.log(0.8), True, 0.02), *(_warm(n, 6.0) for n in (5, 4, 2, 1, 7, 3, 6))),
        ),
        Screen(range(1, 8), (_cold(6, 10.0),)),
    ),
    "water_vapour": (Screen((1,), (_cold(1, 4.0),)),),
    "seviri": (Screen((5,), (_cold(5, 4.0),)),),
    "abi": (Screen((8, 9), (_cold(9, 4.0), _cold(8, 4.0))),),
}


def cloud_checks(observations: Observations, surroundings: Surroundings) -> Reasons:
    cloudy, numbers = np.zeros(len(observations), bool), channel_numbers(observations)
    for name, instrument, rows in by_instrument(observations):
        rows = rows[np.isfinite(surroundings.equivalents[rows])]
        satellites = observations.station.codes[rows]
        for own in (rows[satellites == satellite] for satellite in np.unique(satellites)):
            cloudy[own] = _cloudy(
                SCREENS[name], instrument, observations[own], surroundings.of(own), numbers[own]
            )
    return {Status.CLOUDY: cloudy}


def _cloudy(
    screens: tuple[Screen, ...],
    instrument: Instrument,
    table: Observations,
    around: Surroundings,
    numbers: Indices,
) -> Mask:
    """For the values of one instrument on one satellite."""
    footprint, bounds = group_numbers(table.time, table.site), VARIABLES["brightness_temperature"]
    count, sane = footprint.max() + 1, (table.value >= bounds.lowest) & (table.value <= bounds.highest)
    observed, clear = np.full((2, max(instrument.channels) + 1, count), np.nan)
    observed[numbers[sane], footprint[sane]] = table.value[sane]
    clear[numbers, footprint] = around.equivalents
    cosine, at_sea = np.empty(count), np.zeros(count, bool)
    cosine[footprint] = np.cos(np.radians(zenith_angle(table)))
    # The operator's limits leave such channels only over open water.
    sea_only = [number for number, channel in instrument.channels.items() if channel.use == "sea"]
    at_sea[footprint[np.isin(numbers, sea_only) & (around.unfit == 0)]] = True

    cloudy = np.zeros(len(table), bool)
    for screen in screens:
        failed, undecided = np.zeros(count, bool), np.ones(count, bool)
        for test in screen.tests:
            signal = test.signal(observed, cosine) - test.signal(clear, cosine)
            for surface in (at_sea,) if test.needs_sea else (at_sea, ~at_sea):
                tested = surface & np.isfinite(signal)
                failed |= tested & undecided & (signal > _threshold(test, signal[tested]))
                undecided &= ~tested
        cloudy |= failed[footprint] & np.isin(numbers, screen.channels)
    return cloudy


def _threshold(test: Test, signals: Array) -> float:
    if signals.size < _FEWEST:
        return test.limit + test.bias
    low, median = np.quantile(signals, [0.16, 0.5])
    width = max(test.limit, _SPREADS * (median - low))
    # A median beyond this is no bias: most of the scene is cloudy.
    return float(min(median, width + test.bias) + width)
