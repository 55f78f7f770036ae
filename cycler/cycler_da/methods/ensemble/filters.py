"""The ensemble Kalman filters. Each member meets an observation at that observation's own time.

With X the perturbations, Y theirs at the observations, and A = (N − 1) I + Yᵀ R⁻¹ Y, both move the mean by
X A⁻¹ Yᵀ R⁻¹ d. The perturbations become

    letkf:  X √(N − 1) A^-½        enkf:  X (I + A⁻¹ Yᵀ R⁻¹ (ε − Y))

where ε are draws from R with their mean taken out.
"""

from abc import abstractmethod

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.roots import inverse_roots
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.ensemble.localisation import HalfWidths
from cycler_da.methods.ensemble.local import EnsembleInnovations, LocalWeights
from cycler_da.methods.ensemble.members import as_states
from cycler_da.methods.ensemble.options import EnsembleOptions
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress

_USUAL_SPACING = 0.45


class Filter(AnalysisMethod):
    at_own_times, four_dimensional = True, True
    perturbs = False

    @abstractmethod
    def solve(self, products: Array) -> Array: ...

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        ensemble, equivalents, space = problem.ensemble, problem.member_equivalents, problem.space
        options = self.options.ensemble
        assert ensemble and options and equivalents is not None
        if not problem.values.size:
            return Analysis(problem.background, members=ensemble.at(problem.time))
        progress("local analyses")
        departures = problem.values - equivalents.mean(axis=0)
        weights = problem.weights(departures)
        local, states, members = self._local(problem, options, departures, weights), [], None
        for time, state in zip(problem.background.times, problem.background.states, strict=True):
            perturbations = ensemble.to_localise(time)
            states.append(state + as_states(space, local.mean(perturbations)[None])[0])
            if time == problem.time:
                members = states[-1] + as_states(space, local.perturbations(perturbations))
        trajectory, spreads = (
            Trajectory(problem.background.times, tuple(states)),
            equivalents.std(axis=0, ddof=1),
        )
        return Analysis(trajectory, weights, background_errors=spreads, members=members)

    def _local(
        self, problem: AnalysisProblem, options: EnsembleOptions, departures: Array, weights: Array
    ) -> LocalWeights:
        equivalents, whiten = problem.member_equivalents, problem.whitening(weights).apply
        assert equivalents is not None
        table, geometry, count = problem.observer.observations, problem.space.geometry, len(equivalents)
        noise = problem.random("perturbed observations").standard_normal((len(table), count * self.perturbs))
        seen = EnsembleInnovations(
            np.array(list(map(whiten, equivalents - equivalents.mean(axis=0)))).T,
            whiten(departures),
            noise - noise.sum(axis=1, keepdims=True) / count,
            table.latitude,
            table.longitude,
            np.log(problem.observer.surroundings(problem.background).pressure),
        )
        widths = HalfWidths.of(options.localisation, geometry.grid)
        spacing = _USUAL_SPACING * geometry.grid.is_geographic if options.spacing is None else options.spacing
        return LocalWeights(geometry, seen, widths, spacing, self.solve)


class Letkf(Filter):
    def solve(self, products: Array) -> Array:
        count = products.shape[-2]
        root = inverse_roots(products[..., :count] / (count - 1))
        return np.concatenate([root @ (root @ products[..., count:]) / (count - 1), root], axis=-1)


class Enkf(Filter):
    perturbs = True

    def solve(self, products: Array) -> Array:
        count = products.shape[-2]
        prior, right = (count - 1) * np.eye(count), products[..., count:].copy()
        right[..., 1:] += prior
        return np.linalg.solve(prior + products[..., :count], right)
