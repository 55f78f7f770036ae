"""Successive corrections, after Cressman and Barnes. Each pass adds to a grid point

    Σ w d / (Σ w + ε²)

where d are the departures from the previous pass's analysis, w their weights within the radius of influence
R, and ε² the background's weight.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.methods.classical.field_by_field import (
    FieldByField,
    GridPoints,
    SiteInnovations,
    cressman_weights,
)

_PAIRS_PER_CHUNK = 150_000


class Cressman(FieldByField):
    """Successive corrections with the weights (R² − r²) / (R² + r²)."""

    default_radii: tuple[float, ...] = (3.0, 2.0, 1.2)
    weights = staticmethod(cressman_weights)

    def spread(self, sites: SiteInnovations, points: GridPoints, radius: float) -> Array:
        neighbours = points.metric.neighbours(sites.positions, radius)
        sums = np.concatenate([sites.weights[..., None], sites.totals], axis=-1)

        def correct(part: slice) -> Array:
            near = neighbours(points.positions[part])
            near.data = self.weights(near.data, radius)
            weighted_sums = (near @ sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:])
            total = weighted_sums[..., :1] + self.background_weight
            return weighted_sums[..., 1:] / np.where(total > 0, total, 1)

        sample = points.positions[:: max(1, len(points.positions) // 100) | 1]
        pairs_per_point = neighbours(sample).nnz / len(sample) + sums[0].size
        return np.concatenate(
            map_chunks(correct, split(len(points.positions), int(_PAIRS_PER_CHUNK / pairs_per_point)))
        )


class Barnes(Cressman):
    """Successive corrections with the Gaussian weights exp(−4 r² / R²)."""

    default_radii = (4.0, 2.0)

    @staticmethod
    def weights(distance: Array, radius: float) -> Array:
        return np.exp(-4 * (distance / radius) ** 2)
