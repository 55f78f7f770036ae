"""The methods of `cycler estimate`, and the files that they write."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.covariance.estimated.statistics_file import stamp, statistics_dataset
from cycler_da.diagnostics import error_tables
from cycler_da.estimation import nmc, perturbations, separation
from cycler_da.estimation.calibration import calibrate
from cycler_da.estimation.departures import departures
from cycler_da.estimation.inputs import EstimateInputs
from cycler_da.estimation.spool import ErrorDraw
from cycler_da.io import netcdf
from cycler_da.io.system.storage import replacing

log = logging.getLogger(__name__)

_COLUMNS = {
    "type": "type of observation",
    "variable": "variable, whose SI units the errors have",
    "level": "pressure in Pa; NaN for the surface, or for all levels together",
    "count": "number of values",
    "innovation": "standard deviation of the innovations",
    "assumed_error": "observation error that the analyses had",
    "error": "estimated observation error",
    "background_error": "estimated background error",
    "length_km": "length scale of the background error in km",
}


class EstimateRequest(NamedTuple):
    """The arguments of `cycler estimate`. `scratch` is a folder with room for the samples."""

    inputs: EstimateInputs
    scratch: Path
    leads: nmc.Leads | None = None
    truncation: int | None = None
    type: str = "radiosonde"
    separation_km: float = 2000


class Estimate(NamedTuple):
    """A method's statistics and, if it estimates σo, tables for a config's `observation_errors`."""

    dataset: xr.Dataset
    errors: dict[str, dict[str, Any]] | None = None


def _calibrated(method: str, draws: Iterable[ErrorDraw], request: EstimateRequest) -> Estimate:
    statistics = calibrate(draws, request.truncation, request.scratch, request.inputs.progress)
    return Estimate(statistics_dataset(statistics, method))


def _innovations(request: EstimateRequest) -> Estimate:
    """Estimate σo and σb from the covariance of innovations by distance (Hollingsworth and Lönnberg)."""
    fit = separation.split_innovations(departures(request.inputs), request.type, request.separation_km)
    if not len(fit.table):
        raise InputError(
            f"{request.inputs.paths[0]}: too few samples: no level has {separation.FEWEST_PAIRS} pairs of "
            f"the type '{request.type}' at a range of distances within {request.separation_km:g} km; give "
            "more cycles, or another --type or --separation-km"
        )
    if few := sum(fit.pairs.sum(axis=1) < separation.ENOUGH_PAIRS):
        log.warning(
            "few samples: %d of %d levels have under %d pairs, and are rough",
            few,
            len(fit.table),
            separation.ENOUGH_PAIRS,
        )
    curves = {
        "separation_km": (fit.separation, "mean distance between the pairs in km"),
        "pairs": (fit.pairs, "number of pairs"),
        "covariance": (fit.covariance, "covariance of their innovations"),
        "fitted": (fit.fitted, "that of the fitted background error"),
    }
    dataset = _table(fit.table, "innovations").assign_attrs(separation.fitted_options(fit.table))
    dataset = dataset.assign(
        {
            name: (("row", "bin"), values, {"long_name": long_name})
            for name, (values, long_name) in curves.items()
        }
    )
    return Estimate(dataset, error_tables.error_tables(fit.table))


def _desroziers(request: EstimateRequest) -> Estimate:
    """Estimate σo and σb from the products of O − B and O − A (Desroziers)."""
    sums = list(map(error_tables.desroziers_sums, departures(request.inputs, ["analysis"])))
    if not (sums and len(table := error_tables.desroziers_estimates(pd.concat(sums)))):
        raise InputError(
            f"{request.inputs.paths[0]}: too few samples: no variable has {error_tables.FEWEST_VALUES} "
            "values that an analysis used; give more cycles"
        )
    return Estimate(_table(table, "desroziers"), error_tables.error_tables(table))


METHODS: dict[str, Callable[[EstimateRequest], Estimate]] = {
    "nmc": lambda request: _calibrated("nmc", nmc.differences(request.inputs, request.leads), request),
    "ensemble": lambda request: _calibrated("ensemble", perturbations.members(request.inputs), request),
    "innovations": _innovations,
    "desroziers": _desroziers,
}


def _table(table: pd.DataFrame, method: str) -> xr.Dataset:
    variables = {name: ("row", table[name].tolist(), {"long_name": _COLUMNS[name]}) for name in table}
    return xr.Dataset(variables, attrs=stamp(method))


class EstimateFiles(NamedTuple):
    """The paths of an estimate's NetCDF file, figure and YAML tables of errors."""

    statistics: Path
    plot: Path
    errors: Path

    @classmethod
    def at(cls, output: Path, inputs: EstimateInputs, has_errors: bool) -> "EstimateFiles":
        """Derive the paths from --output, and raise at once if one cannot be written or would replace an
        input.
        """
        if output.is_dir():
            raise InputError(
                f"{output}: is a folder; give --output a file's name, such as {output / 'errors.nc'}"
            )
        is_yaml = output.suffix.lower() in (".yaml", ".yml")
        statistics = output.with_suffix(".nc") if is_yaml or output.suffix.lower() == ".png" else output
        files = cls(
            statistics, output.with_suffix(".png"), output if is_yaml else output.with_suffix(".yaml")
        )
        if statistics.resolve() in {path.resolve() for path in inputs.files}:
            raise InputError(f"{statistics}: is among the inputs; give another --output")
        if has_errors and files.errors.exists() and not error_tables.is_fragment(files.errors):
            raise InputError(
                f"{files.errors}: would be overwritten by the tables of errors; give another --output"
            )
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            probe = output.with_name(f".{output.name}.probe")
            with replacing(probe) as partial:
                partial.touch()
            probe.unlink()
        except OSError as error:
            raise InputError(
                f"{output}: cannot be written ({error.strerror}); give another --output"
            ) from None
        return files

    def write(self, estimate: Estimate, plot: bytes) -> list[Path]:
        """Write the files, and return the paths of those that were written."""
        method = estimate.dataset.attrs["method"]
        with replacing(self.statistics) as partial:
            netcdf.write(estimate.dataset, partial, f"error statistics by the method `{method}`")
        with replacing(self.plot) as partial:
            partial.write_bytes(plot)
        if not estimate.errors:
            return [self.statistics, self.plot]
        error_tables.write_fragment(
            self.errors, f"From `cycler estimate {method}`", {"observation_errors": estimate.errors}
        )
        return list(self)
