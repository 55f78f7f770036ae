"""The ensemble's update in one window: a filter or an EDA, then recentring and inflation."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.covariance.tuning.amplitude import fit_amplitude
from cycler_da.methods.ensemble.inflation import inflated
from cycler_da.methods.ensemble.members import Ensemble, centred, map_members
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions
from cycler_da.methods.method import Analysis, AnalysisProblem, Progress, build_method
from cycler_da.methods.method_options import METHODS
from cycler_da.methods.options import AnalysisOptions, ConstraintOptions
from cycler_da.models.linear import linear_model
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)


def hofx_ensemble(ensemble: Ensemble, observer: Observer) -> Array:
    """Return H(x) of every member, as (member, observation)."""
    return np.array(map_members(ensemble.space, observer.equivalents, ensemble.members))


def with_fitted_spread(ensemble: Ensemble, observer: Observer, innovations: Array, errors: Array) -> Ensemble:
    """Scale a newly drawn ensemble so that its spread is consistent with the innovations."""
    factor = fit_amplitude(innovations, errors, hofx_ensemble(ensemble, observer).std(axis=0, ddof=1), 1.0)
    log.info("the first perturbations are scaled by %.3g to fit the innovations", factor)
    return ensemble.scaled(factor)


class EnsembleUpdate:
    """Makes the analysis ensemble, from which the members' next forecasts start.

    `static` makes the static B for a list of outer-loop truncations, and `observe` makes H for a table of
    observations. Both work in the members' space, which may be coarser than the main analysis's.
    """

    def __init__(
        self,
        options: AnalysisOptions,
        static: Callable[[list[int | None]], FactoredCovariance],
        observe: Callable[[Observations], Observer],
    ) -> None:
        assert options.ensemble
        self._options, self._static, self._observe = options, static, observe
        self._ensemble_options: EnsembleOptions = options.ensemble

    def __call__(self, problem: AnalysisProblem, analysis: Analysis, progress: Progress) -> Array:
        """Return the analysis members after recentring and inflation, as (member, size)."""
        ensemble, options = problem.ensemble, self._ensemble_options
        members = analysis.members
        assert ensemble
        space, background = ensemble.space, ensemble.at(problem.time)
        if isinstance(options, HybridOptions):
            if options.files:
                members = background
            else:
                members = self._ensemble_update(
                    _without_old_observations(problem, ensemble), ensemble, options, progress
                )
            if options.recentre:
                centre = problem.space.transfer(space).apply(analysis.trajectory.at(problem.time))
                members = centred(members) + centre
        assert members is not None
        if options.files and not options.inflation:
            return members
        return inflated(space, background, members, options, self._static([None]), problem)

    def _ensemble_update(
        self, problem: AnalysisProblem, ensemble: Ensemble, hybrid: HybridOptions, progress: Progress
    ) -> Array:
        """Analyse a hybrid's members with the method that `update` names.

        A filter updates all members at once. A variational method makes an ensemble of data assimilations
        (EDA): each member has its own analysis, with the static B and perturbed observations.
        """
        changes = {
            "method": hybrid.update,
            "outer_loops": hybrid.outer_loops,
            "constraints": ConstraintOptions(),
        }
        options = self._options.model_copy(update=changes | {"hybrid": None})
        is_filter = METHODS[hybrid.update].is_filter
        filter_keys = {"localisation": hybrid.localisation, "spacing": hybrid.spacing} if is_filter else {}
        method_options = METHODS[hybrid.update].model_validate(filter_keys)
        method = build_method(options.model_copy(update={hybrid.update: method_options}))
        observer = self._observe(problem.observer.observations)
        problem = replace(
            problem, space=ensemble.space, background=ensemble.mean, observer=observer, model_error=None
        )
        if is_filter:
            members = method.analyse(replace(problem, bias=None), progress).members
            assert members is not None
            return members
        progress("the ensemble of analyses")
        problem = replace(problem, covariance=self._static([loop.truncation for loop in hybrid.outer_loops]))
        perturbations = problem.observation_perturbations(len(ensemble))

        def analyse(member: int) -> Array:
            background = ensemble.members[member]
            if not method.uses_observation_times:
                background = Trajectory((problem.time,), (background.at(problem.time),))
            member_problem = replace(
                problem,
                background=background,
                model=ensemble.models[member],
                linear_model=linear_model(options.linear_model, ensemble.models[member], ensemble.space),
                values=problem.values + perturbations[member],
            )
            return method.analyse(member_problem, lambda _: None).trajectory.at(problem.time)

        return np.array(map_members(ensemble.space, analyse, range(len(ensemble))))


def _without_old_observations(problem: AnalysisProblem, ensemble: Ensemble) -> AnalysisProblem:
    """Drop the older observations of a long window, which the members have already assimilated."""
    if not ensemble.earlier:
        return problem
    is_old = problem.observer.observations.time < ensemble.newest_from
    return problem.of(np.flatnonzero(~is_old)) if is_old.any() else problem
