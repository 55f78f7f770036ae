"""Covariance inflation, which restores the spread that an ensemble loses to sampling and model error."""

import numpy as np
import scipy.linalg

from cycler_da.core.arrays import Array
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.covariance import FactoredCovariance, draws
from cycler_da.methods.ensemble.members import as_fields, as_states, centred
from cycler_da.methods.ensemble.options import EnsembleOptions, InflationOptions
from cycler_da.methods.method import AnalysisProblem


def inflated(
    space: StateSpace,
    background: Array,
    analysis: Array,
    options: EnsembleOptions,
    static: FactoredCovariance,
    problem: AnalysisProblem,
) -> Array:
    """Inflate the analysis members about their mean, and return them as (member, size).

    The steps are, in order: relaxation to prior perturbations (RTPP), relaxation to prior spread (RTPS),
    multiplicative inflation, additive inflation with draws from the `static` B, and a random rotation.
    """
    inflation = options.inflation or InflationOptions.usual(is_small=not space.geometry.grid.is_geographic)
    prior_perturbations, perturbations = centred(background), centred(analysis)
    perturbations += inflation.relax_perturbations * (prior_perturbations - perturbations)
    if inflation.relax_spread:  # RTPS (Whitaker and Hamill 2012).
        gridded = as_fields(space, perturbations)
        prior_spread = as_fields(space, prior_perturbations).std(axis=0)
        spread = gridded.std(axis=0)
        ratio = np.divide(prior_spread, spread, out=np.ones_like(spread), where=spread > 0)
        perturbations = as_states(space, gridded * np.maximum(1 + inflation.relax_spread * (ratio - 1), 0))
    perturbations *= inflation.multiplicative
    if inflation.additive:
        perturbations += inflation.additive * draws(
            static, space, len(perturbations), problem.random("additive inflation")
        )
    if options.rotate:
        perturbations = _rotation(len(perturbations), problem.random("rotation")) @ perturbations
    return analysis.mean(axis=0) + perturbations


def _rotation(count: int, random: np.random.Generator) -> Array:
    """Draw a random orthogonal matrix, uniformly among those that keep the perturbations' mean at zero."""
    zero_mean_basis = scipy.linalg.helmert(count)
    q, r = np.linalg.qr(random.standard_normal((count - 1, count - 1)))
    return zero_mean_basis.T @ (q * np.sign(np.diag(r))) @ zero_mean_basis
