"""The choice of static background-error model, by the options and the kind of state space."""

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
    """Build the static B: the user's own object, one from a statistics file, or the space's default.

    A statistics file that was made from innovations holds only values for the default B's options.
    `truncations` are the inner loops', where None means full resolution.
    """

    def default(**fitted: float) -> BackgroundErrorModel:
        updated = options.model_copy(update=fitted) if fitted else options
        return ERROR_MODELS[type(space)](updated, space, background, truncations, seed)

    if options.object:
        return ExternalErrors(options, space, background, seed)
    statistics = read_statistics(options.statistics) if options.statistics else {}
    if isinstance(statistics, Statistics):
        return EstimatedErrors(options, statistics, space, background, truncations, seed, default)
    return default(**statistics)
