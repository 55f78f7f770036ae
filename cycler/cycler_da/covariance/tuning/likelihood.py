"""Fitting B's amplitudes and length scales to innovations, by maximum likelihood.

The innovations of one variable in one layer have the covariance H B Hᵀ + R, where H B Hᵀ depends only on
distance and bearing. The likelihood is a product over small groups of innovations, so its cost does not grow
with their number. The error that neighbours share is the background's, and the rest is the observations'. A
factor on σo is fitted alongside and then dropped, so that a wrong σo is not blamed on B.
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
_GROUP_SIZE, _MOST_GROUPS = 40, 24  # The number of groups is for each variable.
_GROSS = 4.5  # Innovations of more robust standard deviations than this are left out.
_PRIOR_COUNT = 5  # In the robust standard deviation, the expected value counts as this many innovations.
# The prior is log-normal about the previous values, with these standard deviations.
_AMPLITUDE_SPREAD, _LENGTH_SPREAD, _ERROR_SPREAD = 0.4, 0.15, 0.2
_ERROR_RANGE = (0.2, 5.0)
_MOST_STEPS, _LONGEST_STEP, _SHORTEST_STEP = 20, 1.0, 0.02


class BlockVariances(NamedTuple):
    """One block's variance at each observation, for an amplitude of one.

    `value` comes from the block's pattern, and `slope` from the pattern's gradient. If there is a
    `reference_km`, `value` holds at that length scale and grows with the square of the length.
    """

    name: str
    value: Array
    slope: Array
    is_rotational: bool
    reference_km: float | None


class _Groups(NamedTuple):
    """Small groups of observations of one variable.

    `rows` indexes the sample as (group, member), and `is_real` is false for padding.
    """

    variable: str
    rows: Indices
    is_real: Array
    distance_km: Array  # (group, member, member)
    across: Array  # The squared sine of the angle between a pair's line and the wind component.


def variances(blocks: Sequence[BlockVariances], latitude: Array, hyperparameters: Hyperparameters) -> Array:
    """Return σb² at each observation: the sum of the blocks' variances under these hyperparameters."""
    total = sum(
        hyperparameters[block.name] ** 2 * (_growth(block, hyperparameters) * block.value + block.slope)
        for block in blocks
    )
    return total * _by_latitude(latitude, hyperparameters) ** 2


def _growth(block: BlockVariances, hyperparameters: Hyperparameters) -> float:
    """Return the factor by which a block's `value` variance grows from its reference length."""
    return (
        (hyperparameters[f"{block.name}_length_km"] / block.reference_km) ** 2 if block.reference_km else 1.0
    )


def _by_latitude(latitude: Array, hyperparameters: Hyperparameters) -> Array:
    """Return the factor on σb at each latitude, which is 1 in the northern extratropics."""
    northern, southern = hemisphere_weights(latitude)
    return (
        northern
        + southern * hyperparameters.get("south", 1)
        + (1 - northern - southern) * hyperparameters.get("tropics", 1)
    )


