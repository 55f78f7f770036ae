"""Fitting amplitudes and length scales to innovations, by maximum likelihood.

The innovations of one variable in one layer have the covariance H B Hᵀ + R, whose first part depends only on
distance and bearing. The likelihood is the product of those of small groups of them, so its cost does not
grow with their number. What is shared between neighbours is the background's, and the rest is the
observations'; a factor on σo is fitted alongside, and then dropped, lest a wrong σo be blamed on B.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import map_chunks
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import east_and_north, unit_vectors
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.covariance.covariance import Hyperparameters, InnovationSample
from cycler_da.covariance.tuning.amplitude import hemisphere_weights

_LAYER_DEPTH = 0.05  # In ln p.
_GROUP_SIZE, _MOST_GROUPS = 40, 24  # The latter for each variable.
_GROSS = 4.5  # Innovations of more robust standard deviations than this are left out.
_PRIOR_COUNT = 5  # In that standard deviation, the expected one counts for this many innovations.
# The prior is log-normal about the previous values, with these standard deviations.
_AMPLITUDE_SPREAD, _LENGTH_SPREAD, _ERROR_SPREAD = 0.4, 0.15, 0.2
_ERROR_RANGE = (0.2, 5.0)
_MOST_STEPS, _LONGEST_STEP, _SHORTEST_STEP = 20, 1.0, 0.02


class Part(NamedTuple):
    """One block's variance at each observation at unit amplitude, from its pattern and from that's slopes.

    With a `reference_km`, the first holds at that length and grows with the length's square.
    """

    name: str
    value: Array
    slope: Array
    is_rotational: bool
    reference_km: float | None


class _Groups(NamedTuple):
    """Of one variable. `rows` are (group, member), where `real` is false for padding."""

    variable: str
    rows: Indices
    real: Array
    distance_km: Array  # (group, member, member)
    across: Array  # The squared sine of the angle between a pair's line and the wind component.


def variances(parts: Sequence[Part], latitude: Array, scales: Hyperparameters) -> Array:
    total = sum(scales[part.name] ** 2 * (_growth(part, scales) * part.value + part.slope) for part in parts)
    return total * _by_latitude(latitude, scales) ** 2


def _growth(part: Part, scales: Hyperparameters) -> float:
    return (scales[f"{part.name}_length_km"] / part.reference_km) ** 2 if part.reference_km else 1.0


def _by_latitude(latitude: Array, scales: Hyperparameters) -> Array:
    northern, southern = hemisphere_weights(latitude)
    return northern + southern * scales.get("south", 1) + (1 - northern - southern) * scales.get("tropics", 1)


def fit(
    parts: Sequence[Part],
    sample: InnovationSample,
    previous: Hyperparameters,
    ranges: Mapping[str, tuple[float, float]],
    random: np.random.Generator,
) -> dict[str, float]:
    """By Fisher's scoring, in the logarithms of the scales that have `ranges`. One not observed stays."""
    expected = np.sqrt(sample.errors**2 + variances(parts, sample.latitude, previous))
    batches = list(_batches(sample, expected, random))
    names = [*ranges, *(f"error of {groups.variable}" for groups in batches)]
    start = np.array([previous.get(name, 1.0) for name in names])
    lowest, highest = np.log(np.array([ranges.get(name, _ERROR_RANGE) for name in names]).T / start)
    spreads = [_LENGTH_SPREAD if name.endswith("_km") else _AMPLITUDE_SPREAD for name in ranges]
    precision = np.array(spreads + [_ERROR_SPREAD] * len(batches)) ** -2

    def scales_at(logs: Array) -> dict[str, float]:
        return dict(previous) | dict(zip(names, (start * np.exp(logs)).tolist(), strict=True))

    def evaluate(logs: Array) -> tuple[float, Array, Array]:
        cost, gradient, information = 0.5 * precision @ logs**2, precision * logs, np.diag(precision)
        misfit = functools.partial(_misfit, parts, sample, expected, scales_at(logs), names)
        for at, own_cost, own_gradient, own_information in map_chunks(misfit, batches):
            cost += own_cost
            gradient[at] += own_gradient
            information[np.ix_(at, at)] += own_information
        return cost, gradient, information

    logs, reach = np.clip(np.zeros(len(names)), lowest, highest), _LONGEST_STEP
    cost, gradient, information = evaluate(logs)
    for _ in range(_MOST_STEPS):
        free = ~((logs <= lowest) & (gradient > 0) | (logs >= highest) & (gradient < 0))
        step = np.zeros(len(names))
        step[free] = -np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        if (longest := np.abs(step).max(initial=0)) < _SHORTEST_STEP or reach < _SHORTEST_STEP:
            break
        trial = np.clip(logs + step * min(1, reach / longest), lowest, highest)
        if (found := evaluate(trial))[0] < cost:
            logs, (cost, gradient, information) = trial, found
        else:
            reach = min(reach, longest) / 2
    return {name: value for name, value in scales_at(logs).items() if name in previous}


def _misfit(
    parts: Sequence[Part],
    sample: InnovationSample,
    expected: Array,
    scales: Hyperparameters,
    names: list[str],
    groups: _Groups,
) -> tuple[list[int], float, Array, Array]:
    """Which of `names` matter here; and −ln likelihood, with its gradient and information in them."""
    covariance, changes = _covariance(parts, sample, expected, scales, groups)
    at = [names.index(name) for name in changes if name in names]
    inverse = np.linalg.inv(covariance)
    innovations = (sample.innovations[groups.rows] * groups.real / expected[groups.rows])[..., None]
    weighted = inverse @ innovations
    cost = 0.5 * (np.linalg.slogdet(covariance)[1].sum() + np.vdot(innovations, weighted))
    slopes = np.array([changes[names[index]] for index in at])
    gradient = 0.5 * slopes.reshape(len(at), -1) @ (inverse - weighted * weighted.mT).ravel()
    products = inverse @ slopes
    return at, float(cost), gradient, 0.5 * products.reshape(len(at), -1) @ products.mT.reshape(len(at), -1).T


