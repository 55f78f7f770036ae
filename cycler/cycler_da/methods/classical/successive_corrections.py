"""Cressman's and Barnes's successive corrections. Each pass adds to a grid point

    Σ w d / (Σ w + ε²)

over the departures d from the last pass that lie within its radius R, where ε² is the background's weight.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.methods.classical.field_by_field import FieldByField, Points, Sites, cressman_weights

_PAIRS_PER_CHUNK = 150_000


class Cressman(FieldByField):
    usual_radii: tuple[float, ...] = (3.0, 2.0, 1.2)
    weights = staticmethod(cressman_weights)

    def spread(self, sites: Sites, points: Points, radius: float) -> Array:
        neighbours = points.metric.neighbours(sites.positions, radius)
        sums = np.concatenate([sites.weights[..., None], sites.totals], axis=-1)

        def correct(part: slice) -> Array:
            near = neighbours(points.positions[part])
            near.data = self.weights(near.data, radius)
            found = (near @ sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:])
            total = found[..., :1] + self.background_weight
            return found[..., 1:] / np.where(total > 0, total, 1)

        sample = points.positions[:: max(1, len(points.positions) // 100) | 1]
        each = neighbours(sample).nnz / len(sample) + sums[0].size
        return np.concatenate(map_chunks(correct, split(len(points.positions), int(_PAIRS_PER_CHUNK / each))))


class Barnes(Cressman):
    usual_radii = (4.0, 2.0)

    @staticmethod
    def weights(distance: Array, radius: float) -> Array:
        return np.exp(-4 * (distance / radius) ** 2)
