"""Hollingsworth and Lönnberg's (1986) split of the innovations' variance.

Two stations' errors are independent, so their innovations' covariance is the background's alone. Continued to
no separation it gives σb², and the rest of the variance is σo². The curve is the default B's Matérn function,
or for wind the one that follows from such a stream function, plus a constant for the largest scales.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.spatial

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks
from cycler_da.core.constants import EARTH_RADIUS, GRAVITY
from cycler_da.core.geometry.grid import east_and_north, unit_vectors
from cycler_da.core.variables import VARIABLES, WIND_COMPONENTS
from cycler_da.covariance.correlations import shapes as structure
from cycler_da.diagnostics.error_tables import KEYS
from cycler_da.verification.departures import SOUND, family

BINS = 20
FEWEST_PAIRS, ENOUGH_PAIRS = 200, 2000
_FEWEST_BINS, _PAIRS_IN_A_BIN = 5, 10
_SAME_SITE = 0.05  # Of a bin's width. Reports this near may well be one, and share their error.
_MOST_PLACES = 3000  # Of one level in one cycle, so that a dense network's pairs fit in memory.


class Split(NamedTuple):
    """`table` has a row for each variable and level. The rest are (row, bin)."""

    table: pd.DataFrame
    separation: Array  # The pairs' mean, in km.
    pairs: Array
    covariance: Array
    fitted: Array


def correlation(distance: Array, length: float, is_wind: bool) -> Array:
    x = np.sqrt(5) * distance / length
    return (1 + x + (-1 / 2 if is_wind else 1 / 3) * x**2) * np.exp(-x)


def split_innovations(cycles: Iterable[pd.DataFrame], kind: str, farthest_km: float) -> Split:
    totals: dict[tuple[str, float], Array] = {}
    for rows in cycles:
        groups = list(_reports(rows, kind).groupby(["family", "layer"]))
        for (key, _), sums in zip(
            groups, map_chunks(lambda own: _sums(own[1], farthest_km), groups), strict=True
        ):
            totals[key] = totals.get(key, 0) + sums
    records, curves = [], []
    for (variable, level), sums in sorted(totals.items()):
        if found := _fit(sums, variable == "wind", farthest_km):
            records.append(dict(zip(KEYS, (kind, variable, level or np.nan), strict=True)) | found[0])
            curves.append(found[1])
    return Split(pd.DataFrame(records), *np.reshape(curves, (-1, 4, BINS)).swapaxes(0, 1))


def _reports(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Of each station's values in a layer, the one nearest its middle. Thinned ones count too."""
    rows = rows[(rows["type"] == kind) & rows["status"].isin(SOUND) & rows["variable"].isin(list(VARIABLES))]
    rows = rows[rows["variable"] != "wind_from_direction"].assign(
        omb=rows["value"] - rows["background"],
        layer=rows["level"].fillna(0),
        family=rows["variable"].map(family),
        off=np.abs(np.log(rows["pressure"].clip(lower=1) / rows["level"])),
        site=rows["station"].where(
            rows["station"] != "", rows["latitude"].astype(str) + rows["longitude"].astype(str)
        ),
    )
    return (
        rows.dropna(subset="omb")
        .sort_values("off", kind="stable")
        .drop_duplicates(["site", "variable", "layer"])
    )


