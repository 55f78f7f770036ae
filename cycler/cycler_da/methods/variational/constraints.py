"""Weak constraints. Each is some rows C on the window's increments, which add ½ |C δx|² to the cost."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.linear.dolph_chebyshev import dolph_weights
from cycler_da.core.linear.operator import LinearOperator, diagonal, scaled
from cycler_da.core.state.balance import check_balance, imbalance
from cycler_da.core.state.energy import energy_weights
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.methods.method import AnalysisProblem
from cycler_da.methods.options import AnalysisOptions, ConstraintOptions

log = logging.getLogger(__name__)

_COST_PER_ENERGY = 1e4  # At a weight of 1, for 1 J/kg over the whole globe.


def check_constraints(options: ConstraintOptions, space: StateSpace) -> None:
    for name, own in options:
        if own and not space.geometry.grid.is_geographic:
            raise InputError(f"analysis.constraints.{name}: a small model has no gravity waves; remove it")
    if options.balance:
        check_balance(space)


def penalties(
    options: AnalysisOptions,
    problem: AnalysisProblem,
    guess: Trajectory,
    space: StateSpace,
    times: Sequence[datetime],
) -> Iterator[LinearOperator]:
    if balance := options.constraints.balance:
        now = _weighted_sum(np.array([time == problem.time for time in times], float), space.size)
        yield _weighted(balance.weight, problem.space, imbalance(space, balance.kind) @ now)
    if digital := options.constraints.digital_filter:
        if not options.method_options.evolves_increment:  # So the model is run on from it, for Jc alone.
            assert problem.linear_model
            model = problem.linear_model.at_truncation(space.truncation)
            steps = max(2, digital.span // (2 * options.window.slot))
            times = [problem.time + digital.span * step / (2 * steps) for step in range(2 * steps + 1)]
            evolve = model.linearise(guess.since(problem.time), times) @ space.transfer(model.space)
            space = model.space
            fast = _weighted_sum(_high_pass(times, digital.span), space.size) @ evolve
        else:
            if not (weights := _high_pass(times, digital.span)).any() and not problem.model:
                log.warning("analysis.constraints.digital_filter: has no effect with under five even times")
            fast = _weighted_sum(weights, space.size)
        norm = diagonal(np.sqrt(2 * energy_weights(space.geometry)))
        yield _weighted(digital.weight, problem.space, norm @ space.to_grid @ fast)


def _high_pass(times: Sequence[datetime], span: timedelta) -> Array:
    """The state less its filtered self, as late in the window as evenly spaced times allow."""
    gaps = [late - early for early, late in itertools.pairwise(times)]
    even = np.flatnonzero([gap == max(gaps) for gap in gaps])
    if not gaps:
        return np.zeros(1)
    steps, weights = min(even.size, span // max(gaps)) // 2, np.zeros(len(times))
    if steps > 1:  # A first cycle may have less of its window.
        middle = even[-1] + 1 - steps
        weights[middle - steps : middle + steps + 1] = -dolph_weights(steps, 2 * steps)
        weights[middle] += 1
    return weights


def _weighted_sum(weights: Array, size: int) -> LinearOperator:
    return LinearOperator(
        (size, weights.size * size),
        lambda states: weights @ states.reshape(-1, size),
        lambda state: np.outer(weights, state).ravel(),
    )


def _weighted(weight: float, space: StateSpace, rows: LinearOperator) -> LinearOperator:
    """Half the square of `rows` is an energy in J/kg, as a mean over the domain."""
    factor = np.sqrt(weight * _COST_PER_ENERGY * _share_of_globe(space.geometry.grid))
    return scaled(factor, rows)


def _share_of_globe(grid: Grid) -> float:
    return 1.0 if grid.is_periodic else min(1.0, grid.size * grid.spacing**2 / (4 * np.pi * EARTH_RADIUS**2))
