"""Splits the variance of innovations into σb² and σo², after Hollingsworth and Lönnberg (1986).

The observation errors of two stations are independent, so the covariance of their innovations is the
background error's alone. Extrapolated to zero separation it gives σb², and the rest of the variance is σo².
The fitted curve is the default B's Matérn function, or for wind the function that a Matérn stream function
implies, plus a constant for the largest scales.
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
from cycler_da.verification.departures import PASSED_CHECKS, family

BINS = 20
FEWEST_PAIRS, ENOUGH_PAIRS = 200, 2000
_FEWEST_BINS, _PAIRS_IN_A_BIN = 5, 10
_SAME_SITE = 0.05  # In bin widths. Reports this near may be duplicates, which share their error.
_MOST_PLACES = 3000  # For one level in one cycle, so that a dense network's pairs fit in memory.


class CovarianceFit(NamedTuple):
    """The fits. `table` has a row for each variable and level, and each array has the shape (row, bin)."""

    table: pd.DataFrame
    separation: Array  # The mean distance between the pairs, in km.
    pairs: Array
    covariance: Array
    fitted: Array


def correlation(distance: Array, length: float, is_wind: bool) -> Array:
    """Return the Matérn 5/2 correlation or, for wind, the correlation that such a stream function gives."""
    x = np.sqrt(5) * distance / length
    return (1 + x + (-1 / 2 if is_wind else 1 / 3) * x**2) * np.exp(-x)


def split_innovations(cycles: Iterable[pd.DataFrame], kind: str, farthest_km: float) -> CovarianceFit:
    """Bin pairs of innovations of the type `kind` by distance, and fit each variable and level."""
    totals: dict[tuple[str, float], Array] = {}
    for rows in cycles:
        groups = list(_reports(rows, kind).groupby(["family", "layer"]))
        for (key, _), sums in zip(
            groups, map_chunks(lambda group: _sums(group[1], farthest_km), groups), strict=True
        ):
            totals[key] = totals.get(key, 0) + sums
    records, curves = [], []
    for (variable, level), sums in sorted(totals.items()):
        if fit := _fit(sums, variable == "wind", farthest_km):
            record, curve = fit
            records.append(dict(zip(KEYS, (kind, variable, level or np.nan), strict=True)) | record)
            curves.append(curve)
    return CovarianceFit(pd.DataFrame(records), *np.reshape(curves, (-1, 4, BINS)).swapaxes(0, 1))


def _reports(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Keep each station's value that is nearest to the middle of each layer. Thinned values count too."""
    rows = rows[
        (rows["type"] == kind) & rows["status"].isin(PASSED_CHECKS) & rows["variable"].isin(list(VARIABLES))
    ]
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
    """Return sums over pairs with the shape (term, bin). The last bin pairs each value with itself.

    The terms are the weight, distance, product, mean square and value. Two wind components are weighted by
    the cosine between their axes, since north differs from place to place.
    """
    rows = rows.sample(_MOST_PLACES, random_state=0) if len(rows) > _MOST_PLACES else rows
    latitude, longitude, value = (rows[name].to_numpy() for name in ("latitude", "longitude", "omb"))
    places = unit_vectors(latitude, longitude)
    radius = EARTH_RADIUS / 1e3
    itself = np.arange(len(rows))
    first, second = (
        scipy.spatial.KDTree(places)
        .query_pairs(2 * np.sin(farthest_km / radius / 2), output_type="ndarray")
        .T
    )
    distance = (
        2 * radius * np.arcsin(np.minimum(np.linalg.norm(places[first] - places[second], axis=1) / 2, 1))
    )
    apart = distance > _SAME_SITE * farthest_km / BINS
    first, second = np.r_[first[apart], itself], np.r_[second[apart], itself]
    distance = np.r_[distance[apart], 0 * itself]
    bins = np.where(first == second, BINS, np.minimum(distance / farthest_km * BINS, BINS - 1).astype(int))
    cosine = np.ones(distance.size)
    if rows["family"].iloc[0] == "wind":
        east, north = east_and_north(latitude, longitude)
        axes = np.where((rows["variable"] == WIND_COMPONENTS[0]).to_numpy()[:, None], east, north)
        cosine = np.einsum("pc,pc->p", axes[first], axes[second])
    one, other = value[first], value[second]
    terms = cosine**2, cosine**2 * distance, cosine * one * other, cosine**2 * (one**2 + other**2) / 2, one
    return np.array([np.bincount(bins, term, BINS + 1) for term in terms])


def _fit(sums: Array, is_wind: bool, farthest_km: float) -> tuple[dict[str, Any], Array] | None:
    """Fit the curve to one level's sums. Return its row of the table and its curves, or None if pairs are too
    few.
    """
    pairs = sums[0]
    distance, product, square, mean = np.divide(
        sums[1:], pairs, out=np.full_like(sums[1:], np.nan), where=pairs > 0
    )
    # A bias that all the stations share is no part of either error.
    variance = square[-1] - (not is_wind) * mean[-1] ** 2
    good = np.flatnonzero(pairs[:-1] >= _PAIRS_IN_A_BIN)
    # The covariance comes from the pairs' differences, since near pairs lie in dense networks, where errors
    # are smaller.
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
        map(trial, np.geomspace(shortest, 2 * farthest_km, 150)), key=lambda result: result[0]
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
    """Return the default B's `length_km` and `height`, from the free troposphere's winds or else heights."""
    for variable in ("wind", "geopotential_height"):
        rows = table[(table["variable"] == variable) & table["level"].between(25000, 85000)].dropna(
            subset="length_km"
        )
        if len(rows):
            length = rows["length_km"].median()
            size = (
                rows["background_error"] / np.interp(rows["level"] / 1e5, *structure.WIND_PROFILE)
            ).median()
            if variable == "wind":
                size *= 1e3 * length / np.sqrt(structure.SLOPE_VARIANCE) * structure.CORIOLIS_AT_45 / GRAVITY
            return {"length_km": float(length), "height": float(size)}
    return {}
