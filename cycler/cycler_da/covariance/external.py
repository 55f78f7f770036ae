"""A user's own background-error covariance, from outside the package."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import diagonal
from cycler_da.core.state.layout import StateLayout
from cycler_da.core.state.space import StateSpace
from cycler_da.core.variables import HUMIDITIES
from cycler_da.covariance.covariance import (
    BackgroundErrorModel,
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.transforms import with_relative_humidity
from cycler_da.covariance.tuning.amplitude import amplitudes_of, fit_to_sample
from cycler_da.io.system.plugins import PluginOptions, calling, load_plugin
from cycler_da.io.user_operators import checked_operator


class ExternalErrors(BackgroundErrorModel):
    """A `BackgroundErrorModel` made from a user's square root U.

    The balance and the correlations are the user's. The standard deviations are the user's, times
    `Amplitudes` that are fitted to the innovations.
    """

    def __init__(
        self, options: BackgroundErrorOptions, space: StateSpace, background: Array, seed: int
    ) -> None:
        self._options, self._space, self._background, self._seed = options, space, background, seed
        plugin = PluginOptions.model_construct(object=options.object or "", arguments=options.arguments)
        layout = StateLayout(space.geometry)
        covariance = load_plugin(plugin, "cycler.covariances")
        with calling(plugin):
            root = covariance.square_root(layout, space.to_grid.apply(background).copy())
        self._root = checked_operator(root, plugin, (layout.size, None))

    def covariance(self, hyperparameters: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        space = self._space
        amplitudes = amplitudes_of(hyperparameters, self._options.scale)
        grid, factors = space.geometry.grid, np.empty(self._root.shape[0])
        by_latitude = amplitudes.at(grid.coordinates[0].ravel() * grid.is_geographic)
        for name, field in space.geometry.split(factors).items():
            field[:] = amplitudes.humidity if name in HUMIDITIES else by_latitude
        covariance = FactoredCovariance(space, space.to_state @ diagonal(factors) @ self._root)
        if transformed and "specific_humidity" in self._options.transforms:
            return with_relative_humidity(covariance, space, self._background)
        return covariance

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        space = self._space
        sigma_b = FactoredCovariance(space, space.to_state @ self._root).at_observations(sample, self._seed)
        sample = sample._replace(latitude=sample.latitude * space.geometry.grid.is_geographic)
        return fit_to_sample(sample, sigma_b, self._options.scale, previous)
