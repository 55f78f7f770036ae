"""How well an ensemble knows its own error, and its mean and spread as fields."""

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
from cycler_da.methods.ensemble.members import each_member
from cycler_da.verification.scores import Spread

_MEMBERS_AT_ONCE = 8


class Reliability:
    """`perturbations` (member, value) are laid about an estimate, whose `error` is from the reference."""

    def __init__(self, perturbations: Array, error: Array) -> None:
        self._count = count = len(perturbations)
        errors = np.sort(error + perturbations - perturbations.mean(axis=0), axis=0)
        self._variance, self._rank = errors.var(axis=0, ddof=1), np.sum(errors < 0, axis=0)
        # E|x − y| − ½ E|x − x′|, where the second is a weighted sum of the sorted members.
        self._crps = np.abs(errors).mean(axis=0) - (2 * np.arange(count) + 1 - count) / count**2 @ errors

    def over(self, chosen: Array, weights: Array, with_ranks: bool) -> Spread:
        """The ranks are by area too, and add up to about the number of values."""
        weights = weights / weights.sum()
        ranks = np.bincount(self._rank[chosen], weights.size * weights, self._count + 1) if with_ranks else ()
        return Spread(
            np.sqrt(weights @ self._variance[chosen]), weights @ self._crps[chosen], tuple(map(round, ranks))
        )


def store_spread(members: AnalysedEnsemble | None, time: datetime, folder: Path) -> None:
    if members:
        space, stages = members.space, dict[str, list[dict[str, Array]]]()
        pressures = reachable(space.geometry, STANDARD_LEVELS)
        for stage, states in (("background", members.background), ("analysis", members.analysis)):
            mean, spread = _moments(space, states, pressures)
            stages |= {f"{stage}_mean": [mean], f"{stage}_spread": [spread]}
        dataset = fields_dataset(space.geometry.grid, [time], pressures, stages)
        netcdf.write(dataset, folder / "ensemble.nc", f"the ensemble of {format_time(time)}")


def _moments(space: StateSpace, states: Array, pressures: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Summed about the mean state's fields, so that nothing cancels."""

    def fields(state: Array) -> dict[str, Array]:
        return on_pressure_levels(space.geometry, space.to_grid.apply(state), pressures)

    centre, count = fields(states.mean(axis=0)), len(states)
    sums, squares = ({name: np.zeros_like(own) for name, own in centre.items()} for _ in range(2))
    for part in split(count, _MEMBERS_AT_ONCE):
        for member in each_member(space, fields, states[part]):
            for name, own in centre.items():
                sums[name] += (change := member[name] - own)
                squares[name] += change**2
    variance = {name: (squares[name] - own**2 / count) / (count - 1) for name, own in sums.items()}
    spread = {name: np.sqrt(np.maximum(own, 0)) for name, own in variance.items()}
    return {name: own + sums[name] / count for name, own in centre.items()}, spread
