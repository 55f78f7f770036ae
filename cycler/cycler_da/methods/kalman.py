"""The Kalman filters, which carry the whole covariance P from slot to slot and from cycle to cycle.

    forecast:  P = M P Mᵀ + Q
    analysis:  K = P Hᵀ (H P Hᵀ + R)⁻¹        P = (I − K H) P (I − K H)ᵀ + K R Kᵀ

The second is Joseph's form, which stays symmetric and positive under rounding. The state is that of the
current slot, joined by the one before while a value lies between the two, and by that of the analysis time,
so that later observations still improve the analysis.
"""

import functools
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import split
from cycler_da.core.errors import BlowUpError
from cycler_da.core.linear.operator import as_matrix
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.methods.method import (
    MODEL_ERROR_TIME,
    Analysis,
    AnalysisMethod,
    AnalysisProblem,
    CycleState,
    Progress,
    Variances,
)
from cycler_da.observations.correlations import inverse_root
from cycler_da.observations.window import seconds_after

_VALUES_PER_BATCH = 1000


class Kalman(AnalysisMethod):
    at_own_times, four_dimensional = True, True
    relinearises = False

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        times, table = problem.background.times, problem.observer.observations
        progress("the covariance")
        own, now = (
            _Filter(problem, self.relinearises, self.options.method_options.inflation),
            times.index(problem.time),
        )
        weights = problem.weights(problem.values - problem.observer.equivalents(problem.background))
        seconds, moments = seconds_after(times[0], times), seconds_after(times[0], table.time)
        slot_of = np.minimum(np.searchsorted(seconds, moments), len(times) - 1)
        spreads, unobserved = np.zeros(len(table)), own.covariance
        for slot in range(len(times)):
            progress(f"slot {slot + 1} of {len(times)}")
            rows = np.flatnonzero(slot_of == slot)
            if slot:
                own.advance()
            is_between = bool(slot) and bool(np.any(moments[rows] < seconds[slot]))
            own.keep({now, slot, slot - is_between})
            if slot == now:
                unobserved = own.block(now)
            if rows.size:
                spreads[rows] = own.update(rows, weights[rows], 1 + is_between)
        trajectory, last = Trajectory(times, tuple(own.states)), len(times) - 1
        if not np.isfinite(own.covariance).all():
            raise BlowUpError("the filter's covariance overflowed; lower its `inflation`, or observe more")
        return Analysis(
            trajectory,
            weights,
            carried=CycleState(
                Trajectory(times[-1:], trajectory.states[-1:]), {"covariance": own.block(last)}
            ),
            variances=lambda: Variances(*(_on_grid(problem.space, p) for p in (unobserved, own.block(now)))),
            background_errors=spreads,
        )


class ExtendedKalman(Kalman):
    relinearises = True


class _Filter:
    """`covariance` is the joint one of the `live` slots."""

    def __init__(self, problem: AnalysisProblem, relinearises: bool, inflation: float) -> None:
        self._problem, self._relinearises, self._size = problem, relinearises, problem.space.size
        self.states, self.live = [problem.background.states[0]], [0]
        handover, memory = problem.carried
        if handover and "covariance" in memory:
            self.covariance, start, opening = (
                inflation * memory["covariance"],
                handover.times[0],
                problem.background.times[0],
            )
            if opening > start:  # The windows have a gap between them.
                model = self._tangent(handover.states[0], start, opening)
                self.covariance = model @ self.covariance @ model.T + self._noise(start, opening)
        else:
            self.covariance = _matrix(problem.covariance, problem.space)

    def block(self, slot: int) -> Array:
        own = slice(at := self.live.index(slot) * self._size, at + self._size)
        return self.covariance[own, own]

    def keep(self, slots: set[int]) -> None:
        kept = np.repeat([slot in slots for slot in self.live], self._size)
        self.covariance, self.live = (
            self.covariance[kept][:, kept],
            [slot for slot in self.live if slot in slots],
        )

    def advance(self) -> None:
        problem, slot, size = self._problem, self.live[-1], self._size
        (start, end), (before, after) = (
            problem.background.times[slot : slot + 2],
            problem.background.states[slot : slot + 2],
        )
        if self._relinearises and problem.model:
            before, after = (
                self.states[slot],
                problem.model.forecast(self.states[slot], start, [end]).states[0],
            )
        model = self._tangent(before, start, end)
        self.states.append(after + model @ (self.states[slot] - before))
        cross = model @ self.covariance[-size:]
        own = cross[:, -size:] @ model.T + self._noise(start, end)
        self.covariance = np.vstack([np.hstack([self.covariance, cross.T]), np.hstack([cross, own])])
        self.live.append(slot + 1)

    def update(self, rows: Indices, weights: Array, span: int) -> Array:
        """With these values, which depend on the last `span` slots. Returns their σb."""
        problem, slots = self._problem, self.live[-span:]
        observer = problem.observer if rows.size == problem.values.size else problem.observer.of(rows)
        points = self.states if self._relinearises else problem.background.states
        about = Trajectory(
            tuple(problem.background.times[at] for at in slots), tuple(points[at] for at in slots)
        )
        observe = as_matrix(observer.linearise(about, problem.space, about.times))
        observe = np.hstack([np.zeros((rows.size, len(self.covariance) - observe.shape[1])), observe])
        spreads = np.sqrt(np.maximum(np.sum(observe @ self.covariance * observe, axis=1), 0))
        state = np.concatenate([self.states[at] for at in self.live])
        departures = problem.values[rows] - observer.equivalents(about)
        departures -= observe @ (state - np.concatenate([points[at] for at in self.live]))
        # Once they are white, the values can be taken a batch at a time.
        both = (np.sqrt(weights) / problem.errors[rows])[:, None] * np.column_stack([observe, departures])
        if problem.correlations is not None:
            both = inverse_root(problem.correlations[rows][:, rows]) @ both
        increment = np.zeros_like(state)
        for batch in split(rows.size, _VALUES_PER_BATCH):
            h, d = both[batch, :-1], both[batch, -1]
            seen = h @ self.covariance
            gain = np.linalg.solve(seen @ h.T + np.eye(len(h)), seen).T
            increment += gain @ (d - h @ increment)
            kept = np.eye(state.size) - gain @ h
            self.covariance = kept @ self.covariance @ kept.T + gain @ gain.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        for at, own in zip(self.live, np.split(state + increment, len(self.live)), strict=True):
            self.states[at] = own
        return spreads

    def _tangent(self, state: Array, start: datetime, end: datetime) -> Array:
        """With no model, as in one analysis of a file, an error stays as it is."""
        model = self._problem.linear_model
        return (
            as_matrix(model.linearise(Trajectory((start,), (state,)), [end])) if model else np.eye(self._size)
        )

    def _noise(self, start: datetime, end: datetime) -> Array | float:
        return (end - start) / MODEL_ERROR_TIME * self._model_error

    @functools.cached_property
    def _model_error(self) -> Array | float:
        problem = self._problem
        return _matrix(problem.model_error, problem.space) if problem.model_error else 0.0


def _matrix(covariance: FactoredCovariance, space: StateSpace) -> Array:
    root = covariance.square_root_on(space)
    return as_matrix(root @ root.T)


def _on_grid(space: StateSpace, covariance: Array) -> Array:
    if space.to_grid.shape[0] == space.size:  # Its state is its grid.
        return np.diag(covariance)
    values, vectors = np.linalg.eigh(covariance)
    variances = np.zeros(space.to_grid.shape[0])
    for value, vector in zip(values, vectors.T.copy(), strict=True):
        variances += max(value, 0) * space.to_grid.apply(vector) ** 2
    return variances
