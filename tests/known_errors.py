"""A B that is known, and samples drawn from it."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from cycler_da.covariance.covariance import draws
from cycler_da.covariance.estimated.covariance import EstimatedErrors
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.registry import error_model
from cycler_da.estimation.calibration import calibrate
from cycler_da.estimation.spool import ErrorDraw


def default_errors(space, state, **options):
    return error_model(BackgroundErrorOptions(scale=1, **options), space, state, [None], 0)


def gridded_draws(covariance, space, count, seed=0):
    return np.array(
        list(map(space.to_grid.apply, draws(covariance, space, count, np.random.default_rng(seed))))
    )


def calibrated(space, samples, truncation=None):
    with tempfile.TemporaryDirectory() as folder:
        given = (ErrorDraw(0, space.geometry, own, "the samples") for own in samples)
        return calibrate(given, truncation, Path(folder), lambda _: None)


def estimated(statistics, space, state, scales=(), truncation=None):
    default = functools.partial(default_errors, space, state)
    errors = EstimatedErrors(
        BackgroundErrorOptions(scale=1), statistics, space, state, [truncation], 0, default
    )
    return errors.covariance({f"estimated_{name}": value for name, value in dict(scales).items()})


def column(covariance, space, row, point):
    """The covariance of every gridded value with one, as (row, point)."""
    root = space.to_grid @ covariance.space.transfer(space) @ covariance.square_root
    unit = np.zeros((space.geometry.row_count, space.geometry.grid.size))
    unit[row, point] = 1
    return root.apply(root.adjoint(unit.ravel())).reshape(unit.shape)
