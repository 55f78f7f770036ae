"""The marks that common faults leave on a group of observations, found with no help from earlier cycles.

Each test compares the values with the background's in a way that a merely poor background does not fail.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.spatial

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors

FEWEST_SITES = 8  # Fewer places than this are not judged as a group.
_REGION_METRES = 1.5e6  # Background errors this far apart are about independent.
_FEWEST_REGIONS = (
    12  # A group that covers so many is widespread: the background's errors average out over it.
)
_LAYER_DEPTH = 0.05  # In ln p.
_COLLOCATED_METRES, _FEWEST_PAIRS = 2e5, 20
# By variable, the least factor between values and background that is taken for a wrong unit. A cold start
# may be several times too dry, but no background has half of the true heights.
_UNIT_FACTORS = {
    "wind": 1.65,
    "wind_speed": 1.65,
    "geopotential_height": 1.5,
    "specific_humidity": 5,
    "relative_humidity": 5,
}


def robust_size(values: Array) -> float:
    """The RMS about zero that Gaussian values with this median size would have."""
    return 1.4826 * float(np.median(np.abs(values)))


def count_regions(places: Array) -> int:
    """How many independent regions some unit vectors fall in."""
    return int(group_numbers(*np.floor(places * (EARTH_RADIUS / _REGION_METRES)).T).max(initial=-1)) + 1


def is_widespread(places: Array) -> bool:
    return count_regions(places) >= _FEWEST_REGIONS


@dataclass(frozen=True)
class GroupSample:
    """Some values of one variable, or of both wind components, with the background's equivalents."""

    variable: str
    values: Array
    background: Array  # With any bias correction.
    errors: Array
    latitude: Array
    longitude: Array
    log_pressure: Array  # Zero at the surface.
    is_northward: Mask
    other_component: Array  # For a wind: v where `values` has u, and u where it has v.

    @functools.cached_property
    def innovations(self) -> Array:
        """In units of σo."""
        return (self.values - self.background) / self.errors

    @functools.cached_property
    def size(self) -> float:
        return robust_size(self.innovations)

    @functools.cached_property
    def bias(self) -> float:
        return float(np.median(self.innovations))

    @functools.cached_property
    def spread(self) -> float:
        """The size of the innovations about their bias."""
        return robust_size(self.innovations - self.bias)

    @functools.cached_property
    def places(self) -> Array:
        return unit_vectors(self.latitude, self.longitude)

    @functools.cached_property
    def site(self) -> Indices:
        return group_numbers(self.latitude.round(3), self.longitude.round(3))

    @property
    def sites(self) -> int:
        return int(self.site.max()) + 1

    @functools.cached_property
    def regions(self) -> int:
        return count_regions(self.places)

    @property
    def is_widespread(self) -> bool:
        return self.regions >= _FEWEST_REGIONS


def wrong_direction(sample: GroupSample, lenience: float = 1.0) -> str | None:
    """Say how winds are turned, if undoing a common mistake makes them follow the background far better.

    A `lenience` under 1 asks for less evidence.
    """
    if sample.variable != "wind":
        return None
    # Over a small area a poor background can point the wrong way too, so there the match must be close.
    needed = lenience * min(0.9, max(0.35 if sample.is_widespread else 0.75, 3 / np.sqrt(sample.sites)))
    everywhere, northward = np.ones_like(sample.is_northward), sample.is_northward
    mends = [
        ("are reversed", everywhere, -sample.values),
        ("have u and v exchanged", everywhere, sample.other_component),
        ("have the wrong sign in u", ~northward, -sample.values),
    ]
    # Waves that the background has half a wavelength out of place also reverse v, but they spoil u's eddies.
    if _eddy_match(sample, ~northward) > min(needed, 0.5):
        mends.append(("have the wrong sign in v", northward, -sample.values))
    best, best_match = None, _cosine(sample.values, sample.background)
    for words, rows, mended in mends:
        background = sample.background[rows]
        if rows.sum() < FEWEST_SITES or background.std() < np.median(sample.errors):
            continue
        before, after = (_cosine(values[rows], background) for values in (sample.values, mended))
        pattern = _cosine(
            *(_anomalies(winds[rows], northward[rows]) for winds in (mended, sample.background))
        )
        match = _cosine(np.where(rows, mended, sample.values), sample.background)
        if min(after, after - before, 1.5 * pattern) > needed and match > best_match:
            best, best_match = words, match
    return best