def fit(
    blocks: Sequence[BlockVariances],
    sample: InnovationSample,
    previous: Hyperparameters,
    ranges: Mapping[str, tuple[float, float]],
    random: np.random.Generator,
) -> dict[str, float]:
    """Maximise the posterior by Fisher's scoring, in the logarithms of the hyperparameters.

    Only the hyperparameters that have `ranges` are fitted. The prior is centred on `previous`, so one that no
    observation depends on keeps its value.
    """
    expected = np.sqrt(sample.errors**2 + variances(blocks, sample.latitude, previous))
    batches = list(_batches(sample, expected, random))
    names = [*ranges, *(f"error of {groups.variable}" for groups in batches)]
    start = np.array([previous.get(name, 1.0) for name in names])
    lowest, highest = np.log(np.array([ranges.get(name, _ERROR_RANGE) for name in names]).T / start)
    spreads = [_LENGTH_SPREAD if name.endswith("_km") else _AMPLITUDE_SPREAD for name in ranges]
    precision = np.array(spreads + [_ERROR_SPREAD] * len(batches)) ** -2

    def hyperparameters_at(logs: Array) -> dict[str, float]:
        return dict(previous) | dict(zip(names, (start * np.exp(logs)).tolist(), strict=True))

    def evaluate(logs: Array) -> tuple[float, Array, Array]:
        """Return −ln posterior, with its gradient and Fisher information."""
        cost, gradient, information = 0.5 * precision @ logs**2, precision * logs, np.diag(precision)
        misfit = functools.partial(_misfit, blocks, sample, expected, hyperparameters_at(logs), names)
        for indices, batch_cost, batch_gradient, batch_information in map_chunks(misfit, batches):
            cost += batch_cost
            gradient[indices] += batch_gradient
            information[np.ix_(indices, indices)] += batch_information
        return cost, gradient, information

    logs = np.clip(np.zeros(len(names)), lowest, highest)
    trust_radius = _LONGEST_STEP
    cost, gradient, information = evaluate(logs)
    for _ in range(_MOST_STEPS):
        free = ~((logs <= lowest) & (gradient > 0) | (logs >= highest) & (gradient < 0))
        step = np.zeros(len(names))
        step[free] = -np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        longest = np.abs(step).max(initial=0)
        if longest < _SHORTEST_STEP or trust_radius < _SHORTEST_STEP:
            break
        trial = np.clip(logs + step * min(1, trust_radius / longest), lowest, highest)
        trial_cost, trial_gradient, trial_information = evaluate(trial)
        if trial_cost < cost:
            logs, cost, gradient, information = trial, trial_cost, trial_gradient, trial_information
        else:
            trust_radius = min(trust_radius, longest) / 2
    return {name: value for name, value in hyperparameters_at(logs).items() if name in previous}


def _misfit(
    blocks: Sequence[BlockVariances],
    sample: InnovationSample,
    expected: Array,
    hyperparameters: Hyperparameters,
    names: list[str],
    groups: _Groups,
) -> tuple[list[int], float, Array, Array]:
    """Return one variable's −ln likelihood, with its gradient and Fisher information.

    The first result holds the indices of the `names` that the likelihood depends on, which are the axes of
    the gradient and the information.
    """
    covariance, derivatives = _covariance(blocks, sample, expected, hyperparameters, groups)
    indices = [names.index(name) for name in derivatives if name in names]
    inverse = np.linalg.inv(covariance)
    innovations = (sample.innovations[groups.rows] * groups.is_real / expected[groups.rows])[..., None]
    weighted = inverse @ innovations
    cost = 0.5 * (np.linalg.slogdet(covariance)[1].sum() + np.vdot(innovations, weighted))
    stacked = np.array([derivatives[names[index]] for index in indices])
    gradient = 0.5 * stacked.reshape(len(indices), -1) @ (inverse - weighted * weighted.mT).ravel()
    products = inverse @ stacked
    return (
        indices,
        float(cost),
        gradient,
        0.5 * products.reshape(len(indices), -1) @ products.mT.reshape(len(indices), -1).T,
    )


