"""Local data selection for OI: the analysis boxes, each box's observations, and the blending of boxes."""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.metric import Metric

_DEFAULT_BOXES, _MAX_BOXES = 400, 2000
_MIN_BOX = 400e3  # The smallest default box, in m.
_BLENDED = 4  # The number of boxes that each grid point blends.


def box_centres(
    points: Array, metric: Metric, spacing: float, box_km: float | None, radius_km: float | None
) -> Indices:
    """Choose grid points about a box apart as centres, by farthest-point sampling."""
    box_size, max_boxes = max(_MIN_BOX, 1.5 * spacing), _DEFAULT_BOXES
    if box_km:
        box_size, max_boxes = 1e3 * box_km, len(points)
    elif radius_km:
        box_size, max_boxes = 500 * radius_km, _MAX_BOXES
    sample = np.arange(0, len(points), max(1, int(box_size / spacing) // 4 | 1))
    tree = metric.tree(points[sample])
    chosen: list[int] = []
    distance = np.full(sample.size, np.inf)  # To the nearest centre so far.
    while (reach := distance.max()) > 0.75 * box_size and len(chosen) < max_boxes:
        chosen.append(int(distance.argmax()))
        near = metric.tree(tree.data[chosen[-1:]]).sparse_distance_matrix(tree, reach, output_type="ndarray")
        distance[near["j"]] = np.minimum(distance[near["j"]], near["v"])
    return sample[chosen]


def blending(metric: Metric, centres: Array, points: Array) -> tuple[Indices, Array]:
    """Return each point's nearest centres and their Shepard weights, both as (point, centre).

    A weight falls to zero where its centre gives way to another, so the blend is continuous.
    """
    count = min(_BLENDED, len(centres))
    distance, nearest = metric.tree(centres).query(points, range(1, count + 2))
    inverse = 1 / np.maximum(distance, 1e-3)
    weights = (inverse[:, :-1] - inverse[:, -1:]) ** 2 + 1e-30
    return nearest[:, :-1], weights / weights.sum(axis=1, keepdims=True)


class DataSelection:
    """Selects a box's observations: the nearest of each group, so that no dense group crowds out others."""

    def __init__(self, metric: Metric, positions: Array, groups: Indices, limit: int, reach: float) -> None:
        self._limit, self._reach = limit, reach
        members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        self._groups = [(rows, metric.tree(positions[rows])) for rows in members]

    def __call__(self, centre: Array) -> Indices:
        """Return the sorted indices of the observations for the box at `centre`."""
        candidates = []
        for rows, tree in self._groups:
            distance, nearest = tree.query(
                centre, range(1, min(rows.size, self._limit) + 1), distance_upper_bound=self._reach
            )
            count = np.isfinite(distance).sum()
            # Rank is weighted by distance: one group's far observations tell less than another's near ones.
            candidates.append((rows[nearest[:count]], (1 + np.arange(count)) * (distance[:count] + _MIN_BOX)))
        rows, ranks = map(np.concatenate, zip(*candidates, strict=True))
        return np.sort(rows[np.argsort(ranks, kind="stable")[: self._limit]])
