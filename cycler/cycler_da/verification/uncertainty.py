"""Estimates analysis error variance and degrees of freedom for signal (DFS) by randomisation."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.fields import (
    STANDARD_LEVELS,
    on_pressure_levels,
    reachable,
    variances_on_pressure_levels,
)
from cycler_da.core.times import format_time
from cycler_da.io import netcdf
from cycler_da.io.products import fields_dataset
from cycler_da.io.system.storage import replacing
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress
from cycler_da.methods.variational.outer_loop import Variational
from cycler_da.methods.variational.posterior import Posterior
from cycler_da.verification.tables import write_table

_ITERATIONS, _TOLERANCE = 200, 1e-3
_CHEAP_DRAWS = 10  # Extra draws of the background error for each draw that needs a minimisation.
_SMALL = 1e-3  # Errors are scaled by this, so that derived fields such as height respond linearly.


class Uncertainty(NamedTuple):
    """Background and analysis error variances as fields, and the DFS by type and variable."""

    variances: xr.Dataset
    information: pd.DataFrame

    def store(self, folder: Path) -> None:
        """Write error_variance.nc and information.csv."""
        with replacing(folder / "error_variance.nc") as partial:
            netcdf.write(self.variances, partial, "variances of the errors")
        write_table(self.information, folder / "information.csv")


def store_variances(problem: AnalysisProblem, analysis: Analysis, folder: Path) -> None:
    """Write error_variance.nc if the method computes the variances of the state's fields itself."""
    if analysis.variances:
        geometry = problem.space.geometry
        state = problem.space.to_grid.apply(analysis.trajectory.at(problem.time))
        pressures = reachable(geometry, STANDARD_LEVELS)
        stages = {
            f"{stage}_error_variance": [variances_on_pressure_levels(geometry, state, variances, pressures)]
            for stage, variances in analysis.variances()._asdict().items()
        }
        dataset = fields_dataset(geometry.grid, [problem.time], pressures, stages)
        netcdf.write(dataset, folder / "error_variance.nc", "variances of the errors")


def posterior_of(method: AnalysisMethod, problem: AnalysisProblem, analysis: Analysis) -> Posterior:
    """Return the linearised problem from which to sample an analysis's error, or raise if there is none."""
    if method.assimilates and not isinstance(method, Variational):
        raise InputError(
            "sampling an analysis's error needs 3dvar, fgat or 4dvar; oi, kf and ekf write "
            "error_variance.nc unasked"
        )
    if not (isinstance(method, Variational) and problem.values.size):
        raise InputError(f"the analysis of {format_time(problem.time)} used no observation; choose another")
    return Posterior(method, problem, analysis, _ITERATIONS, _TOLERANCE)


def uncertainty(
    method: AnalysisMethod,
    problem: AnalysisProblem,
    analysis: Analysis,
    samples: int,
    random: np.random.Generator,
    progress: Progress,
) -> Uncertainty:
    """Estimate the error variances and the DFS from `samples` perturbed analyses.

    An analysis's error is uncorrelated with its increment, so the two variances add up to σb². The estimate
    is σa² = σb² × var(error) / (var(error) + var(increment)), which never exceeds σb², and equals σb² where
    nothing is observed.
    """
    posterior = posterior_of(method, problem, analysis)
    space = problem.space
    pressures = reachable(space.geometry, STANDARD_LEVELS)
    gridded = space.to_grid.apply(analysis.trajectory.at(problem.time))
    unperturbed = on_pressure_levels(space.geometry, gridded, pressures)

    def add_squares(total: dict[str, Array], error: Array) -> None:
        changed = on_pressure_levels(space.geometry, gridded + _SMALL * space.to_grid.apply(error), pressures)
        for name, field in changed.items():
            total[name] += ((field - unperturbed[name]) / _SMALL) ** 2

    before, after, removed = (
        {name: np.zeros_like(field) for name, field in unperturbed.items()} for _ in range(3)
    )
    table = problem.observer.observations
    shares = []
    groups = pd.Series(
        0.0,
        pd.MultiIndex.from_arrays(
            [table.type.astype(str), table.variable.astype(str)], names=["type", "variable"]
        ),
    )
    for number, sample in enumerate(itertools.islice(posterior.errors(random), samples), 1):
        progress(f"sample {number} of {samples}")
        add_squares(before, sample.background)
        add_squares(after, sample.analysis)
        add_squares(removed, sample.background - sample.analysis)
        shares.append((groups + sample.observed**2).groupby(["type", "variable"]).sum())
    kept = {
        name: np.divide(
            remaining, remaining + removed[name], out=np.ones_like(remaining), where=remaining > 0
        )
        for name, remaining in after.items()
    }
    progress("the background's variance")
    for _ in range(_CHEAP_DRAWS * samples):
        add_squares(before, posterior.background_error(random))
    background = {name: total / ((1 + _CHEAP_DRAWS) * samples) for name, total in before.items()}
    stages = {
        "background_error_variance": [background],
        "analysis_error_variance": [{name: kept[name] * background[name] for name in kept}],
    }
    draws = pd.concat(shares, axis=1)
    information = {
        "count": groups.groupby(["type", "variable"]).size(),
        "degrees_of_freedom": draws.mean(axis=1),
        "standard_error": draws.sem(axis=1),
    }
    return Uncertainty(
        fields_dataset(space.geometry.grid, [problem.time], pressures, stages),
        pd.DataFrame(information).reset_index(),
    )
