"""The members from one cycle to the next: where they start, how they run, and how they are kept.

A built-in model's are states in restart.nc. A user's model may have more than its state, so each of its
members keeps files of its own.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cycler_da.assimilation.results import AnalysedEnsemble
from cycler_da.config.config import Config
from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks
from cycler_da.core.errors import CycleError, InputError
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.covariance.covariance import draws
from cycler_da.covariance.registry import error_model
from cycler_da.cycling.initial_conditions import CycleStart, InitialConditions
from cycler_da.cycling.initialisation import carried_of, incremental_update
from cycler_da.cycling.member_files import read_ensemble
from cycler_da.io.runs.layout import member_folder
from cycler_da.io.system.arrivals import ArrivalOptions, Arrivals
from cycler_da.methods.ensemble.members import Ensemble, each_through
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions
from cycler_da.methods.method import CycleState
from cycler_da.models.model import InitialCondition, Tasks, WindowForecast, in_turn, through_window
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_WORTH_A_TASK = 1000  # Values in a state.
_APART, _LONGEST_RUN = timedelta(hours=18), timedelta(days=45)  # Of the states that make the first members.
_EPOCH = datetime(1970, 1, 1)
_SIZED_BY = 20  # Members.


class Forecasts(NamedTuple):
    """`control` is the background of the analysis. `members` is empty unless they were run."""

    control: WindowForecast
    ensemble: Ensemble | None = None
    members: Sequence[WindowForecast] = ()


class MemberCycle:
    """`tasks` takes the members' forecasts to a cluster. Without it they run on this machine's cores."""

    def __init__(
        self,
        config: Config,
        starts: InitialConditions,
        work: Path,
        arrivals: Arrivals,
        tasks: Tasks | None = None,
    ) -> None:
        self._config, self._starts, self._work, self._arrivals, self._tasks = (
            config,
            starts,
            work,
            arrivals,
            tasks,
        )
        self._are_files = config.model.restarts_from_grids

    def run(self, beginning: CycleStart, control: WindowForecast, window: Window) -> Forecasts:
        config, options = self._config, self._config.analysis.ensemble
        if not options:
            return Forecasts(control)
        if options.files:
            paths = self._arrivals.require(options.files, window.time, config.member_arrivals)
            space, centre = self._at_resolution(options, control.space, control.trajectory)
            return Forecasts(control, read_ensemble(paths, config.background, space, centre, window.time))
        starts = self._resumed(options, beginning)
        is_new = not (starts or options.initial_files) and options.initial_scale == "auto"
        starts = starts or self._first(options, beginning)
        tasks = self._tasks or (
            _on_cores if self._are_files or control.space.size >= _WORTH_A_TASK else in_turn
        )
        members = self._starts.builder.run_members(starts, window.time, window.slots, tasks)
        memory, handover = beginning.carried.memory, beginning.carried.handover
        if handover and len(updated := memory.get("updated_members", np.empty(0))) == len(members):
            members = _from_updated(
                members, updated, handover.times[0], window, in_turn if self._are_files else tasks
            )
        times, is_long = members[0].trajectory.times, config.window_length > config.cycles.interval
        if any(own.trajectory.times != (times if is_long else control.trajectory.times) for own in members):
            raise CycleError("the model wrote other times for some members; make it write the same for all")
        states = np.stack([own.trajectory.states for own in members], axis=1)
        ensemble = Ensemble(members[0].space, times, states, [own.dynamics for own in members], is_new)
        if is_long and memory.get("earlier_members", np.empty(0)).shape[1:] == states.shape[1:]:
            moments = (_EPOCH + timedelta(seconds=seconds) for seconds in memory["earlier_seconds"].tolist())
            ensemble = replace(
                ensemble,
                earlier=dict(zip(moments, memory["earlier_members"], strict=True)),
                newest_from=np.datetime64(window.end - config.cycles.interval, "s")
                + int(not window.includes_start),
            )
        if not isinstance(options, HybridOptions):  # A filter's background is its mean.
            control = replace(control, trajectory=ensemble.mean)  # type: ignore[type-var]
        return Forecasts(control, ensemble, members)

    def carried(
        self, carried: CycleState, forecasts: Forecasts, members: AnalysedEnsemble | None, window: Window
    ) -> CycleState:
        """Add what the next cycle needs of the members, besides any files of theirs."""
        config, memory = self._config, dict(carried.memory)
        if not (members and forecasts.members and forecasts.ensemble):
            return carried
        if not self._are_files:
            memory["members"] = members.analysis
        if config.analysis.incremental_update and config.analysis.is_filter and carried.handover:
            updated = map(incremental_update, forecasts.members, members.analysis - members.background)
            memory["updated_members"] = np.array([trajectory.states[0] for trajectory in updated])
        elif config.window_length > config.cycles.interval and carried.handover:
            memory |= _at_later_openings(
                forecasts.ensemble, carried.handover.times[0], window, config.cycles.interval
            )
        return carried._replace(memory=memory)

    def store(self, forecasts: Forecasts, members: AnalysedEnsemble | None, folder: Path) -> None:
        options = self._config.analysis.ensemble
        if not (options and members and forecasts.ensemble):
            return
        owners, control = forecasts.members, forecasts.control
        if options.files and options.write_members and members.space is control.space:
            owners = [replace(control, trajectory=own) for own in forecasts.ensemble.members]  # type: ignore[type-var]
        for number, forecast in enumerate(owners if self._are_files or options.write_members else ()):
            (own := member_folder(folder, number)).mkdir(parents=True, exist_ok=True)
            forecast.store(members.analysis[number], own, with_products=False)

    def _at_resolution(
        self, options: EnsembleOptions, space: StateSpace, trajectory: Trajectory
    ) -> tuple[StateSpace, Trajectory]:
        own = space.at_truncation(getattr(options, "truncation", None) or space.truncation)
        return own, Trajectory(trajectory.times, tuple(map(space.transfer(own).apply, trajectory.states)))

    def _centre(self, options: EnsembleOptions, start: InitialCondition) -> tuple[StateSpace, Trajectory]:
        return self._at_resolution(options, start.space, Trajectory((start.time,), (start.state,)))

    def _resumed(self, options: EnsembleOptions, beginning: CycleStart) -> list[InitialCondition]:
        """None, unless the last cycle has as many members of this model."""
        start, stored = beginning.start, beginning.stored
        if not stored:
            return []
        if self._are_files:
            count = len(list(member_folder(stored.folder, 0).parent.glob("*/analysis.nc")))
            if count == options.members or (count and options.initial_files):
                folders = (member_folder(stored.folder, number) for number in range(count))
                return [self._starts.builder.resume(stored._replace(folder=own)) for own in folders]
        elif (states := carried_of(stored.restart).memory.get("members")) is not None:
            space, centre = self._centre(options, start)
            if states.shape[1] == space.size and (len(states) == options.members or options.initial_files):
                # The start is the analysis after its initialisation, which the members so get for nothing.
                is_centred = getattr(options, "recentre", True)
                return self._as_starts(
                    options, start, states + is_centred * (centre.states[0] - states.mean(axis=0))
                )
        log.info("the last cycle has no such ensemble, so a new one is made")
        return []

    def _first(self, options: EnsembleOptions, beginning: CycleStart) -> list[InitialCondition]:
        config, start = self._config, beginning.start
        space, centre = self._centre(options, start)
        if options.initial_files:
            paths = self._arrivals.require(options.initial_files, start.time, ArrivalOptions(missing="fail"))
            return self._as_starts(
                options, start, read_ensemble(paths, config.background, space, centre, start.time).states[0]
            )
        errors = error_model(config.chosen_background_error, space, centre.states[0], [None], config.seed)
        found = draws(
            errors.covariance(beginning.scales),
            space,
            options.members,
            stream(config.seed, start.time, "members"),
        )
        if options.initial == "forecast" or (options.initial == "auto" and isinstance(space, SpectralSpace)):
            found = _as_large_as(found, self._lagged(options, start, space), space)
        scale = 1.0 if options.initial_scale == "auto" else options.initial_scale
        return self._as_starts(options, start, centre.states[0] + scale * found)

    def _lagged(self, options: EnsembleOptions, start: InitialCondition, space: StateSpace) -> Array:
        """One state for each member, from a free run. Any model can stop at whole intervals."""
        interval = self._config.cycles.interval
        step = interval * max(1, min(_APART, _LONGEST_RUN / options.members) // interval)
        times = [start.time + number * step for number in range(1, options.members + 1)]
        if not self._are_files:
            start = self._as_starts(options, start, start.space.transfer(space).apply(start.state)[None])[0]
        states = np.array([lead.state for lead in start.launch(times)])
        if len(states) < len(times) or not np.ptp(states, axis=0).any():
            key = self._config.analysis.ensemble_key
            raise InputError(
                f"{key}.initial: the model's forecast has too few states that differ; choose `draws`"
            )
        return states - states.mean(axis=0)

    def _as_starts(
        self, options: EnsembleOptions, start: InitialCondition, states: Array
    ) -> list[InitialCondition]:
        truncation, starts = getattr(options, "truncation", None), list[InitialCondition]()
        for number, state in enumerate(states):  # Each is made from the last, so that they share one model.
            last = starts[-1] if starts and not self._are_files else start
            starts.append(last.as_member(state, truncation, member_folder(self._work, number)))
        return starts


def _from_updated(
    members: Sequence[WindowForecast], states: Array, time: datetime, window: Window, tasks: Tasks
) -> list[WindowForecast]:
    """The members' forecasts again, from the states that the incremental analysis update left at `time`."""
    calls = []
    for member, state in zip(members, states, strict=True):
        assert member.dynamics  # The config refuses IAU with a model that cannot be stepped.
        calls.append(partial(through_window, member.dynamics, state, time, window.slots))
    return [replace(member, trajectory=run) for member, run in zip(members, tasks(calls), strict=True)]  # type: ignore[type-var]


def _at_later_openings(
    ensemble: Ensemble, first: datetime, window: Window, interval: timedelta
) -> dict[str, Array]:
    """The members at the times from `first` on at which later long windows open, for a hybrid's B there."""
    openings = {
        time for time in ensemble.times if time < window.time and not (time - window.start) % interval
    }
    times = sorted(time for time in {*ensemble.earlier, *openings, ensemble.times[0]} if time >= first) or [
        first
    ]
    return {
        "earlier_members": np.array([ensemble.at(time) for time in times]),
        "earlier_seconds": np.array([(time - _EPOCH).total_seconds() for time in times]),
    }


def _as_large_as(usual: Array, perturbations: Array, space: StateSpace) -> Array:
    """By the median over the fields and levels that vary in both."""
    wanted, sizes = (
        each_through(space.to_grid, own[:_SIZED_BY])
        .reshape(-1, space.geometry.row_count, space.geometry.grid.size)
        .std(axis=(0, 2))
        for own in (usual, perturbations)
    )
    both = (wanted > 0) & (sizes > 0)
    return perturbations * (np.median(wanted[both] / sizes[both]) if both.any() else 1)


def _on_cores(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return map_chunks(lambda call: call(), calls)