def wrong_unit(sample: GroupSample, lenience: float = 1.0) -> str | None:
    """Say by what factor the values differ from the background, if they follow its pattern in another unit.

    The factor is the regression of the values on the background, which is 1 for a background that is smooth
    but unbiased, however poor.
    """
    if sample.variable == "air_temperature":
        return _in_fahrenheit(sample)
    if not (least := _UNIT_FACTORS.get(sample.variable)) or not (sample.is_widespread or lenience < 1):
        return None
    if sample.background.std() < np.median(sample.errors) / 2:
        return None
    least, values, background = least**lenience, _clipped(sample.values), _clipped(sample.background)
    anomalies = [_anomalies(winds, sample.is_northward) for winds in (values, background)]
    factor, pattern_factor = (y @ x / max(x @ x, 1e-300) for y, x in ((values, background), anomalies))
    pattern = _cosine(*anomalies)
    # A regression under 1 is also what a background with little skill gives.
    is_large = min(factor, 1.2 * pattern_factor) > least and pattern > max(0.4, 4 / np.sqrt(sample.sites))
    is_small = 0 < max(factor, pattern_factor) < 1 / least and pattern > 0.85
    return f"are {factor:.3g} times the background's, as if in another unit" if is_large or is_small else None


def _in_fahrenheit(sample: GroupSample) -> str | None:
    mended = (sample.values - 273.15 - 32) / 1.8 + 273.15
    has_pattern = sample.background.std() > 3 * np.median(sample.errors)
    fits = robust_size((mended - sample.background) / sample.errors) < 0.5 * sample.size
    return "are in °F, and not in °C" if fits and has_pattern and sample.size > 3 else None


def shuffled(sample: GroupSample) -> str | None:
    """Say so if neighbours' values differ as much as distant ones do, while the background's do not."""
    layer = group_numbers((sample.log_pressure / _LAYER_DEPTH).round(), sample.is_northward)
    rows = np.unique(group_numbers(layer, sample.site), return_index=True)[1]
    rows = rows[~sample.is_northward[rows]]  # A smooth background has a pattern in u, but none in v.
    rows = rows[np.bincount(layer[rows])[layer[rows]] >= 2 * FEWEST_SITES]
    if rows.size < 5 * FEWEST_SITES:
        return None
    rows = rows[np.argsort(layer[rows], kind="stable")]
    points = np.column_stack([sample.places[rows], 10 * layer[rows]])
    near = rows[scipy.spatial.KDTree(points).query(points, 2)[1][:, 1]]
    # Any other place in the layer, by a fixed draw so that a restart gives the same answer.
    far = rows[np.lexsort((np.random.default_rng(0).random(rows.size), layer[rows]))]
    (values_near, values_far), (background_near, background_far) = (
        [robust_size((field[rows] - field[other]) / sample.errors[rows]) for other in (near, far)]
        for field in (sample.values, sample.background)
    )
    is_rough = values_near > 0.75 * values_far and values_near > 2 * np.hypot(background_near, np.sqrt(2))
    # Noise on a flat background is rough too, and may only mean that σo is set too small.
    has_pattern = background_far > max(2 * background_near, values_far / 4) or values_near > 20
    return "differ from place to place at random, as if shuffled" if is_rough and has_pattern else None


def contradicted(sample: GroupSample, others: list[GroupSample]) -> str | None:
    """Say so if other types at the same places are far from these values, and nearer the background."""
    if not others:
        return None

    def points(group: GroupSample) -> Array:
        levels = group.log_pressure / (2 * _LAYER_DEPTH)
        return np.column_stack(
            [group.places * (EARTH_RADIUS / _COLLOCATED_METRES), levels, 9 * group.is_northward]
        )

    tree = scipy.spatial.KDTree(np.concatenate([points(other) for other in others]))
    distance, nearest = tree.query(points(sample), distance_upper_bound=1)
    paired = np.isfinite(distance)
    if paired.sum() < _FEWEST_PAIRS or np.unique(sample.site[paired]).size < FEWEST_SITES:
        return None
    ours = (sample.values - sample.background)[paired]
    theirs = np.concatenate([other.values - other.background for other in others])[nearest[paired]]
    errors = np.hypot(
        sample.errors[paired], np.concatenate([other.errors for other in others])[nearest[paired]]
    )
    our_size, their_size, disagreement = (
        robust_size(departures / errors) for departures in (ours, theirs, ours - theirs)
    )
    if disagreement > max(3.5, 1.5 * their_size) and our_size > 1.5 * their_size:
        return "disagree with other types at the same places"
    return None


def _clipped(values: Array) -> Array:
    """Without the weight of a few gross errors."""
    return values.clip(*np.quantile(values, [0.01, 0.99]))


def _cosine(first: Array, second: Array) -> float:
    first, second = _clipped(first), _clipped(second)
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-300))


def _eddy_match(sample: GroupSample, rows: Mask) -> float:
    """Correlate some values with the background, each less its mean in a band of latitude and pressure."""
    band = group_numbers(sample.latitude[rows] // 10, sample.log_pressure[rows] // 0.2)
    eddies = (
        values - (np.bincount(band, values) / np.bincount(band))[band]
        for values in (sample.values[rows], sample.background[rows])
    )
    return _cosine(*eddies) if rows.any() else 0.0


def _anomalies(values: Array, is_northward: Mask) -> Array:
    """About the mean of each component."""
    means = np.bincount(is_northward, values, 2) / np.maximum(np.bincount(is_northward, minlength=2), 1)
    return values - means[is_northward.astype(int)]
