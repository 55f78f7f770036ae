"""A synthetic network that copies the places and times of real observations."""

import numpy as np

from cycler_da.config.networks import LikeFilesOptions
from cycler_da.core.compute.groups import group_numbers
from cycler_da.observations.operators.observer import can_be_placed
from cycler_da.observations.table import Observations
from cycler_da.osse.networks.draw import Draw, measure, on_levels


def files(draw: Draw[LikeFilesOptions]) -> Observations:
    """Copy the reports in real files, taking a repeated report once.

    The real errors are kept, and the real values are replaced later.
    """
    assert draw.real is not None
    options, real = draw.options, draw.real[can_be_placed(draw.real)]
    if options.variables:
        spots = real[_first_of_each(real.time, real.type.codes, real.site)]
        reports = {
            name: getattr(spots, name) for name in ("time", "type", "station", "latitude", "longitude")
        }
        return measure(reports, on_levels(options.variables, options.levels_hpa))
    real = real[np.isfinite(real.value) & (real.column("flagged") != 1)]
    return real[_first_of_each(real.report, real.variable.codes)]


def _first_of_each(*keys: np.ndarray) -> np.ndarray:
    """Return the first row of each group of equal keys, in order."""
    return np.sort(np.unique(group_numbers(*keys), return_index=True)[1])
