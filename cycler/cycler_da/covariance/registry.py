"""The static background errors for each kind of state space."""

from collections.abc import Callable, Sequence

from cycler_da.core.arrays import Array
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.core.state.small_spaces import PlaneSpace, RingSpace
from cycler_da.core.state.space import StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.covariance.covariance import BackgroundErrorModel
from cycler_da.covariance.estimated.covariance import EstimatedErrors
from cycler_da.covariance.estimated.statistics import Statistics
from cycler_da.covariance.estimated.statistics_file import read_statistics
from cycler_da.covariance.external import ExternalErrors
from cycler_da.covariance.gridded import GriddedErrors
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.small import SmallErrors
from cycler_da.covariance.spectral import SpectralErrors

# Each takes the options, the space, the background, the inner loops' truncations and a random stream's seed.
ERROR_MODELS: dict[type, Callable[..., BackgroundErrorModel]] = {
    SpectralSpace: SpectralErrors,
    GridSpace: GriddedErrors,
    RingSpace: SmallErrors,
    PlaneSpace: SmallErrors,
}


def error_model(
    options: BackgroundErrorOptions,
    space: StateSpace,
    background: Array,
    truncations: Sequence[int | None],
    seed: int,
) -> BackgroundErrorModel:
    def default(**fitted: float) -> BackgroundErrorModel:
        own = options.model_copy(update=fitted) if fitted else options
        return ERROR_MODELS[type(space)](own, space, background, truncations, seed)

    if options.object:
        return ExternalErrors(options, space, background, seed)
    found = read_statistics(options.statistics) if options.statistics else {}
    if isinstance(found, Statistics):
        return EstimatedErrors(options, found, space, background, truncations, seed, default)
    return default(**found)
