"""An ensemble in users' files. Only its perturbations are taken, so its grid and levels may be any."""

import logging
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.rows import Regridder
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.io.background import read_forecast, require_alike
from cycler_da.io.formats.source import GridSource
from cycler_da.io.members import members_in
from cycler_da.io.options import BackgroundOptions
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.ensemble.options import MOST_MEMBERS
from cycler_da.observations.operators.interpolation import time_weights

log = logging.getLogger(__name__)


def read_ensemble(
    paths: Sequence[Path | GridSource],
    layout: BackgroundOptions,
    space: StateSpace,
    centre: Trajectory,
    time: datetime,
) -> Ensemble:
    """About `centre`, at its times. A member with fewer is interpolated, and stands still beyond its own."""
    members, first, carry = list[Array](), None, None
    for file in members_in(paths, layout):
        background, trajectory = read_forecast([file], time, centre.times[0], centre.times[-1])
        background.require_own_time()
        first = first or background
        require_alike(
            background.snapshot.space.geometry, first.snapshot.space.geometry, file.origin, first.file.origin
        )
        carry = carry or _carrier(
            Regridder(first.snapshot.space.geometry, space.geometry), file.origin, space
        )
        # Less the first member, so that only small differences are interpolated.
        states = np.array(
            [space.to_state.apply(carry(own - first.snapshot.state)) for own in trajectory.states]
        )
        slots, shares = time_weights(np.array(centre.times, "datetime64[s]"), trajectory.times)
        members.append(np.einsum("tc,tcs->ts", shares, states[slots]))
    origin = first.file.origin if first else "the ensemble"
    if not 2 <= len(members) <= MOST_MEMBERS:
        raise InputError(
            f"{origin}: gives {len(members)} member{'s' * (len(members) != 1)}; give from 2 to "
            f"{MOST_MEMBERS:,}, "
            "as several files, or along a dimension called `member`, `number` or `realization`"
        )
    states = np.stack(members, axis=1)
    states -= states.mean(axis=1, keepdims=True)
    if not states.any():
        raise InputError(f"{origin}: its members are all the same; give members that differ")
    return Ensemble(space, centre.times, states + np.array(centre.states)[:, None], [None] * len(members))


def _carrier(carry: Regridder, origin: str, space: StateSpace) -> Regridder:
    if len(carry.lacking) == len(space.geometry.rows) or not carry.inside.any():
        raise InputError(
            f"{origin}: has none of the background's fields, or none of its area; give other members"
        )
    if carry.lacking:
        log.warning("%s: has no %s, so the ensemble has no spread in that", origin, ", ".join(carry.lacking))
    if not carry.inside.all():
        log.warning("%s: covers only part of the background, so the rest has no spread", origin)
    return carry
