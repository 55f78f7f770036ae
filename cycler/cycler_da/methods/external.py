"""Runs a user's own analysis method, and defines the `Problem` that the user's code receives."""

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
from cycler_da.methods.ensemble.members import transform_members
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress, add_increment
from cycler_da.methods.options import AnalysisOptions


class Problem:
    """Presents one window to a user's `Method`.

    States are flat vectors of gridded values, ordered as in `layout`. The p observations have passed quality
    control and thinning, and their bias is removed. `values` is y, `errors` is σo, and `innovations` is y −
    H(xb). The arrays are copies, which the method may change.
    """

    def __init__(self, problem: AnalysisProblem, localisation: LocalisationOptions) -> None:
        self._problem = problem
        space, table = problem.space, problem.observer.observations
        self._half_widths = HalfWidths.of(localisation, space.geometry.grid)
        self.time, self.layout = problem.time, StateLayout(space.geometry)
        self.background: Array = space.to_grid.apply(problem.background.at(problem.time)).copy()
        self.values: Array = problem.values.copy()
        self.errors: Array = problem.errors.copy()
        self.innovations: Array = problem.departures(problem.background)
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
        """U, the square root of the static background-error covariance B = U Uᵀ."""
        space = self._problem.space
        return space.to_grid @ self._problem.covariance.square_root_on(space)

    @functools.cached_property
    def members(self) -> Array:
        """The background ensemble at the analysis time, as (member, layout.size)."""
        if not (ensemble := self._problem.ensemble):
            raise _no_ensemble()
        return transform_members(ensemble.space.to_grid, ensemble.at(self.time)).copy()

    @functools.cached_property
    def member_equivalents(self) -> Array:
        """H(x) of each member at each observation's time, as (member, p)."""
        if (equivalents := self._problem.member_equivalents) is None:
            raise _no_ensemble()
        return equivalents.copy()

    def localisation(self, index: int) -> tuple[Array, Array]:
        """Return the Gaspari-Cohn localisation weights of the observation at `index`.

        The first array has a weight for each value of a state, and the second for each observation.
        """
        layout = self.layout
        place = self.latitude[index], self.longitude[index]
        horizontal, vertical = self._half_widths
        row_levels, observation_levels = self._log_pressures
        to_points, to_observations = (
            gaspari_cohn(layout.distances(places.latitude, places.longitude, place) / horizontal)
            for places in (layout, self)
        )
        to_rows, to_levels = (
            gaspari_cohn((levels - observation_levels[index]) / vertical)
            for levels in (row_levels, observation_levels)
        )
        return np.outer(to_rows, to_points).ravel(), to_levels * to_observations

    @functools.cached_property
    def _log_pressures(self) -> tuple[Array, Array]:
        """ln p of each row of the state, and of each observation. A small model has zeros."""
        geometry = self._problem.space.geometry
        if not geometry.grid.is_geographic:
            return np.zeros(geometry.row_count), np.zeros(self.values.size)
        return heights(geometry), self._problem.log_pressures()


def _no_ensemble() -> InputError:
    return InputError(
        "analysis.external.ensemble: is missing, and the method asks for members; add it, as in {members: 20}"
    )


class ExternalMethod(AnalysisMethod):
    """Calls the user's `analyse`, which returns the analysis or, with an ensemble, the analysis members."""

    uses_observation_times = True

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
        prior = ensemble.at(problem.time) if ensemble else problem.background.at(problem.time)[None]
        if not problem.values.size:
            return Analysis(problem.background, members=prior if ensemble else None)
        gridded = transform_members(space.to_grid, prior)
        shape = gridded.shape if ensemble else gridded.shape[1:]
        with calling(self._plugin):
            view = Problem(problem, options.localisation if options else LocalisationOptions())
            result = np.asarray(self._method.analyse(view), float)
            if result.shape != shape:
                raise ValueError(f"it returned the shape {result.shape}, where {shape} is needed")
        if not np.isfinite(result).all():
            raise BlowUpError(f"{self._plugin.object}: returned values that are not finite; mend it")
        increments = transform_members(space.to_state, result - gridded)
        trajectory = add_increment(problem.background, increments.mean(axis=0))
        if problem.member_equivalents is None:
            return Analysis(trajectory)
        spreads = problem.member_equivalents.std(axis=0, ddof=1)
        return Analysis(trajectory, background_errors=spreads, members=prior + increments)