def _sums(rows: pd.DataFrame, farthest_km: float) -> Array:
    """(term, bin), where the last bin pairs each value with itself.

    Two components of wind count by the cosine between their axes, since north differs from place to place.
    """
    rows = rows.sample(_MOST_PLACES, random_state=0) if len(rows) > _MOST_PLACES else rows
    latitude, longitude, value = (rows[name].to_numpy() for name in ("latitude", "longitude", "omb"))
    places, radius, own = unit_vectors(latitude, longitude), EARTH_RADIUS / 1e3, np.arange(len(rows))
    first, second = (
        scipy.spatial.KDTree(places)
        .query_pairs(2 * np.sin(farthest_km / radius / 2), output_type="ndarray")
        .T
    )
    distance = (
        2 * radius * np.arcsin(np.minimum(np.linalg.norm(places[first] - places[second], axis=1) / 2, 1))
    )
    apart = distance > _SAME_SITE * farthest_km / BINS
    first, second, distance = (
        np.r_[first[apart], own],
        np.r_[second[apart], own],
        np.r_[distance[apart], 0 * own],
    )
    bins = np.where(first == second, BINS, np.minimum(distance / farthest_km * BINS, BINS - 1).astype(int))
    cosine, (east, north) = np.ones(distance.size), east_and_north(latitude, longitude)
    if rows["family"].iloc[0] == "wind":
        axes = np.where((rows["variable"] == WIND_COMPONENTS[0]).to_numpy()[:, None], east, north)
        cosine = np.einsum("pc,pc->p", axes[first], axes[second])
    one, other = value[first], value[second]
    terms = cosine**2, cosine**2 * distance, cosine * one * other, cosine**2 * (one**2 + other**2) / 2, one
    return np.array([np.bincount(bins, term, BINS + 1) for term in terms])


def _fit(sums: Array, is_wind: bool, farthest_km: float) -> tuple[dict[str, Any], Array] | None:
    pairs = sums[0]
    distance, product, square, mean = np.divide(
        sums[1:], pairs, out=np.full_like(sums[1:], np.nan), where=pairs > 0
    )
    # A bias that all the stations share is no part of either error.
    variance, good = square[-1] - (not is_wind) * mean[-1] ** 2, np.flatnonzero(pairs[:-1] >= _PAIRS_IN_A_BIN)
    # By the pairs' differences, since near pairs stand in dense networks, where errors are smaller.
    covariance = variance - (square - product)
    if good.size < _FEWEST_BINS or pairs[:-1].sum() < FEWEST_PAIRS or variance <= 0:
        return None
    # The far bins have most pairs, but the near ones say most of the intercept.
    weights = np.sqrt(pairs[good]) / distance[good]

    def trial(length: float) -> tuple[float, float, Array]:
        shapes = np.column_stack([correlation(distance[good], length, is_wind), np.ones(good.size)])
        sizes, misfit = scipy.optimize.nnls(weights[:, None] * shapes, weights * covariance[good] / variance)
        return misfit, length, variance * sizes

    # A curve that has fallen away before the nearest pairs could have any intercept.
    shortest = min((1 + is_wind) * distance[good[0]] * 1.5, farthest_km)
    _, length, (part, constant) = min(
        map(trial, np.geomspace(shortest, 2 * farthest_km, 150)), key=lambda own: own[0]
    )
    background = min(part + constant, variance)
    record = {
        "count": round(pairs[-1]),
        "innovation": np.sqrt(variance),
        "background_error": np.sqrt(background),
        "error": np.sqrt(variance - background) or np.nan,
        "length_km": length if part else np.nan,
    }
    fitted = part * correlation(distance, length, is_wind) + constant
    return record, np.array([distance, pairs, covariance, fitted])[:, :-1]


def fitted_options(table: pd.DataFrame) -> dict[str, float]:
    """For the default B: from the winds of the free troposphere, or else from its heights."""
    for variable in ("wind", "geopotential_height"):
        own = table[(table["variable"] == variable) & table["level"].between(25000, 85000)].dropna(
            subset="length_km"
        )
        if len(own):
            length = own["length_km"].median()
            size = (own["background_error"] / np.interp(own["level"] / 1e5, *structure.WIND_PROFILE)).median()
            if variable == "wind":
                size *= 1e3 * length / np.sqrt(structure.SLOPE_VARIANCE) * structure.CORIOLIS_AT_45 / GRAVITY
            return {"length_km": float(length), "height": float(size)}
    return {}
