"""Making up for the spread that an ensemble loses to sampling, and to the errors that its model lacks."""

import numpy as np
import scipy.linalg

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.covariance import FactoredCovariance, draws
from cycler_da.methods.ensemble.members import as_fields, as_states
from cycler_da.methods.ensemble.options import EnsembleOptions, InflationOptions
from cycler_da.methods.method import AnalysisProblem


def inflated(
    space: StateSpace,
    before: Array,
    after: Array,
    options: EnsembleOptions,
    static: FactoredCovariance,
    problem: AnalysisProblem,
) -> Array:
    """The members `after` an analysis, as (member, size), with their mean unchanged."""
    inflation = options.inflation or InflationOptions.usual(is_small=not space.geometry.grid.is_geographic)
    prior, own = before - before.mean(axis=0), after - (mean := after.mean(axis=0))
    own += inflation.relax_perturbations * (prior - own)
    if inflation.relax_spread:  # Whitaker and Hamill (2012).
        gridded = as_fields(space, own)
        wanted, spread = as_fields(space, prior).std(axis=0), gridded.std(axis=0)
        ratio = np.divide(wanted, spread, out=np.ones_like(spread), where=spread > 0)
        own = as_states(space, gridded * np.maximum(1 + inflation.relax_spread * (ratio - 1), 0))
    own *= inflation.multiplicative
    if inflation.additive:
        own += inflation.additive * draws(static, space, len(own), problem.random("additive inflation"))
    if options.rotate:
        own = _rotation(len(own), problem.random("rotation")) @ own
    return mean + own


def _rotation(count: int, random: np.random.Generator) -> Array:
    """Uniform among those that keep the mean at zero."""
    across = scipy.linalg.helmert(count)
    q, r = np.linalg.qr(random.standard_normal((count - 1, count - 1)))
    return across.T @ (q * np.sign(np.diag(r))) @ across
