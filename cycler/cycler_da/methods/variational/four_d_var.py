"""Strong- and weak-constraint 4D-Var, in which the tangent-linear model evolves the increment."""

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
from cycler_da.models.linear import TangentLinearModel
from cycler_da.models.model import ForecastModel
from cycler_da.models.model_error import forecast_with_model_error, linearise_with_model_error

_EPOCH = datetime(1970, 1, 1)


def four_d_var(options: AnalysisOptions) -> "FourDVar":
    """Construct strong-constraint 4D-Var, or the weak-constraint form that `model_error` asks for."""
    weak = options.method_options.model_error
    if weak is None:
        return FourDVar(options)
    return ConstantForcing(options) if weak.form == "forcing" else ErrorAtIntervals(options)


class FourDVar(Variational):
    """Strong-constraint 4D-Var: the model is perfect, and the increment is valid at the window's start."""

    uses_observation_times, four_dimensional = True, True

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        times = problem.background.times
        return _model(problem).forecast(problem.background.states[0] + increments[0], times[0], times)

    def propagator(self, problem: AnalysisProblem, guess: Trajectory, truncation: int) -> Propagator:
        inner = _linear_model(problem).at_truncation(truncation)
        return Propagator(inner.space, inner.linearise(guess, guess.times), guess.times)


class WeakConstraint(FourDVar):
    """Weak-constraint 4D-Var: a model error η is added to the state at regular times.

        x(tₖ) = M(x(tₖ₋₁)) + ηₖ

    The control vector has extra blocks, each of which gives an increment with the covariance Q. Each ηₖ is
    its prior value plus a weighted sum of these increments.
    """

    @abstractmethod
    def increment_weights(self, spans: Array) -> Array:
        """Return the weight of each Q increment in each η, as (model-error time, increment).

        `spans` holds the time since the previous η, in units of `MODEL_ERROR_TIME`.
        """

    @abstractmethod
    def prior_model_error(
        self, times: Sequence[datetime], memory: Mapping[str, Array]
    ) -> dict[datetime, Array]:
        """Return the model errors η that earlier cycles estimated, by time. The background includes them."""

    def error_times(self, times: Sequence[datetime]) -> dict[datetime, float]:
        """Return each model-error time, with the span since the last in units of `MODEL_ERROR_TIME`.

        The times are counted back from the window's end.
        """
        every = self.method_options.model_error.every
        chosen = [time for time in times[1:] if not (every and (times[-1] - time) % every)]
        return {
            late: (late - early) / MODEL_ERROR_TIME for early, late in itertools.pairwise([times[0], *chosen])
        }

    def covariances(self, problem: AnalysisProblem) -> list[FactoredCovariance]:
        assert problem.model_error
        return [problem.covariance, *[problem.model_error] * self._weights(problem).shape[1]]

    def background(
        self, model: ForecastModel, forecast: Trajectory, start: datetime, carried: CycleState
    ) -> Trajectory:
        return forecast_with_model_error(
            model, forecast.states[0], forecast.times, self._prior_at_error_times(forecast.times, carried)
        )

    def guess(self, problem: AnalysisProblem, increments: Sequence[Array]) -> Trajectory:
        start, times = problem.background.states[0] + increments[0], problem.background.times
        return forecast_with_model_error(_model(problem), start, times, self.model_error(problem, increments))

    def model_error(self, problem: AnalysisProblem, increments: Sequence[Array]) -> dict[datetime, Array]:
        """Return the model error η at each model-error time: its prior plus the analysed change."""
        prior = self._prior_at_error_times(problem.background.times, problem.carried)
        changes = self._weights(problem) @ np.reshape(increments[1:], (-1, problem.space.size))
        return {time: error + change for (time, error), change in zip(prior.items(), changes, strict=True)}

    def propagator(self, problem: AnalysisProblem, guess: Trajectory, truncation: int) -> Propagator:
        inner = _linear_model(problem).at_truncation(truncation)
        size = inner.space.size
        weights = np.pad(self._weights(problem), (1, 0))
        weights[0, 0] = 1  # The initial increment passes through unchanged.
        to_model_error = LinearOperator(
            (weights.shape[0] * size, weights.shape[1] * size),
            lambda increments: (weights @ increments.reshape(-1, size)).ravel(),
            lambda errors: (weights.T @ errors.reshape(-1, size)).ravel(),
        )
        model = linearise_with_model_error(inner, guess, list(self.error_times(guess.times)))
        return Propagator(inner.space, model @ to_model_error, guess.times)

    def _weights(self, problem: AnalysisProblem) -> Array:
        return self.increment_weights(np.array(list(self.error_times(problem.background.times).values())))

    def _prior_at_error_times(self, times: Sequence[datetime], carried: CycleState) -> dict[datetime, Array]:
        """Return the prior η at every model-error time, with zero where none was carried over.

        The model restarts at every such time, even where η = 0, so that a zero increment reproduces the
        background.
        """
        carried_errors = self.prior_model_error(times, carried.memory)
        return {time: carried_errors.get(time, np.zeros(())) for time in self.error_times(times)}


class ErrorAtIntervals(WeakConstraint):
    """Model errors that are independent in time, with a variance proportional to the time between them."""

    def increment_weights(self, spans: Array) -> Array:
        return np.diag(np.sqrt(spans))

    def prior_model_error(
        self, times: Sequence[datetime], memory: Mapping[str, Array]
    ) -> dict[datetime, Array]:
        carried_errors = dict(zip(memory.get("jump_seconds", ()), memory.get("jumps", ()), strict=True))
        seconds = {time: (time - _EPOCH).total_seconds() for time in times}
        return {time: carried_errors[key] for time, key in seconds.items() if key in carried_errors}

    def memory_for_next_cycle(
        self, problem: AnalysisProblem, increments: Sequence[Array]
    ) -> dict[str, Array]:
        """Keep the model errors for an overlapping window that will not see these observations again."""
        window = self.options.window
        model_error = self.model_error(problem, increments)
        if not (window.length and window.observations == "new" and model_error):
            return {}
        seconds = [(time - _EPOCH).total_seconds() for time in model_error]
        return {"jumps": np.array(list(model_error.values())), "jump_seconds": np.array(seconds)}


class ConstantForcing(WeakConstraint):
    """Model error as one constant forcing, whose prior is the last cycle's estimate."""

    def increment_weights(self, spans: Array) -> Array:
        return spans[:, None]

    def prior_model_error(
        self, times: Sequence[datetime], memory: Mapping[str, Array]
    ) -> dict[datetime, Array]:
        forcing = memory.get("forcing", np.zeros(()))
        return {time: span * forcing for time, span in self.error_times(times).items()}

    def background(
        self, model: ForecastModel, forecast: Trajectory, start: datetime, carried: CycleState
    ) -> Trajectory:
        """Return the forced background. The forcing before the window opens is added at the opening."""
        early_forcing = (forecast.times[0] - start) / MODEL_ERROR_TIME * carried.memory.get("forcing", 0)
        return super().background(
            model, Trajectory(forecast.times, (forecast.states[0] + early_forcing,)), start, carried
        )

    def memory_for_next_cycle(
        self, problem: AnalysisProblem, increments: Sequence[Array]
    ) -> dict[str, Array]:
        forcing = problem.carried.memory.get("forcing", 0) + increments[1]
        return {"forcing": self.method_options.model_error.memory * forcing}


def _model(problem: AnalysisProblem) -> ForecastModel:
    assert problem.model  # The config refuses 4D-Var without one.
    return problem.model


def _linear_model(problem: AnalysisProblem) -> TangentLinearModel:
    assert problem.linear_model
    return problem.linear_model
