"""The ensemble, as a step of the assimilation: its part in a hybrid B or a filter, and its update."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cycler_da.assimilation.results import AnalysedEnsemble, AnalysisResult
from cycler_da.assimilation.screening import ScreeningResult
from cycler_da.assimilation.steps.step import AssimilationStep, StepContext
from cycler_da.core.arrays import Array, Mask
from cycler_da.core.errors import InputError
from cycler_da.core.random_streams import stream
from cycler_da.core.stages import Stages
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.covariance.ensemble.hybrid import Hybrid, LocalisedEnsemble
from cycler_da.covariance.ensemble.localisation import HalfWidths
from cycler_da.covariance.ensemble.variances_of_the_day import deviation_ratios
from cycler_da.covariance.registry import error_model
from cycler_da.methods.ensemble import update
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.ensemble.options import HybridOptions
from cycler_da.methods.method import AnalysisProblem
from cycler_da.methods.options import AssimilationOptions
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.table import Observations


class EnsembleStep(AssimilationStep):
    """Computes the members' H(x), makes B a hybrid, and then analyses and inflates the members."""

    ensemble: Ensemble

    def __init__(self, context: StepContext) -> None:
        super().__init__(context)
        analysis = self.options.analysis
        if not context.ensemble:
            raise InputError(
                f"{analysis.ensemble_key}: needs members; give their files to `cycler analyse --ensemble`, "
                "or use `cycler run`, which makes them"
            )
        self._hybrid = analysis.ensemble if isinstance(analysis.ensemble, HybridOptions) else None
        # 4D-Var's increment is valid at the window's start.
        self._time = (
            self.screening.background.times[0] if analysis.method_options.needs_model else self.window.time
        )
        self._used_hofx: Array | None = None  # The members' H(x) at the assimilated observations.
        # Which observations were accepted, and the members' H(x) at each.
        self._accepted_hofx: tuple[Mask, Array] | None = None

    @staticmethod
    def applies(options: AssimilationOptions) -> bool:
        return bool(options.analysis.ensemble)

    def screened(self, screened: ScreeningResult, stages: Stages) -> None:
        """Compute the members' H(x). Passive observations are included, for the scores of spread."""
        flags, table = screened.flags, screened.observer.observations
        with stages("ensemble"):
            self.adapt(
                screened.corrected[flags.used],
                (table.value + screened.offsets - screened.background)[flags.used],
            )
            accepted = flags.accepted
            if self.ensemble.space is self.space:
                observer = screened.observer.of(np.flatnonzero(accepted))
            else:
                observer = self._observer(table[accepted])
            equivalents = update.hofx_ensemble(self.ensemble, observer)
        self._accepted_hofx = accepted, equivalents
        self._used_hofx = equivalents[:, flags.used[accepted]]

    def adapt(self, used: Observations, innovations: Array) -> None:
        """Fit the spread of a newly drawn ensemble to the innovations."""
        if self.ensemble.is_new:
            self.ensemble = update.with_fitted_spread(
                self.ensemble, self._observer(used), innovations, used.error
            )

    def deviations(self, static: Callable[[], FactoredCovariance]) -> Array | None:
        """Return the factors that move the static B's standard deviations toward the ensemble's."""
        hybrid = self._hybrid
        if not (hybrid and hybrid.variance_weight and hybrid.static):
            return None
        perturbations, geometry = self.ensemble.perturbations(self._time), self.ensemble.space.geometry
        random = stream(self.options.seed, "static variances")
        return deviation_ratios(static(), perturbations, geometry, hybrid.variance_weight, random)

    def problem(self, problem: AnalysisProblem) -> AnalysisProblem:
        """Add the ensemble and its H(x) to the problem, and make B a hybrid if one is configured."""
        equivalents = self._used_hofx
        if equivalents is None:
            equivalents = update.hofx_ensemble(self.ensemble, self._observer(problem.observer.observations))
        covariance = self._as_hybrid(problem.covariance, self._hybrid) if self._hybrid else problem.covariance
        return replace(problem, covariance=covariance, ensemble=self.ensemble, member_equivalents=equivalents)

    def result(self, result: AnalysisResult, screened: ScreeningResult, stages: Stages) -> AnalysisResult:
        """Update the members, and add them to the result."""
        assert self._accepted_hofx
        options, ensemble = self.options, self.ensemble
        accepted, equivalents = self._accepted_hofx
        space, background = ensemble.space, ensemble.at(self.window.time)

        def static(truncations: list[int | None]) -> FactoredCovariance:
            limited = [min(truncation or space.truncation, space.truncation) for truncation in truncations]
            errors = error_model(
                options.chosen_background_error, space, background.mean(axis=0), limited, options.seed
            )
            return errors.covariance(result.scales)

        with stages("ensemble"):
            ensemble_update = update.EnsembleUpdate(options.analysis, static, self._observer)
            analysis = ensemble_update(result.problem, result.analysis, stages.progress)
        members = AnalysedEnsemble(
            space, background, analysis, equivalents[:, screened.flags.accepted[accepted]]
        )
        return replace(result, members=members)

    def _as_hybrid(self, static: FactoredCovariance, options: HybridOptions) -> Hybrid:
        """Return the weighted sum of the static B and the localised ensemble covariance."""
        ensemble, space = self.ensemble, static.space
        localised = None
        if options.ensemble_weight:
            widths = HalfWidths.of(options.localisation, ensemble.space.geometry.grid)
            localised = LocalisedEnsemble(
                ensemble.space,
                len(ensemble),
                ensemble.localisable_perturbations,
                widths,
                options.ensemble_weight,
            )
            space = max(space, ensemble.space, key=lambda candidate: candidate.size)
        return Hybrid(
            static.scaled(np.sqrt(options.static)) if options.static else None, localised, space, self._time
        )

    def _observer(self, table: Observations) -> Observer:
        return observer_for(table, self.ensemble.space, self.screening.operators)
