"""The weak constraints Jc. Each is an operator C on the window's increments, and adds ½ |C δx|² to J."""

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

_COST_PER_ENERGY = 1e4  # Jc for 1 J/kg over the whole globe, at a weight of 1.


def check_constraints(options: ConstraintOptions, space: StateSpace) -> None:
    """Raise `InputError` if a configured constraint has no meaning for states in this space."""
    for name, constraint in options:
        if constraint and not space.geometry.grid.is_geographic:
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
    """Yield the operator C of each configured constraint, on the increments in `space` at `times`."""
    if balance := options.constraints.balance:
        at_analysis_time = _weighted_sum(
            np.array([time == problem.time for time in times], float), space.size
        )
        yield _weighted(balance.weight, problem.space, imbalance(space, balance.kind) @ at_analysis_time)
    if digital := options.constraints.digital_filter:
        if not options.method_options.evolves_increment:  # Run the linear model for Jc alone.
            assert problem.linear_model
            model = problem.linear_model.at_truncation(space.truncation)
            steps = max(2, digital.span // (2 * options.window.slot))
            times = [problem.time + digital.span * step / (2 * steps) for step in range(2 * steps + 1)]
            evolve = model.linearise(guess.since(problem.time), times) @ space.transfer(model.space)
            space = model.space
            fast_waves = _weighted_sum(_high_pass(times, digital.span), space.size) @ evolve
        else:
            weights = _high_pass(times, digital.span)
            if not weights.any() and not problem.model:
                log.warning("analysis.constraints.digital_filter: has no effect with under five even times")
            fast_waves = _weighted_sum(weights, space.size)
        norm = diagonal(np.sqrt(2 * energy_weights(space.geometry)))
        yield _weighted(digital.weight, problem.space, norm @ space.to_grid @ fast_waves)


def _high_pass(times: Sequence[datetime], span: timedelta) -> Array:
    """Return the weight of each time in the high-pass filter: a state minus its Dolph-Chebyshev mean.

    The filter is centred as late in the window as the evenly spaced times allow.
    """
    gaps = [late - early for early, late in itertools.pairwise(times)]
    even = np.flatnonzero([gap == max(gaps) for gap in gaps])
    if not gaps:
        return np.zeros(1)
    steps = min(even.size, span // max(gaps)) // 2
    weights = np.zeros(len(times))
    if steps > 1:  # The first cycle's window may be too short for a filter.
        middle = even[-1] + 1 - steps
        weights[middle - steps : middle + steps + 1] = -dolph_weights(steps, 2 * steps)
        weights[middle] += 1
    return weights


def _weighted_sum(weights: Array, size: int) -> LinearOperator:
    """Return the operator that sums states of length `size`, joined end to end, with these weights."""
    return LinearOperator(
        (size, weights.size * size),
        lambda states: weights @ states.reshape(-1, size),
        lambda state: np.outer(weights, state).ravel(),
    )


def _weighted(weight: float, space: StateSpace, operator: LinearOperator) -> LinearOperator:
    """Scale an operator to units of cost. Half its squared output is a domain-mean energy in J/kg."""
    factor = np.sqrt(weight * _COST_PER_ENERGY * _share_of_globe(space.geometry.grid))
    return scaled(factor, operator)


def _share_of_globe(grid: Grid) -> float:
    return 1.0 if grid.is_periodic else min(1.0, grid.size * grid.spacing**2 / (4 * np.pi * EARTH_RADIUS**2))
