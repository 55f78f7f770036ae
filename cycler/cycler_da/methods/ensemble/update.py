"""An ensemble's part in one window: what it gives the analysis, and what then becomes of its members."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.covariance.tuning.amplitude import fit_amplitude
from cycler_da.methods.ensemble.inflation import inflated
from cycler_da.methods.ensemble.members import Ensemble, each_member
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions
from cycler_da.methods.method import Analysis, AnalysisProblem, Progress, build_method
from cycler_da.methods.options import AnalysisOptions, ConstraintOptions
from cycler_da.models.linear import linear_model
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)


def equivalents(ensemble: Ensemble, observer: Observer) -> Array:
    """(member, observation)."""
    return np.array(each_member(ensemble.space, observer.equivalents, ensemble.members))


def fitted(ensemble: Ensemble, observer: Observer, innovations: Array, errors: Array) -> Ensemble:
    """With the spread that these innovations call for."""
    factor = fit_amplitude(innovations, errors, equivalents(ensemble, observer).std(axis=0, ddof=1), 1.0)
    log.info("the first perturbations are scaled by %.3g to fit the innovations", factor)
    return ensemble.scaled(factor)


class EnsembleUpdate:
    """`static` gives B for some loops' truncations, and `observe` an observer; both on the members' space."""

    def __init__(
        self,
        options: AnalysisOptions,
        static: Callable[[list[int | None]], FactoredCovariance],
        observe: Callable[[Observations], Observer],
    ) -> None:
        assert options.ensemble
        self._options, self._static, self._observe = options, static, observe
        self._own: EnsembleOptions = options.ensemble

    def __call__(self, problem: AnalysisProblem, analysis: Analysis, progress: Progress) -> Array:
        """The members from which the next forecasts start."""
        ensemble, own, members = problem.ensemble, self._own, analysis.members
        assert ensemble
        space, before = ensemble.space, ensemble.at(problem.time)
        if isinstance(own, HybridOptions):
            members = (
                before if own.files else self._alongside(_within(problem, ensemble), ensemble, own, progress)
            )
            if own.recentre:
                centre = problem.space.transfer(space).apply(analysis.trajectory.at(problem.time))
                members = members - members.mean(axis=0) + centre
        assert members is not None
        if own.files and not own.inflation:
            return members
        return inflated(space, before, members, own, self._static([None]), problem)

    def _alongside(
        self, problem: AnalysisProblem, ensemble: Ensemble, own: HybridOptions, progress: Progress
    ) -> Array:
        changes = {"method": own.update, "outer_loops": own.outer_loops, "constraints": ConstraintOptions()}
        options = self._options.model_copy(update=changes | {"hybrid": None})
        section = own if isinstance(options.method_options, EnsembleOptions) else None
        plain = type(options.method_options)(
            **{key: getattr(section, key) for key in ("localisation", "spacing") if section}
        )
        method = build_method(options.model_copy(update={own.update: plain}))
        observer = self._observe(problem.observer.observations)
        problem = replace(
            problem, space=ensemble.space, background=ensemble.mean, observer=observer, model_error=None
        )
        if section:
            members = method.analyse(replace(problem, bias=None), progress).members
            assert members is not None
            return members
        progress("the ensemble of analyses")
        problem = replace(problem, covariance=self._static([loop.truncation for loop in own.outer_loops]))
        noise = problem.perturbed_errors(len(ensemble))

        def analyse(member: int) -> Array:
            background = ensemble.members[member]
            if not method.at_own_times:
                background = Trajectory((problem.time,), (background.at(problem.time),))
            changed = replace(
                problem,
                background=background,
                model=ensemble.models[member],
                linear_model=linear_model(options.linear_model, ensemble.models[member], ensemble.space),
                values=problem.values + noise[member],
            )
            return method.analyse(changed, lambda _: None).trajectory.at(problem.time)

        return np.array(each_member(ensemble.space, analyse, range(len(ensemble))))


def _within(problem: AnalysisProblem, ensemble: Ensemble) -> AnalysisProblem:
    """Without the older observations of a long window, which the members have already assimilated."""
    if not (ensemble.earlier and (is_old := problem.observer.observations.time < ensemble.newest_from).any()):
        return problem
    return problem.of(np.flatnonzero(~is_old))
