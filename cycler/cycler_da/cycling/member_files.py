"""Reading an ensemble from users' files. Only perturbations are taken, so any grid and levels will do."""

import logging
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.rows import Regridder
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.io.background import read_forecast, require_same_geometry
from cycler_da.io.formats.source import GridSource
from cycler_da.io.members import members_in
from cycler_da.io.options import BackgroundOptions
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.ensemble.options import MAX_MEMBERS
from cycler_da.observations.operators.interpolation import time_weights

log = logging.getLogger(__name__)


def read_ensemble(
    paths: Sequence[Path | GridSource],
    layout: BackgroundOptions,
    space: StateSpace,
    centre: Trajectory,
    time: datetime,
) -> Ensemble:
    """Read the members, regrid them to `space`, and recentre them on the trajectory `centre`.

    The ensemble has the times of `centre`. A member with fewer times is interpolated between them, and is
    held constant before its first time and after its last.
    """
    members: list[Array] = []
    first = regrid = None
    for file in members_in(paths, layout):
        background, trajectory = read_forecast([file], time, centre.times[0], centre.times[-1])
        background.require_valid_time()
        first = first or background
        require_same_geometry(
            background.snapshot.space.geometry, first.snapshot.space.geometry, file.origin, first.file.origin
        )
        regrid = regrid or _checked_regridder(
            Regridder(first.snapshot.space.geometry, space.geometry), file.origin, space
        )
        # The first member is subtracted, so that only small differences are interpolated.
        states = np.array(
            [space.to_state.apply(regrid(state - first.snapshot.state)) for state in trajectory.states]
        )
        slots, weights = time_weights(np.array(centre.times, "datetime64[s]"), trajectory.times)
        members.append(np.einsum("tc,tcs->ts", weights, states[slots]))
    origin = first.file.origin if first else "the ensemble"
    if not 2 <= len(members) <= MAX_MEMBERS:
        raise InputError(
            f"{origin}: gives {len(members)} member{'s' * (len(members) != 1)}; give from 2 to "
            f"{MAX_MEMBERS:,}, as several files, or along a dimension called `member`, `number` or "
            "`realization`"
        )
    states = np.stack(members, axis=1)
    states -= states.mean(axis=1, keepdims=True)
    if not states.any():
        raise InputError(f"{origin}: its members are all the same; give members that differ")
    return Ensemble(space, centre.times, states + np.array(centre.states)[:, None], [None] * len(members))


def _checked_regridder(regridder: Regridder, origin: str, space: StateSpace) -> Regridder:
    """Return the regridder, after refusing members that miss the background and warning of partial cover."""
    if len(regridder.lacking) == len(space.geometry.rows) or not regridder.inside.any():
        raise InputError(
            f"{origin}: has none of the background's fields, or none of its area; give other members"
        )
    if regridder.lacking:
        log.warning(
            "%s: has no %s, so the ensemble has no spread in that", origin, ", ".join(regridder.lacking)
        )
    if not regridder.inside.all():
        log.warning("%s: covers only part of the background, so the rest has no spread", origin)
    return regridder
