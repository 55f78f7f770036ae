"""Cycling an ensemble: where its members start, how they are run, and how they are stored.

The members of a built-in model are states in restart.nc. A user's model may need more than its state to
restart, so each of its members has a folder of files.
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
from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks
from cycler_da.core.errors import CycleError, InputError
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.covariance.covariance import draws
from cycler_da.covariance.registry import error_model
from cycler_da.cycling.initial_conditions import CycleStart, InitialConditions
from cycler_da.cycling.initialisation import incremental_update
from cycler_da.cycling.member_files import read_ensemble
from cycler_da.cycling.restart import cycle_state_of
from cycler_da.io.runs.layout import member_folder
from cycler_da.io.system.arrivals import ArrivalOptions
from cycler_da.methods.ensemble.members import Ensemble, transform_members
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions
from cycler_da.methods.method import CycleState
from cycler_da.models.model import InitialCondition, Tasks, WindowForecast, run_serially, through_window
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)

_SMALLEST_THREADED_STATE = 1000  # Members with fewer values run faster in turn than as Dask tasks.
# A first ensemble may be sampled from a free run, at this spacing unless the run would get too long.
_SAMPLE_SPACING, _LONGEST_FREE_RUN = timedelta(hours=18), timedelta(days=45)
_SPREAD_SAMPLE = 20  # The number of members from which a spread is measured.
_EPOCH = datetime(1970, 1, 1)


class Forecasts(NamedTuple):
    """The forecasts through one window.

    `control` is the background of the analysis. `members` has each member's own forecast, and is empty if the
    ensemble was read from files.
    """

    control: WindowForecast
    ensemble: Ensemble | None = None
    members: Sequence[WindowForecast] = ()


class EnsembleCycle:
    """Carries a run's ensemble, if it has one, from each cycle to the next.

    `tasks` sends the members' forecasts to a cluster. Without `tasks` they run on this machine's cores.
    """

    def __init__(self, initial_conditions: InitialConditions, tasks: Tasks | None = None) -> None:
        self._config, self._builder = initial_conditions.config, initial_conditions.builder
        self._work, self._arrivals = initial_conditions.work, initial_conditions.arrivals
        self._tasks = tasks
        self._members_are_files = self._config.model.restarts_from_grids

    def forecast(self, start: CycleStart, control: WindowForecast, window: Window) -> Forecasts:
        """Run the members through the window, or read them from files, and return them with the control."""
        config, options = self._config, self._config.analysis.ensemble
        if not options:
            return Forecasts(control)
        if options.files:
            paths = self._arrivals.require(options.files, window.time, config.member_arrivals)
            space, centre = self._at_resolution(options, control.space, control.trajectory)
            return Forecasts(control, read_ensemble(paths, config.background, space, centre, window.time))
        initial_conditions = self._resumed_members(options, start)
        is_new = not (initial_conditions or options.initial_files) and options.initial_scale == "auto"
        initial_conditions = initial_conditions or self._new_members(options, start)
        tasks = self._tasks or (
            _on_threads
            if self._members_are_files or control.space.size >= _SMALLEST_THREADED_STATE
            else run_serially
        )
        members = self._builder.run_members(initial_conditions, window.time, window.slots, tasks)
        memory, handover = start.cycle_state.memory, start.cycle_state.handover
        updated = memory.get("updated_members", np.empty(0))
        if handover and len(updated) == len(members):
            members = _rerun_after_iau(
                members,
                updated,
                handover.times[0],
                window,
                run_serially if self._members_are_files else tasks,
            )
        times = members[0].trajectory.times
        is_long_window = config.window_length > config.cycles.interval
        if any(
            member.trajectory.times != (times if is_long_window else control.trajectory.times)
            for member in members
        ):
            raise CycleError("the model wrote other times for some members; make it write the same for all")
        states = np.stack([member.trajectory.states for member in members], axis=1)
        ensemble = Ensemble(members[0].space, times, states, [member.dynamics for member in members], is_new)
        if is_long_window and memory.get("earlier_members", np.empty(0)).shape[1:] == states.shape[1:]:
            earlier_times = (
                _EPOCH + timedelta(seconds=seconds) for seconds in memory["earlier_seconds"].tolist()
            )
            ensemble = replace(
                ensemble,
                earlier=dict(zip(earlier_times, memory["earlier_members"], strict=True)),
                newest_from=np.datetime64(window.end - config.cycles.interval, "s")
                + int(not window.includes_start),
            )
        if not isinstance(options, HybridOptions):  # A filter's background is the ensemble mean.
            control = replace(control, trajectory=ensemble.mean)  # type: ignore[type-var]
        return Forecasts(control, ensemble, members)

    def add_members(
        self, cycle_state: CycleState, forecasts: Forecasts, members: AnalysedEnsemble | None, window: Window
    ) -> CycleState:
        """Return `cycle_state` with the members' arrays that the next cycle needs.

        The arrays are the analysed members (unless they are stored as files), a filter's members after IAU,
        and with overlapping windows the members at the starts of later windows.
        """
        config, memory = self._config, dict(cycle_state.memory)
        if not (members and forecasts.members and forecasts.ensemble):
            return cycle_state
        if not self._members_are_files:
            memory["members"] = members.analysis
        if config.analysis.incremental_update and config.analysis.is_filter and cycle_state.handover:
            updated = map(incremental_update, forecasts.members, members.analysis - members.background)
            memory["updated_members"] = np.array([trajectory.states[0] for trajectory in updated])
        elif config.window_length > config.cycles.interval and cycle_state.handover:
            memory |= _members_at_later_window_starts(
                forecasts.ensemble, cycle_state.handover.times[0], window, config.cycles.interval
            )
        return cycle_state._replace(memory=memory)

    def store(self, forecasts: Forecasts, members: AnalysedEnsemble | None, folder: Path) -> None:
        """Write each member's grids, if the model restarts from files or `write_members` is set."""
        options = self._config.analysis.ensemble
        if not (options and members and forecasts.ensemble):
            return
        member_forecasts, control = forecasts.members, forecasts.control
        if options.files and options.write_members and members.space is control.space:
            # Members that were read from files are written in the control's layout.
            member_forecasts = [replace(control, trajectory=run) for run in forecasts.ensemble.members]  # type: ignore[type-var]
        if self._members_are_files or options.write_members:
            for number, forecast in enumerate(member_forecasts):
                destination = member_folder(folder, number)
                destination.mkdir(parents=True, exist_ok=True)
                forecast.store(members.analysis[number], destination, with_products=False)

    def _at_resolution(
        self, options: EnsembleOptions, space: StateSpace, trajectory: Trajectory
    ) -> tuple[StateSpace, Trajectory]:
        """Return the ensemble's state space, and the trajectory transferred to that space."""
        ensemble_space = space.at_truncation(getattr(options, "truncation", None) or space.truncation)
        return ensemble_space, Trajectory(
            trajectory.times, tuple(map(space.transfer(ensemble_space).apply, trajectory.states))
        )

    def _centre(
        self, options: EnsembleOptions, initial_condition: InitialCondition
    ) -> tuple[StateSpace, Trajectory]:
        """Return the ensemble's state space, and the control's initial state in that space."""
        return self._at_resolution(
            options,
            initial_condition.space,
            Trajectory((initial_condition.time,), (initial_condition.state,)),
        )

    def _resumed_members(self, options: EnsembleOptions, start: CycleStart) -> list[InitialCondition]:
        """Return the last cycle's members, or an empty list if their number or their model has changed."""
        initial_condition, restart = start.initial_condition, start.restart
        if not restart:
            return []
        if self._members_are_files:
            count = len(list(member_folder(restart.folder, 0).parent.glob("*/analysis.nc")))
            if count == options.members or (count and options.initial_files):
                folders = (member_folder(restart.folder, number) for number in range(count))
                return [self._builder.resume(restart._replace(folder=folder)) for folder in folders]
        elif (states := cycle_state_of(restart.restart).memory.get("members")) is not None:
            space, centre = self._centre(options, initial_condition)
            if states.shape[1] == space.size and (len(states) == options.members or options.initial_files):
                # Recentring on the initialised analysis gives the members its initialisation at no cost.
                recentres = getattr(options, "recentre", True)
                return self._as_members(
                    options, initial_condition, states + recentres * (centre.states[0] - states.mean(axis=0))
                )
        log.info("the last cycle has no such ensemble, so a new one is made")
        return []

    def _new_members(self, options: EnsembleOptions, start: CycleStart) -> list[InitialCondition]:
        """Make a first ensemble about the control: from `initial_files`, draws from B, or a free run."""
        config, initial_condition = self._config, start.initial_condition
        space, centre = self._centre(options, initial_condition)
        if options.initial_files:
            paths = self._arrivals.require(
                options.initial_files, initial_condition.time, ArrivalOptions(missing="fail")
            )
            return self._as_members(
                options,
                initial_condition,
                read_ensemble(paths, config.background, space, centre, initial_condition.time).states[0],
            )
        background_error = error_model(
            config.chosen_background_error, space, centre.states[0], [None], config.seed
        )
        perturbations = draws(
            background_error.covariance(start.hyperparameters),
            space,
            options.members,
            stream(config.seed, initial_condition.time, "members"),
        )
        if options.initial == "forecast" or (options.initial == "auto" and isinstance(space, SpectralSpace)):
            perturbations = _scaled_to_match(
                perturbations, self._free_run_perturbations(options, initial_condition, space), space
            )
        scale = 1.0 if options.initial_scale == "auto" else options.initial_scale
        return self._as_members(options, initial_condition, centre.states[0] + scale * perturbations)

    def _free_run_perturbations(
        self, options: EnsembleOptions, initial_condition: InitialCondition, space: StateSpace
    ) -> Array:
        """Sample one state for each member from a free run, and return the departures from their mean.

        The states are whole cycle intervals apart, because every model can stop at those times.
        """
        interval = self._config.cycles.interval
        step = interval * max(1, min(_SAMPLE_SPACING, _LONGEST_FREE_RUN / options.members) // interval)
        times = [initial_condition.time + number * step for number in range(1, options.members + 1)]
        if not self._members_are_files:
            initial_condition = self._as_members(
                options,
                initial_condition,
                initial_condition.space.transfer(space).apply(initial_condition.state)[None],
            )[0]
        states = np.array([output.state for output in initial_condition.launch(times)])
        if len(states) < len(times) or not np.ptp(states, axis=0).any():
            key = self._config.analysis.ensemble_key
            raise InputError(
                f"{key}.initial: the model's forecast has too few states that differ; choose `draws`"
            )
        return states - states.mean(axis=0)

    def _as_members(
        self, options: EnsembleOptions, initial_condition: InitialCondition, states: Array
    ) -> list[InitialCondition]:
        """Turn states of shape (member, size) into initial conditions of the ensemble's model."""
        truncation = getattr(options, "truncation", None)
        members: list[InitialCondition] = []
        for number, state in enumerate(states):  # Each member is made from the last, so all share one model.
            last = members[-1] if members and not self._members_are_files else initial_condition
            members.append(last.as_member(state, truncation, member_folder(self._work, number)))
        return members


def _rerun_after_iau(
    members: Sequence[WindowForecast], states: Array, time: datetime, window: Window, tasks: Tasks
) -> list[WindowForecast]:
    """Run the members through the window again, from the `states` that IAU left at `time`."""
    calls = []
    for member, state in zip(members, states, strict=True):
        assert member.dynamics  # The config refuses IAU with a model that cannot be stepped.
        calls.append(partial(through_window, member.dynamics, state, time, window.slots))
    return [replace(member, trajectory=run) for member, run in zip(members, tasks(calls), strict=True)]  # type: ignore[type-var]


def _members_at_later_window_starts(
    ensemble: Ensemble, first: datetime, window: Window, interval: timedelta
) -> dict[str, Array]:
    """Return the members at the times, from `first` on, at which later overlapping windows start.

    A hybrid needs the members at its window's start to build B there.
    """
    window_starts = {
        time for time in ensemble.times if time < window.time and not (time - window.start) % interval
    }
    times = sorted(
        time for time in {*ensemble.earlier, *window_starts, ensemble.times[0]} if time >= first
    ) or [first]
    return {
        "earlier_members": np.array([ensemble.at(time) for time in times]),
        "earlier_seconds": np.array([(time - _EPOCH).total_seconds() for time in times]),
    }


def _scaled_to_match(reference: Array, perturbations: Array, space: StateSpace) -> Array:
    """Scale the perturbations by one factor, so that their spread matches the reference's.

    The factor is the median ratio of spreads, over the fields and levels that vary in both.
    """
    reference_spread, spread = (
        transform_members(space.to_grid, members[:_SPREAD_SAMPLE])
        .reshape(-1, space.geometry.row_count, space.geometry.grid.size)
        .std(axis=(0, 2))
        for members in (reference, perturbations)
    )
    varies = (reference_spread > 0) & (spread > 0)
    return perturbations * (np.median(reference_spread[varies] / spread[varies]) if varies.any() else 1)


def _on_threads(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return map_chunks(lambda call: call(), calls)