def _covariance(
    parts: Sequence[Part], sample: InnovationSample, expected: Array, scales: Hyperparameters, groups: _Groups
) -> tuple[Array, dict[str, Array]]:
    """Of each group's innovations over `expected`; and its derivative by the logarithm of each scale."""
    rows, weight = groups.rows, groups.real / expected[groups.rows]
    factor, identity = _by_latitude(sample.latitude[rows], scales), np.eye(rows.shape[1])

    def outer(variance: Array) -> Array:
        spread = np.sqrt(variance[rows]) * weight * factor
        return spread[:, :, None] * spread[:, None]

    shared = np.zeros(groups.distance_km.shape)
    changes: dict[str, Array] = {}
    for part in parts:
        if not (part.value[rows].any() or part.slope[rows].any()):
            continue
        x = groups.distance_km * (np.sqrt(5) / scales[f"{part.name}_length_km"])
        square, decay = x * x, scales[part.name] ** 2 * np.exp(-x)
        if part.slope[rows].any():
            across, size = (
                groups.across if part.is_rotational else 1 - groups.across,
                outer(part.slope) * decay,
            )
            # Bearings are not quite consistent on a sphere, which a little more variance makes up for.
            own = size * (1 + x - square * across + 0.02 * identity)
            by_length = size * square * (1 + (2 - x) * across)
        else:
            size = _growth(part, scales) * outer(part.value) * decay
            own = size * (1 + x + square / 3)
            by_length = size * square * (1 + x) / 3 + (2 * own if part.reference_km else 0)
        shared += own
        changes |= {part.name: 2 * own, f"{part.name}_length_km": by_length}
    northern, southern = hemisphere_weights(sample.latitude[rows])
    for name, share in (("south", southern), ("tropics", 1 - northern - southern)):
        if name in scales:
            relative = share * scales[name] / factor
            changes[name] = shared * (relative[:, :, None] + relative[:, None])
    noise = (scales[f"error of {groups.variable}"] * sample.errors[rows] * weight)[:, None] ** 2 * identity
    changes[f"error of {groups.variable}"] = 2 * noise
    return shared + noise + ~groups.real[:, None] * identity, changes


def _batches(sample: InnovationSample, expected: Array, random: np.random.Generator) -> Iterator[_Groups]:
    usable = np.flatnonzero(sample.usable & (sample.variable != "wind_speed"))
    level = np.log(sample.pressure[usable]) / _LAYER_DEPTH
    layers = group_numbers(sample.variable.codes[usable], level.round())
    members: dict[str, list[Indices]] = {}
    order = np.argsort(layers, kind="stable")
    for rows in np.split(usable[order], np.flatnonzero(np.diff(layers[order])) + 1) if usable.size else ():
        size = np.abs(sample.innovations[rows] / expected[rows])
        typical = 1.48 * np.median(np.append(size, [1 / 1.48] * _PRIOR_COUNT))
        rows = rows[size < _GROSS * max(typical, 1)]
        # One value from each place: two from one sounding would seem to share all of their error.
        places = group_numbers(sample.latitude[rows].round(3), sample.longitude[rows].round(3) % 360)
        if (rows := rows[np.unique(places, return_index=True)[1]]).size:
            members.setdefault(sample.variable[rows[0]], []).append(rows)
    for variable, by_layer in sorted(members.items()):
        draws = [
            (min(rows.size, _GROUP_SIZE), rows)
            for rows in by_layer
            for _ in range(max(1, round(rows.size / _GROUP_SIZE)))
        ]
        draws = sorted((draws[at] for at in random.permutation(len(draws))), key=lambda draw: -draw[0])
        yield _groups(variable, [_draw(sample, rows, random) for _, rows in draws[:_MOST_GROUPS]], sample)


def _draw(sample: InnovationSample, rows: Indices, random: np.random.Generator) -> Indices:
    """One at random, its nearest neighbours, and ever fewer of those further off: pairs at every distance."""
    if rows.size <= _GROUP_SIZE:
        return rows
    places = unit_vectors(sample.latitude[rows], sample.longitude[rows])
    order = np.argsort(-places @ places[random.integers(rows.size)], kind="stable")
    beyond = np.geomspace(1, min(rows.size - _GROUP_SIZE, 25 * _GROUP_SIZE) + 1, _GROUP_SIZE) - 1
    return rows[order[np.arange(_GROUP_SIZE) + beyond.astype(int)]]


def _groups(variable: str, members: list[Indices], sample: InnovationSample) -> _Groups:
    size = max(rows.size for rows in members)
    rows = np.array([np.resize(own, size) for own in members])
    real = np.array([np.arange(size) < own.size for own in members])
    places = unit_vectors(sample.latitude[rows], sample.longitude[rows])
    apart = places[:, :, None] - places[:, None]
    chord = np.linalg.norm(apart, axis=-1)
    direction = east_and_north(sample.latitude[rows], sample.longitude[rows])[variable == WIND_COMPONENTS[1]]
    cosine = np.einsum("gijk,gik->gij", apart, direction) / np.maximum(chord, 1e-12)
    across = 1 - np.abs(cosine * cosine.transpose(0, 2, 1))
    return _Groups(variable, rows, real, chord * EARTH_RADIUS / 1e3, across)
