"""Local function fitting: each grid point takes its value from a polynomial through nearby innovations.

That value is a weighted sum of them. Where the sites lie badly, as along a line or all to one side, the
weights are large and of both signs, and would amplify the errors. There the degree is lowered, to 0 at worst.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.methods.classical.field_by_field import FieldByField, Points, Sites, cressman_weights

_POINTS_PER_CHUNK = 4000
_RIDGE = 1e-13  # Over the sum of the weights. It only keeps a singular fit from raising.


class Polynomial(FieldByField):
    usual_radii = (4.0,)

    def spread(self, sites: Sites, points: Points, radius: float) -> Array:
        options, metric = self.options.method_options, points.metric
        powers = [(degree - y, y) for degree in range(options.degree + 1) for y in range(degree + 1)]
        powers = [own for own in powers if metric.dimensions > 1 or not own[1]]
        is_exact = options.fit == "exact"
        correction = np.zeros((len(points.positions), *sites.totals.shape[1:]))

        def fit(task: tuple[int, slice]) -> None:
            level, part = task
            rows, tree = trees[level]
            most = min(rows.size, len(powers) if is_exact else options.sites)
            chord, at = tree.query(
                points.positions[part], range(1, most + 1), distance_upper_bound=metric.chord(radius)
            )
            near = rows[np.minimum(at, rows.size - 1)]
            own = sites.weights[near, level]
            weights = np.isfinite(chord) * (
                1 if is_exact else own * cressman_weights(metric.distance(np.minimum(chord, radius)), radius)
            )
            x, y = metric.offsets(points.positions[part], sites.positions[near], points.axes[:, part])
            size = np.maximum(np.max(np.hypot(x, y) * (weights > 0), axis=1, keepdims=True), 1)
            terms = np.stack([(x / size) ** i * (y / size) ** j for i, j in powers], axis=-1)
            shares = self._shares(terms, weights, [sum(own) for own in powers])
            if not is_exact:  # The background counts as it does in successive corrections.
                total = weights.sum(axis=1, keepdims=True)
                shares *= total / np.maximum(total + self.background_weight, 1e-300)
            correction[part, level] = np.einsum("pn,pnc->pc", shares / own, sites.totals[near, level])

        held = {
            level: np.flatnonzero(weights > 0)
            for level, weights in enumerate(sites.weights.T)
            if weights.any()
        }
        trees = {level: (rows, metric.tree(sites.positions[rows])) for level, rows in held.items()}
        map_chunks(
            fit, [(level, part) for level in trees for part in split(len(correction), _POINTS_PER_CHUNK)]
        )
        return correction

    def _shares(self, terms: Array, weights: Array, degrees: list[int]) -> Array:
        """What each site (point, site) counts for, at the highest degree that is safe."""
        options, shares = self.options.method_options, np.zeros(weights.shape)
        left = np.flatnonzero(weights.any(axis=1))
        for degree in reversed(range(options.degree + 1)):
            count = sum(own <= degree for own in degrees)
            basis, own = terms[left, :, :count], weights[left].astype(float)
            constant, found = np.eye(count, 1), np.zeros(own.shape)
            if options.fit == "exact":  # Its normal equations would square a poor condition.
                found[:, :count] = np.linalg.pinv((own[..., None] * basis)[:, :count])[:, 0]
            else:
                weighted = own[..., None] / own.sum(axis=1)[:, None, None] * basis
                found = (weighted @ np.linalg.solve(weighted.mT @ basis + _RIDGE * np.eye(count), constant))[
                    ..., 0
                ]
            is_true = np.abs(basis.mT @ found[..., None] - constant).max(axis=(1, 2)) < 1e-6
            safe = is_true & (np.abs(found).sum(axis=1) <= options.amplification + 1e-9)
            shares[left[safe]], left = found[safe], left[~safe]
        return shares
