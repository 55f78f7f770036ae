"""Cloud and rain screening of brightness temperatures, whose operator assumes a clear sky.

Each test takes an index that cloud raises, and subtracts the index of the background's clear sky. The
published limits assume a good background and corrected biases, which the first days of cycling lack. So a
limit is counted from the window's median, and widens with the scatter on the clear side of that median.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.variables import VARIABLES
from cycler_da.observations.operators.observable import Rejections
from cycler_da.observations.operators.radiative_transfer.instruments import Instrument
from cycler_da.observations.operators.remote.footprints import by_instrument, channel_numbers, zenith_angle
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

_SPREADS = 3.0  # A limit is at least this many standard deviations of the clear-sky scatter.
_MIN_FOOTPRINTS = 30  # Fewer footprints than this give no reliable median or scatter.
_BIAS = 1.0  # The bias, in K, that is added to a limit where there are too few footprints.


class CloudTest(NamedTuple):
    """A cloud index and its limit.

    `signal` computes the index from brightness temperatures (channel, footprint) and the cosine of the zenith
    angle.
    """

    signal: Callable[[Array, Array], Array]
    limit: float
    needs_sea: bool = False
    bias: float = _BIAS


class CloudScreen(NamedTuple):
    """The cloud tests for some `channels`. In each footprint, the first test that can be made decides."""

    channels: Sequence[int]
    tests: tuple[CloudTest, ...]


def liquid_water_path(amsua: Array, cosine: Array) -> Array:
    """Retrieve cloud liquid water over the sea, in kg/m², from 23.8 and 31.4 GHz (Grody and others, 2001)."""
    first, second = np.log(np.maximum(285 - amsua[1:3], 1))
    return cosine * (8.24 - (2.622 - 1.846 * cosine) * cosine + 0.754 * first - 2.265 * second)


def scattering_index(amsua: Array, cosine: Array) -> Array:
    """Return how much colder 89 GHz is than 23.8 and 31.4 GHz imply over the sea (Grody and others, 1999)."""
    return -113.2 + (2.41 - 0.0049 * amsua[1]) * amsua[1] + 0.454 * amsua[2] - amsua[15]


def ice_scattering(mhs: Array, cosine: Array) -> Array:
    """Return 89 GHz less 150 GHz, in K. Ice scatters more at 150 GHz (Bennartz and others, 2002)."""
    return mhs[1] - mhs[2]


def depolarisation(ssmi: Array, cosine: Array) -> Array:
    """Return −ln of the polarisation difference at 37 GHz, which cloud reduces over the sea.

    With the clear sky's value subtracted, this is −ln of Petty's (1994) P.
    """
    return -np.log(np.maximum(ssmi[4] - ssmi[5], 1))


def _warm(channel: int, limit: float) -> CloudTest:
    """Make a test for a channel that is too warm. Liquid water looks warm against the reflecting sea."""
    return CloudTest(lambda values, cosine: values[channel], limit, needs_sea=True)


def _cold(channel: int, limit: float) -> CloudTest:
    """Make a test for a channel that is too cold, as it is under high cloud or scattering ice."""
    return CloudTest(lambda values, cosine: -values[channel], limit)


_SCATTERING = CloudTest(scattering_index, 9.0, needs_sea=True)
_HUMIDITY_SOUNDER = (
    CloudScreen((2, 5), (_warm(1, 10.0), _warm(2, 5.0))),
    CloudScreen((2, 3, 4, 5), (CloudTest(ice_scattering, 10.0),)),
    CloudScreen((2, 3, 4, 5), (_cold(2, 5.0), _cold(5, 5.0), _cold(4, 5.0), _cold(3, 5.0))),
)
SCREENS: Mapping[str, tuple[CloudScreen, ...]] = {
    "amsua": (
        CloudScreen((3, 4, 5), (CloudTest(liquid_water_path, 0.1, True, 0.02), _warm(3, 3.0), _warm(4, 0.7))),
        CloudScreen((3, 4, 5, 6), (_SCATTERING, _cold(4, 0.7), _cold(5, 0.7), _cold(6, 0.7), _cold(3, 3.0))),
    ),
    "amsub": _HUMIDITY_SOUNDER,
    "mhs": _HUMIDITY_SOUNDER,
    "ssmi": (
        CloudScreen(
            range(1, 8),
            (
                CloudTest(depolarisation, -np.log(0.8), True, 0.02),
                *(_warm(n, 6.0) for n in (5, 4, 2, 1, 7, 3, 6)),
            ),
        ),
        CloudScreen(range(1, 8), (_cold(6, 10.0),)),
    ),
    "water_vapour": (CloudScreen((1,), (_cold(1, 4.0),)),),
    "seviri": (CloudScreen((5,), (_cold(5, 4.0),)),),
    "abi": (CloudScreen((8, 9), (_cold(9, 4.0), _cold(8, 4.0))),),
}


def cloud_checks(observations: Observations, surroundings: Surroundings) -> Rejections:
    """Find the brightness temperatures that cloud or rain affects, by instrument and satellite."""
    cloudy, numbers = np.zeros(len(observations), bool), channel_numbers(observations)
    for name, instrument, rows in by_instrument(observations):
        rows = rows[np.isfinite(surroundings.equivalents[rows])]
        satellites = observations.station.codes[rows]
        for members in (rows[satellites == satellite] for satellite in np.unique(satellites)):
            cloudy[members] = _cloudy(
                SCREENS[name], instrument, observations[members], surroundings.of(members), numbers[members]
            )
    return {Status.CLOUDY: cloudy}


def _cloudy(
    screens: tuple[CloudScreen, ...],
    instrument: Instrument,
    table: Observations,
    surroundings: Surroundings,
    numbers: Indices,
) -> Mask:
    """Apply one instrument's cloud screens to the observations of one satellite. `numbers` are channels."""
    footprint = group_numbers(table.time, table.site)
    count = footprint.max() + 1
    bounds = VARIABLES["brightness_temperature"]
    in_bounds = (table.value >= bounds.lowest) & (table.value <= bounds.highest)
    observed, clear = np.full((2, max(instrument.channels) + 1, count), np.nan)
    observed[numbers[in_bounds], footprint[in_bounds]] = table.value[in_bounds]
    clear[numbers, footprint] = surroundings.equivalents
    cosine, at_sea = np.empty(count), np.zeros(count, bool)
    cosine[footprint] = np.cos(np.radians(zenith_angle(table)))
    # The operator's limits accept a sea-only channel only over open water, so such a channel marks the sea.
    sea_only = [number for number, channel in instrument.channels.items() if channel.use == "sea"]
    at_sea[footprint[np.isin(numbers, sea_only) & (surroundings.limit_status == 0)]] = True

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


def _threshold(test: CloudTest, signals: Array) -> float:
    """Return the index above which a footprint is cloudy, adapted to the window's median and scatter."""
    if signals.size < _MIN_FOOTPRINTS:
        return test.limit + test.bias
    low, median = np.quantile(signals, [0.16, 0.5])
    width = max(test.limit, _SPREADS * (median - low))
    # A median beyond this is no bias: most of the scene is cloudy.
    return float(min(median, width + test.bias) + width)
