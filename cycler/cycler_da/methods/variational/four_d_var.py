"""4D-Var, in which the model carries the increment: exactly, or with errors that are found too."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.methods.method import MODEL_ERROR_TIME, AnalysisProblem, CycleState, Propagator
from cycler_da.methods.options import AnalysisOptions
from cycler_da.methods.variational.outer_loop import Variational
from cycler_da.models.jumps import forecast_with_jumps, linearise_with_jumps
from cycler_da.models.linear import TangentLinearModel
from cycler_da.models.model import ForecastModel

_EPOCH = datetime(1970, 1, 1)


def four_d_var(options: AnalysisOptions) -> "FourDVar":
    weak = options.method_options.model_error
    return (FourDVar if weak is None else ConstantForcing if weak.form == "forcing" else ErrorAtIntervals)(
        options
    )


class FourDVar(Variational):
    """The increment is valid at the window's start."""

    at_own_times, four_dimensional = True, True

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        times = problem.background.times
        return _model(problem).forecast(problem.background.states[0] + increments[0], times[0], times)

    def propagator(self, problem: AnalysisProblem, guess: Trajectory, truncation: int) -> Propagator:
        inner = _linear_model(problem).at_truncation(truncation)
        return Propagator(inner.space, inner.linearise(guess, guess.times), guess.times)


class WeakConstraint(FourDVar):
    """The state jumps at regular times, by a sum of further increments that each have the covariance Q."""

    @abstractmethod
    def shares(self, spans: Array) -> Array:
        """(jump, increment). `spans` are the times since the jump before, over that which Q stands for."""

    @abstractmethod
    def prior(self, times: Sequence[datetime], memory: Mapping[str, Array]) -> dict[datetime, Array]:
        """The jumps that the background has."""

    def stops(self, times: Sequence[datetime]) -> dict[datetime, float]:
        """The time of each jump, with its span. They are counted back from the window's end."""
        every = self.options.method_options.model_error.every
        chosen = [time for time in times[1:] if not (every and (times[-1] - time) % every)]
        return {
            late: (late - early) / MODEL_ERROR_TIME for early, late in itertools.pairwise([times[0], *chosen])
        }

    def covariances(self, problem: AnalysisProblem) -> list[FactoredCovariance]:
        assert problem.model_error
        return [problem.covariance, *[problem.model_error] * self._shares(problem).shape[1]]

    def background(
        self, model: ForecastModel, plain: Trajectory, start: datetime, carried: CycleState
    ) -> Trajectory:
        return forecast_with_jumps(model, plain.states[0], plain.times, self._prior(plain.times, carried))

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        start, times = problem.background.states[0] + increments[0], problem.background.times
        return forecast_with_jumps(_model(problem), start, times, self.jumps(problem, increments))

    def jumps(self, problem: AnalysisProblem, increments: Sequence[Array]) -> dict[datetime, Array]:
        prior = self._prior(problem.background.times, problem.carried)
        changes = self._shares(problem) @ np.reshape(increments[1:], (-1, problem.space.size))
        return {time: jump + change for (time, jump), change in zip(prior.items(), changes, strict=True)}

    def propagator(self, problem: AnalysisProblem, guess: Trajectory, truncation: int) -> Propagator:
        inner = _linear_model(problem).at_truncation(truncation)
        shares, size = np.pad(self._shares(problem), (1, 0)), inner.space.size
        shares[0, 0] = 1
        to_jumps = LinearOperator(
            (shares.shape[0] * size, shares.shape[1] * size),
            lambda increments: (shares @ increments.reshape(-1, size)).ravel(),
            lambda jumps: (shares.T @ jumps.reshape(-1, size)).ravel(),
        )
        model = linearise_with_jumps(inner, guess, list(self.stops(guess.times)))
        return Propagator(inner.space, model @ to_jumps, guess.times)

    def _shares(self, problem: AnalysisProblem) -> Array:
        return self.shares(np.array(list(self.stops(problem.background.times).values())))

    def _prior(self, times: Sequence[datetime], carried: CycleState) -> dict[datetime, Array]:
        """Even a jump of nothing stops the model, so that no increment gives the background itself."""
        known = self.prior(times, carried.memory)
        return {time: known.get(time, np.zeros(())) for time in self.stops(times)}


class ErrorAtIntervals(WeakConstraint):
    """Independent errors, whose variance grows with the time between them."""

    def shares(self, spans: Array) -> Array:
        return np.diag(np.sqrt(spans))

    def prior(self, times: Sequence[datetime], memory: Mapping[str, Array]) -> dict[datetime, Array]:
        known = dict(zip(memory.get("jump_seconds", ()), memory.get("jumps", ()), strict=True))
        return {
            time: known[seconds] for time in times if (seconds := (time - _EPOCH).total_seconds()) in known
        }

    def remember(self, problem: AnalysisProblem, increments: Sequence[Array]) -> dict[str, Array]:
        """An overlapping window needs them, unless it finds them again from the same observations."""
        window, jumps = self.options.window, self.jumps(problem, increments)
        if not (window.length and window.observations == "new" and jumps):
            return {}
        seconds = [(time - _EPOCH).total_seconds() for time in jumps]
        return {"jumps": np.array(list(jumps.values())), "jump_seconds": np.array(seconds)}


class ConstantForcing(WeakConstraint):
    """One error, at a constant rate, which starts from the last cycle's."""

    def shares(self, spans: Array) -> Array:
        return spans[:, None]

    def prior(self, times: Sequence[datetime], memory: Mapping[str, Array]) -> dict[datetime, Array]:
        forcing = memory.get("forcing", np.zeros(()))
        return {time: span * forcing for time, span in self.stops(times).items()}

    def background(
        self, model: ForecastModel, plain: Trajectory, start: datetime, carried: CycleState
    ) -> Trajectory:
        """What it would have added before the window opens goes in at the opening."""
        early = (plain.times[0] - start) / MODEL_ERROR_TIME * carried.memory.get("forcing", 0)
        return super().background(model, Trajectory(plain.times, (plain.states[0] + early,)), start, carried)

    def remember(self, problem: AnalysisProblem, increments: Sequence[Array]) -> dict[str, Array]:
        forcing = problem.carried.memory.get("forcing", 0) + increments[1]
        return {"forcing": self.options.method_options.model_error.memory * forcing}


def _model(problem: AnalysisProblem) -> ForecastModel:
    assert problem.model  # The config refuses 4D-Var without one.
    return problem.model


def _linear_model(problem: AnalysisProblem) -> TangentLinearModel:
    assert problem.linear_model
    return problem.linear_model
