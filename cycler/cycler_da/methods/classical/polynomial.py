"""Local function fitting: each grid point takes its increment from a polynomial fit to nearby innovations.

The increment is a weighted sum of the innovations. Where the sites lie badly, as along a line or all to one
side, the weights are large and of both signs, and would amplify the observation errors. There the degree is
lowered, to 0 at worst.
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

_POINTS_PER_CHUNK = 4000
_RIDGE = 1e-13  # Relative to the sum of the weights. It only keeps a singular fit from raising.


class Polynomial(FieldByField):
    """Fits a polynomial in x and y around each grid point, on each level."""

    default_radii = (4.0,)

    def spread(self, sites: SiteInnovations, points: GridPoints, radius: float) -> Array:
        options, metric = self.method_options, points.metric
        powers = [(degree - y, y) for degree in range(options.degree + 1) for y in range(degree + 1)]
        powers = [(i, j) for i, j in powers if metric.dimensions > 1 or not j]
        is_exact = options.fit == "exact"
        correction = np.zeros((len(points.positions), *sites.totals.shape[1:]))

        def fit(task: tuple[int, slice]) -> None:
            level, part = task
            rows, tree = trees[level]
            site_count = min(rows.size, len(powers) if is_exact else options.sites)
            chord, nearest = tree.query(
                points.positions[part], range(1, site_count + 1), distance_upper_bound=metric.chord(radius)
            )
            near = rows[np.minimum(nearest, rows.size - 1)]
            site_weights = sites.weights[near, level]
            weights = np.isfinite(chord) * (
                1
                if is_exact
                else site_weights * cressman_weights(metric.distance(np.minimum(chord, radius)), radius)
            )
            x, y = metric.offsets(points.positions[part], sites.positions[near], points.axes[:, part])
            size = np.maximum(np.max(np.hypot(x, y) * (weights > 0), axis=1, keepdims=True), 1)
            terms = np.stack([(x / size) ** i * (y / size) ** j for i, j in powers], axis=-1)
            influence = self._influence(terms, weights, list(map(sum, powers)))
            if not is_exact:  # The background counts as it does in successive corrections.
                total = weights.sum(axis=1, keepdims=True)
                influence *= total / np.maximum(total + self.background_weight, 1e-300)
            correction[part, level] = np.einsum(
                "pn,pnc->pc", influence / site_weights, sites.totals[near, level]
            )

        sites_by_level = {
            level: np.flatnonzero(weights > 0)
            for level, weights in enumerate(sites.weights.T)
            if weights.any()
        }
        trees = {level: (rows, metric.tree(sites.positions[rows])) for level, rows in sites_by_level.items()}
        map_chunks(
            fit, [(level, part) for level in trees for part in split(len(correction), _POINTS_PER_CHUNK)]
        )
        return correction

    def _influence(self, terms: Array, weights: Array, degrees: list[int]) -> Array:
        """Return each site's weight in each point's increment, as (point, site), at the highest safe degree.

        `terms` holds the monomials as (point, site, term), and `degrees` the degree of each term.
        """
        options = self.method_options
        influence = np.zeros(weights.shape)
        unsolved = np.flatnonzero(weights.any(axis=1))
        for degree in reversed(range(options.degree + 1)):
            count = sum(term_degree <= degree for term_degree in degrees)
            basis, site_weights = terms[unsolved, :, :count], weights[unsolved].astype(float)
            constant, trial = np.eye(count, 1), np.zeros(site_weights.shape)
            if options.fit == "exact":  # Normal equations would square a poor condition number.
                trial[:, :count] = np.linalg.pinv((site_weights[..., None] * basis)[:, :count])[:, 0]
            else:
                weighted = site_weights[..., None] / site_weights.sum(axis=1)[:, None, None] * basis
                normal_matrix = weighted.mT @ basis + _RIDGE * np.eye(count)
                trial = (weighted @ np.linalg.solve(normal_matrix, constant))[..., 0]
            fits_terms = np.abs(basis.mT @ trial[..., None] - constant).max(axis=(1, 2)) < 1e-6
            safe = fits_terms & (np.abs(trial).sum(axis=1) <= options.amplification + 1e-9)
            influence[unsolved[safe]] = trial[safe]
            unsolved = unsolved[~safe]
        return influence
