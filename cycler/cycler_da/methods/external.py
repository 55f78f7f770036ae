"""A user's own analysis method, from outside the package, and the view of a window that it is given."""

import functools

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import BlowUpError, InputError
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.layout import StateLayout
from cycler_da.core.state.rows import heights
from cycler_da.covariance.ensemble.localisation import HalfWidths, gaspari_cohn
from cycler_da.covariance.options import LocalisationOptions
from cycler_da.io.system.plugins import PluginOptions, calling, load_plugin
from cycler_da.methods.ensemble.members import each_through
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress, shifted
from cycler_da.methods.options import AnalysisOptions


class Problem:
    """One window, as a user's `Method` sees it. States are flat vectors of gridded values, as in `layout`.

    The p observations have passed quality control and thinning, and have their bias taken out. The arrays
    are the method's own copies.
    """

    def __init__(self, problem: AnalysisProblem, localisation: LocalisationOptions) -> None:
        self._problem, space, table = problem, problem.space, problem.observer.observations
        self._half_widths = HalfWidths.of(localisation, space.geometry.grid)
        self.time, self.layout = problem.time, StateLayout(space.geometry)
        self.background: Array = space.to_grid.apply(problem.background.at(problem.time)).copy()
        self.values: Array = problem.values.copy()
        self.errors: Array = problem.errors.copy()
        self.innovations: Array = problem.values - problem.observer.equivalents(problem.background)
        self.latitude, self.longitude = table.latitude.copy(), table.longitude.copy()
        self.random: np.random.Generator = problem.random("external method")

    @functools.cached_property
    def observation_operator(self) -> LinearOperator:
        """H, linearised about the background: from an increment to the change in each observation."""
        problem = self._problem
        return (
            problem.observer.linearise(problem.background, problem.space, [self.time])
            @ problem.space.to_state
        )

    @functools.cached_property
    def covariance_root(self) -> LinearOperator:
        """U, where the static B is U Uᵀ."""
        space = self._problem.space
        return space.to_grid @ self._problem.covariance.square_root_on(space)

    @functools.cached_property
    def members(self) -> Array:
        """The background ensemble at the analysis time, as (member, layout.size)."""
        if not (ensemble := self._problem.ensemble):
            raise _no_ensemble()
        return each_through(ensemble.space.to_grid, ensemble.at(self.time)).copy()

    @functools.cached_property
    def member_equivalents(self) -> Array:
        """H of each member at each observation's own time, as (member, p)."""
        if (equivalents := self._problem.member_equivalents) is None:
            raise _no_ensemble()
        return equivalents.copy()

    def localisation(self, index: int) -> tuple[Array, Array]:
        """Gaspari and Cohn's weights from one observation to each value of a state, and to each
        observation.
        """
        place, layout = (self.latitude[index], self.longitude[index]), self.layout
        horizontal, vertical = self._half_widths
        of_rows, of_observations = self._log_pressures
        to_points, to_observations = (
            gaspari_cohn(layout.distances(places.latitude, places.longitude, place) / horizontal)
            for places in (layout, self)
        )
        to_rows, to_levels = (
            gaspari_cohn((levels - of_observations[index]) / vertical)
            for levels in (of_rows, of_observations)
        )
        return np.outer(to_rows, to_points).ravel(), to_levels * to_observations

    @functools.cached_property
    def _log_pressures(self) -> tuple[Array, Array]:
        problem, geometry = self._problem, self._problem.space.geometry
        if not geometry.grid.is_geographic:
            return np.zeros(geometry.row_count), np.zeros(self.values.size)
        return heights(geometry), np.log(problem.observer.surroundings(problem.background).pressure)


def _no_ensemble() -> InputError:
    return InputError(
        "analysis.external.ensemble: is missing, and the method asks for members; add it, as in {members: 20}"
    )


class ExternalMethod(AnalysisMethod):
    """Calls the user's `analyse`, which returns the analysis, or with an ensemble its analysed members."""

    at_own_times = True

    def __init__(self, options: AnalysisOptions) -> None:
        super().__init__(options)
        self.four_dimensional = bool(options.ensemble)
        self._plugin = PluginOptions.model_construct(
            object=options.method, arguments=options.external.arguments
        )
        self._method = load_plugin(self._plugin, "cycler.methods")
        if not callable(getattr(self._method, "analyse", None)):
            raise InputError(f"{options.method}: is no method; give it a function `analyse(self, problem)`")

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        ensemble, space, options = problem.ensemble, problem.space, self.options.ensemble
        before = ensemble.at(problem.time) if ensemble else problem.background.at(problem.time)[None]
        if not problem.values.size:
            return Analysis(problem.background, members=before if ensemble else None)
        gridded = each_through(space.to_grid, before)
        shape = gridded.shape if ensemble else gridded.shape[1:]
        with calling(self._plugin):
            view = Problem(problem, options.localisation if options else LocalisationOptions())
            if (result := np.asarray(self._method.analyse(view), float)).shape != shape:
                raise ValueError(f"it returned the shape {result.shape}, where {shape} is needed")
        if not np.isfinite(result).all():
            raise BlowUpError(f"{self._plugin.object}: returned values that are not finite; mend it")
        increments = each_through(space.to_state, result - gridded)
        trajectory = shifted(problem.background, increments.mean(axis=0))
        if problem.member_equivalents is None:
            return Analysis(trajectory)
        spreads = problem.member_equivalents.std(axis=0, ddof=1)
        return Analysis(trajectory, background_errors=spreads, members=before + increments)
