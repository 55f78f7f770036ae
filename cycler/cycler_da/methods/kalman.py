"""The Kalman filter and extended Kalman filter, which evolve the full error covariance P.

    forecast:  P = M P Mᵀ + Q
    analysis:  K = P Hᵀ (H P Hᵀ + R)⁻¹        P = (I − K H) P (I − K H)ᵀ + K R Kᵀ

The update of P is in Joseph's form, which stays symmetric and positive under rounding. The filter steps from
slot to slot, and carries P from cycle to cycle. Its state is augmented: besides the current slot, it holds
the previous slot while an observation lies between the two. It also keeps the slot of the analysis time, so
that later observations still improve the analysis, as in a fixed-point smoother.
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

_OBSERVATIONS_PER_BATCH = 1000


class Kalman(AnalysisMethod):
    """The Kalman filter, with M and H linearised about the background."""

    uses_observation_times, four_dimensional = True, True
    relinearises = False

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        times, table = problem.background.times, problem.observer.observations
        progress("the covariance")
        estimate = _AugmentedState(problem, self.relinearises, self.method_options.inflation)
        analysis_slot = times.index(problem.time)
        weights = problem.weights(problem.departures(problem.background))
        slot_seconds, observation_seconds = (
            seconds_after(times[0], times),
            seconds_after(times[0], table.time),
        )
        slot_of = np.minimum(np.searchsorted(slot_seconds, observation_seconds), len(times) - 1)
        background_errors = np.zeros(len(table))
        prior_covariance = estimate.covariance
        for slot in range(len(times)):
            progress(f"slot {slot + 1} of {len(times)}")
            rows = np.flatnonzero(slot_of == slot)
            if slot:
                estimate.advance()
            is_between = bool(slot) and bool(np.any(observation_seconds[rows] < slot_seconds[slot]))
            estimate.keep({analysis_slot, slot, slot - is_between})
            if slot == analysis_slot:
                prior_covariance = estimate.block(analysis_slot)
            if rows.size:
                background_errors[rows] = estimate.update(rows, weights[rows], 1 + is_between)
        trajectory = Trajectory(times, tuple(estimate.states))
        if not np.isfinite(estimate.covariance).all():
            raise BlowUpError("the filter's covariance overflowed; lower its `inflation`, or observe more")
        return Analysis(
            trajectory,
            weights,
            carried=CycleState(
                Trajectory(times[-1:], trajectory.states[-1:]), {"covariance": estimate.block(len(times) - 1)}
            ),
            variances=lambda: Variances(
                *(_on_grid(problem.space, p) for p in (prior_covariance, estimate.block(analysis_slot)))
            ),
            background_errors=background_errors,
        )


class ExtendedKalman(Kalman):
    """The extended Kalman filter (EKF), with M and H linearised about its latest estimate."""

    relinearises = True


class _AugmentedState:
    """Holds the filter's state at each slot so far, and the joint error covariance of the `live` slots."""

    def __init__(self, problem: AnalysisProblem, relinearises: bool, inflation: float) -> None:
        self._problem, self._relinearises, self._size = problem, relinearises, problem.space.size
        self.states, self.live = [problem.background.states[0]], [0]
        handover, memory = problem.carried
        if handover and "covariance" in memory:
            self.covariance = inflation * memory["covariance"]
            start, opening = handover.times[0], problem.background.times[0]
            if opening > start:  # The windows have a gap between them.
                model = self._tangent(handover.states[0], start, opening)
                self.covariance = model @ self.covariance @ model.T + self._noise(start, opening)
        else:
            self.covariance = _matrix(problem.covariance, problem.space)

    def block(self, slot: int) -> Array:
        """Return the error covariance of one live slot."""
        start = self.live.index(slot) * self._size
        block = slice(start, start + self._size)
        return self.covariance[block, block]

    def keep(self, slots: set[int]) -> None:
        """Drop every slot but these from the joint covariance."""
        kept = np.repeat([slot in slots for slot in self.live], self._size)
        self.covariance = self.covariance[kept][:, kept]
        self.live = [slot for slot in self.live if slot in slots]

    def advance(self) -> None:
        """Make the forecast step: append the next slot's state, and its covariance M P Mᵀ + Q."""
        problem, slot, size = self._problem, self.live[-1], self._size
        start, end = problem.background.times[slot : slot + 2]
        before, after = problem.background.states[slot : slot + 2]
        if self._relinearises and problem.model:
            before = self.states[slot]
            after = problem.model.forecast(before, start, [end]).states[0]
        model = self._tangent(before, start, end)
        self.states.append(after + model @ (self.states[slot] - before))
        cross = model @ self.covariance[-size:]
        forecast_covariance = cross[:, -size:] @ model.T + self._noise(start, end)
        self.covariance = np.vstack(
            [np.hstack([self.covariance, cross.T]), np.hstack([cross, forecast_covariance])]
        )
        self.live.append(slot + 1)

    def update(self, rows: Indices, weights: Array, span: int) -> Array:
        """Make the analysis step with the observations at `rows`, and return their σb.

        The observations depend on the last `span` live slots. `weights` are their VarQC weights.
        """
        problem, slots = self._problem, self.live[-span:]
        observer = problem.observer if rows.size == problem.values.size else problem.observer.of(rows)
        reference_states = self.states if self._relinearises else problem.background.states
        reference = Trajectory(
            tuple(problem.background.times[slot] for slot in slots),
            tuple(reference_states[slot] for slot in slots),
        )
        observe = as_matrix(observer.linearise(reference, problem.space, reference.times))
        observe = np.hstack([np.zeros((rows.size, len(self.covariance) - observe.shape[1])), observe])
        background_errors = np.sqrt(np.maximum(np.sum(observe @ self.covariance * observe, axis=1), 0))
        state = np.concatenate([self.states[slot] for slot in self.live])
        departures = problem.values[rows] - observer.equivalents(reference)
        departures -= observe @ (state - np.concatenate([reference_states[slot] for slot in self.live]))
        # After whitening by R^-½ the errors are independent, so batches can be assimilated in turn.
        whitened = (np.sqrt(weights) / problem.errors[rows])[:, None] * np.column_stack([observe, departures])
        if problem.correlations is not None:
            whitened = inverse_root(problem.correlations[rows][:, rows]) @ whitened
        increment = np.zeros_like(state)
        for batch in split(rows.size, _OBSERVATIONS_PER_BATCH):
            h, d = whitened[batch, :-1], whitened[batch, -1]
            hp = h @ self.covariance
            gain = np.linalg.solve(hp @ h.T + np.eye(len(h)), hp).T
            increment += gain @ (d - h @ increment)
            i_minus_kh = np.eye(state.size) - gain @ h
            self.covariance = i_minus_kh @ self.covariance @ i_minus_kh.T + gain @ gain.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        for slot, slot_state in zip(self.live, np.split(state + increment, len(self.live)), strict=True):
            self.states[slot] = slot_state
        return background_errors

    def _tangent(self, state: Array, start: datetime, end: datetime) -> Array:
        """Return M as a matrix. With no model, as in a single analysis of a file, M is the identity."""
        model = self._problem.linear_model
        return (
            as_matrix(model.linearise(Trajectory((start,), (state,)), [end])) if model else np.eye(self._size)
        )

    def _noise(self, start: datetime, end: datetime) -> Array | float:
        """Return the model-error covariance Q that accumulates from `start` to `end`."""
        return (end - start) / MODEL_ERROR_TIME * self._model_error

    @functools.cached_property
    def _model_error(self) -> Array | float:
        problem = self._problem
        return _matrix(problem.model_error, problem.space) if problem.model_error else 0.0


def _matrix(covariance: FactoredCovariance, space: StateSpace) -> Array:
    """Form the covariance U Uᵀ as a dense matrix on `space`."""
    root = covariance.square_root_on(space)
    return as_matrix(root @ root.T)


def _on_grid(space: StateSpace, covariance: Array) -> Array:
    """Return the variance of each gridded value, from a covariance matrix of the state."""
    if space.to_grid.shape[0] == space.size:  # The state is already gridded.
        return np.diag(covariance)
    values, vectors = np.linalg.eigh(covariance)
    variances = np.zeros(space.to_grid.shape[0])
    for value, vector in zip(values, vectors.T.copy(), strict=True):
        variances += max(value, 0) * space.to_grid.apply(vector) ** 2
    return variances
