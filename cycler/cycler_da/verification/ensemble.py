"""Ensemble verification (spread, CRPS and rank histogram), and the ensemble's mean and spread as fields."""

from datetime import datetime
from pathlib import Path

import numpy as np

from cycler_da.assimilation.results import AnalysedEnsemble
from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import split
from cycler_da.core.state.fields import STANDARD_LEVELS, on_pressure_levels, reachable
from cycler_da.core.state.space import StateSpace
from cycler_da.core.times import format_time
from cycler_da.io import netcdf
from cycler_da.io.products import fields_dataset
from cycler_da.methods.ensemble.members import map_members
from cycler_da.verification.scores import EnsembleScores

_MEMBERS_AT_ONCE = 8


class Reliability:
    """An ensemble's variance, CRPS and rank at each value, ready to be averaged over any subset.

    `perturbations` (member, value) are centred on an estimate, and `error` is that estimate minus the
    reference.
    """

    def __init__(self, perturbations: Array, error: Array) -> None:
        self._count = count = len(perturbations)
        errors = np.sort(error + perturbations - perturbations.mean(axis=0), axis=0)
        self._variance = errors.var(axis=0, ddof=1)
        self._rank = np.sum(errors < 0, axis=0)
        # CRPS = E|x − y| − ½ E|x − x′|, where the second term is a weighted sum of the sorted members.
        self._crps = np.abs(errors).mean(axis=0) - (2 * np.arange(count) + 1 - count) / count**2 @ errors

    def over(self, chosen: Array, weights: Array, with_ranks: bool) -> EnsembleScores:
        """Average over the chosen values. The weighted rank histogram sums to about their number."""
        weights = weights / weights.sum()
        ranks = np.bincount(self._rank[chosen], weights.size * weights, self._count + 1) if with_ranks else ()
        return EnsembleScores(
            np.sqrt(weights @ self._variance[chosen]), weights @ self._crps[chosen], tuple(map(round, ranks))
        )


def store_spread(members: AnalysedEnsemble | None, time: datetime, folder: Path) -> None:
    """Write ensemble.nc: the mean and spread of the background and analysis members on pressure levels."""
    if members:
        space = members.space
        stages: dict[str, list[dict[str, Array]]] = {}
        pressures = reachable(space.geometry, STANDARD_LEVELS)
        for stage, states in (("background", members.background), ("analysis", members.analysis)):
            mean, spread = _moments(space, states, pressures)
            stages |= {f"{stage}_mean": [mean], f"{stage}_spread": [spread]}
        dataset = fields_dataset(space.geometry.grid, [time], pressures, stages)
        netcdf.write(dataset, folder / "ensemble.nc", f"the ensemble of {format_time(time)}")


def _moments(space: StateSpace, states: Array, pressures: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the members' mean and spread on pressure levels, holding only a few members' fields at a time.

    The sums are taken about the fields of the mean state, to avoid cancellation.
    """

    def fields(state: Array) -> dict[str, Array]:
        return on_pressure_levels(space.geometry, space.to_grid.apply(state), pressures)

    centre = fields(states.mean(axis=0))
    count = len(states)
    sums, squares = ({name: np.zeros_like(field) for name, field in centre.items()} for _ in range(2))
    for part in split(count, _MEMBERS_AT_ONCE):
        for member in map_members(space, fields, states[part]):
            for name, field in centre.items():
                change = member[name] - field
                sums[name] += change
                squares[name] += change**2
    variance = {name: (squares[name] - sums[name] ** 2 / count) / (count - 1) for name in centre}
    spread = {name: np.sqrt(np.maximum(variance[name], 0)) for name in centre}
    return {name: field + sums[name] / count for name, field in centre.items()}, spread
