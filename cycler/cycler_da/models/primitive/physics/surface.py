"""The surface under a column, and the air next to it."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, R_DRY
from cycler_da.models.primitive.physics.climate import SEA_ICE

SCALE_HEIGHT = R_DRY * 280 / GRAVITY  # Of air at 280 K, in m. It turns σ into height near the ground.
_LEADS = 0.03  # The share of sea ice that is open.


def open_water(land: Array, sea_temperature: Array) -> Array:
    """Return the share of a cell that has the sea's temperature. The rest is land or ice, and stores no heat.

    A coastal cell that is mostly land has no open water, since its smoothed ground may be far above the sea.
    """
    return np.clip(1 - 2 * land, 0, 1) * np.clip(sea_temperature - SEA_ICE, _LEADS, 1)
