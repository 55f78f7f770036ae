"""The static covariance for each kind of state space."""

from collections.abc import Callable

from cycler_da.covariance.covariance import Covariance
from cycler_da.covariance.spectral import SpectralCovariance
from cycler_da.grids.spectral_space import SpectralSpace

# Each takes the options, the space, the background, the finest inner truncation and the amplitudes.
COVARIANCES: dict[type, Callable[..., Covariance]] = {SpectralSpace: SpectralCovariance}
