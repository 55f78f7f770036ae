"""The ensemble Kalman filters: the LETKF, and the stochastic EnKF with perturbed observations.

Let X be the N background perturbations, Y their values in observation space at each observation's time, d the
innovations of the ensemble mean, and A = (N − 1) I + Yᵀ R⁻¹ Y. Both filters add X A⁻¹ Yᵀ R⁻¹ d to the mean.
The analysis perturbations are

    letkf:  X √(N − 1) A^-½        enkf:  X (I + A⁻¹ Yᵀ R⁻¹ (ε − Y))

where ε are draws from N(0, R) with their mean removed.
"""

from abc import abstractmethod

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.roots import inverse_roots
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.ensemble.localisation import HalfWidths
from cycler_da.methods.ensemble.local import EnsembleInnovations, LocalWeights
from cycler_da.methods.ensemble.members import as_states, centred
from cycler_da.methods.ensemble.options import EnsembleOptions
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress

_DEFAULT_SPACING = 0.45  # Between the analysed columns, in localisation half-widths.


class EnsembleFilter(AnalysisMethod):
    """Makes local analyses in ensemble space. A subclass solves for the weights of the members."""

    uses_observation_times, four_dimensional = True, True
    perturbs_observations = False

    @abstractmethod
    def solve(self, products: Array) -> Array:
        """Solve a batch of local analyses for their weights, as (..., N, 1 + N).

        `products` holds Yᵀ R⁻¹ [Y, d], followed by Yᵀ R⁻¹ ε if the observations are perturbed. The first
        column of the result updates the mean, and the other columns give the analysis perturbations.
        """

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        ensemble, equivalents, space = problem.ensemble, problem.member_equivalents, problem.space
        options = self.options.ensemble
        assert ensemble and options and equivalents is not None
        if not problem.values.size:
            return Analysis(problem.background, members=ensemble.at(problem.time))
        progress("local analyses")
        departures = problem.values - equivalents.mean(axis=0)
        weights = problem.weights(departures)
        local = self._local_weights(problem, options, departures, weights)
        states, members = [], None
        for time, state in zip(problem.background.times, problem.background.states, strict=True):
            perturbations = ensemble.localisable_perturbations(time)
            states.append(state + as_states(space, local.mean(perturbations)[None])[0])
            if time == problem.time:
                members = states[-1] + as_states(space, local.perturbations(perturbations))
        trajectory = Trajectory(problem.background.times, tuple(states))
        spreads = equivalents.std(axis=0, ddof=1)
        return Analysis(trajectory, weights, background_errors=spreads, members=members)

    def _local_weights(
        self, problem: AnalysisProblem, options: EnsembleOptions, departures: Array, weights: Array
    ) -> LocalWeights:
        """Whiten the ensemble in observation space by R^-½, and solve every local analysis."""
        equivalents = problem.member_equivalents
        assert equivalents is not None
        whiten = problem.whitening(weights).apply
        table, geometry = problem.observer.observations, problem.space.geometry
        count = len(equivalents)
        noise = problem.random("perturbed observations").standard_normal(
            (len(table), count * self.perturbs_observations)
        )
        hofx_ensemble = EnsembleInnovations(
            np.array(list(map(whiten, centred(equivalents)))).T,
            whiten(departures),
            noise - noise.sum(axis=1, keepdims=True) / count,
            table.latitude,
            table.longitude,
            problem.log_pressures(),
        )
        widths = HalfWidths.of(options.localisation, geometry.grid)
        spacing = (
            _DEFAULT_SPACING * geometry.grid.is_geographic if options.spacing is None else options.spacing
        )
        return LocalWeights(geometry, hofx_ensemble, widths, spacing, self.solve)


class Letkf(EnsembleFilter):
    """The local ensemble transform Kalman filter (LETKF), with the symmetric square root."""

    def solve(self, products: Array) -> Array:
        count = products.shape[-2]
        root = inverse_roots(products[..., :count] / (count - 1))
        return np.concatenate([root @ (root @ products[..., count:]) / (count - 1), root], axis=-1)


class Enkf(EnsembleFilter):
    """The stochastic ensemble Kalman filter (EnKF), in which each member has perturbed observations."""

    perturbs_observations = True

    def solve(self, products: Array) -> Array:
        count = products.shape[-2]
        prior = (count - 1) * np.eye(count)
        right = products[..., count:].copy()
        right[..., 1:] += prior
        return np.linalg.solve(prior + products[..., :count], right)
