"""Local data selection: the places that are solved for, the values that each takes, and their blending."""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.metric import Metric

_USUAL_BOXES, _MOST_BOXES, _LEAST_BOX, _BLENDED = 400, 2000, 400e3, 4


def box_centres(
    points: Array, metric: Metric, spacing: float, box_km: float | None, radius_km: float | None
) -> Indices:
    """Grid points about a box apart: each next one is the farthest from those before it."""
    least, most = max(_LEAST_BOX, 1.5 * spacing), _USUAL_BOXES
    if box_km:
        least, most = 1e3 * box_km, len(points)
    elif radius_km:
        least, most = 500 * radius_km, _MOST_BOXES
    sample = np.arange(0, len(points), max(1, int(least / spacing) // 4 | 1))
    chosen, distance, tree = list[int](), np.full(sample.size, np.inf), metric.tree(points[sample])
    while (reach := distance.max()) > 0.75 * least and len(chosen) < most:
        chosen.append(new := int(distance.argmax()))
        near = metric.tree(tree.data[[new]]).sparse_distance_matrix(tree, reach, output_type="ndarray")
        distance[near["j"]] = np.minimum(distance[near["j"]], near["v"])
    return sample[chosen]


def blending(metric: Metric, centres: Array, points: Array) -> tuple[Indices, Array]:
    """Each point's nearest centres, with Shepard's weights, which vanish where one gives way to another."""
    count = min(_BLENDED, len(centres))
    distance, nearest = metric.tree(centres).query(points, range(1, count + 2))
    inverse = 1 / np.maximum(distance, 1e-3)
    weights = (inverse[:, :-1] - inverse[:, -1:]) ** 2 + 1e-30
    return nearest[:, :-1], weights / weights.sum(axis=1, keepdims=True)


class DataSelection:
    """The nearest few values of each group, so that a dense one does not crowd out the others."""

    def __init__(self, metric: Metric, positions: Array, groups: Indices, most: int, reach: float) -> None:
        self._most, self._reach = most, reach
        members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        self._groups = [(rows, metric.tree(positions[rows])) for rows in members]

    def __call__(self, centre: Array) -> Indices:
        found = []
        for rows, tree in self._groups:
            distance, at = tree.query(
                centre, range(1, min(rows.size, self._most) + 1), distance_upper_bound=self._reach
            )
            count = np.isfinite(distance).sum()
            # A group's far values tell less than another's near ones, whatever their rank.
            found.append((rows[at[:count]], (1 + np.arange(count)) * (distance[:count] + _LEAST_BOX)))
        rows, ranks = map(np.concatenate, zip(*found, strict=True))
        return np.sort(rows[np.argsort(ranks, kind="stable")[: self._most]])