def _covariance(
    blocks: Sequence[BlockVariances],
    sample: InnovationSample,
    expected: Array,
    hyperparameters: Hyperparameters,
    groups: _Groups,
) -> tuple[Array, dict[str, Array]]:
    """Return each group's covariance of normalised innovations, and the covariance's derivatives.

    The innovations are divided by `expected`. Each derivative is by the logarithm of a hyperparameter.
    """
    rows, weight = groups.rows, groups.is_real / expected[groups.rows]
    factor = _by_latitude(sample.latitude[rows], hyperparameters)
    identity = np.eye(rows.shape[1])

    def outer(variance: Array) -> Array:
        spread = np.sqrt(variance[rows]) * weight * factor
        return spread[:, :, None] * spread[:, None]

    background = np.zeros(groups.distance_km.shape)
    derivatives: dict[str, Array] = {}
    for block in blocks:
        if not (block.value[rows].any() or block.slope[rows].any()):
            continue
        x = groups.distance_km * (np.sqrt(5) / hyperparameters[f"{block.name}_length_km"])
        square, decay = x * x, hyperparameters[block.name] ** 2 * np.exp(-x)
        if block.slope[rows].any():
            across = groups.across if block.is_rotational else 1 - groups.across
            size = outer(block.slope) * decay
            # Bearings are not quite consistent on a sphere, which a little more variance makes up for.
            covariance = size * (1 + x - square * across + 0.02 * identity)
            by_length = size * square * (1 + (2 - x) * across)
        else:
            size = _growth(block, hyperparameters) * outer(block.value) * decay
            covariance = size * (1 + x + square / 3)
            by_length = size * square * (1 + x) / 3 + (2 * covariance if block.reference_km else 0)
        background += covariance
        derivatives |= {block.name: 2 * covariance, f"{block.name}_length_km": by_length}
    northern, southern = hemisphere_weights(sample.latitude[rows])
    for name, share in (("south", southern), ("tropics", 1 - northern - southern)):
        if name in hyperparameters:
            relative = share * hyperparameters[name] / factor
            derivatives[name] = background * (relative[:, :, None] + relative[:, None])
    error_name = f"error of {groups.variable}"
    noise = (hyperparameters[error_name] * sample.errors[rows] * weight)[:, None] ** 2 * identity
    derivatives[error_name] = 2 * noise
    return background + noise + ~groups.is_real[:, None] * identity, derivatives


def _batches(sample: InnovationSample, expected: Array, random: np.random.Generator) -> Iterator[_Groups]:
    """Yield the groups of each variable. A group is drawn from one layer, without gross errors."""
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
        rows = rows[np.unique(places, return_index=True)[1]]
        if rows.size:
            members.setdefault(sample.variable[rows[0]], []).append(rows)
    for variable, by_layer in sorted(members.items()):
        draws = [
            (min(rows.size, _GROUP_SIZE), rows)
            for rows in by_layer
            for _ in range(max(1, round(rows.size / _GROUP_SIZE)))
        ]
        draws = sorted((draws[index] for index in random.permutation(len(draws))), key=lambda draw: -draw[0])
        yield _groups(variable, [_draw(sample, rows, random) for _, rows in draws[:_MOST_GROUPS]], sample)


def _draw(sample: InnovationSample, rows: Indices, random: np.random.Generator) -> Indices:
    """Draw a group with pairs at every distance.

    It has one observation at random, its nearest neighbours, and ever fewer of those further off.
    """
    if rows.size <= _GROUP_SIZE:
        return rows
    places = unit_vectors(sample.latitude[rows], sample.longitude[rows])
    order = np.argsort(-places @ places[random.integers(rows.size)], kind="stable")
    beyond = np.geomspace(1, min(rows.size - _GROUP_SIZE, 25 * _GROUP_SIZE) + 1, _GROUP_SIZE) - 1
    return rows[order[np.arange(_GROUP_SIZE) + beyond.astype(int)]]


def _groups(variable: str, members: list[Indices], sample: InnovationSample) -> _Groups:
    """Pad the groups to one size, and compute the distance and bearing of each pair."""
    size = max(rows.size for rows in members)
    rows = np.array([np.resize(group, size) for group in members])
    is_real = np.array([np.arange(size) < group.size for group in members])
    places = unit_vectors(sample.latitude[rows], sample.longitude[rows])
    separation = places[:, :, None] - places[:, None]
    chord = np.linalg.norm(separation, axis=-1)
    direction = east_and_north(sample.latitude[rows], sample.longitude[rows])[variable == WIND_COMPONENTS[1]]
    cosine = np.einsum("gijk,gik->gij", separation, direction) / np.maximum(chord, 1e-12)
    across = 1 - np.abs(cosine * cosine.transpose(0, 2, 1))
    return _Groups(variable, rows, is_real, chord * EARTH_RADIUS / 1e3, across)
