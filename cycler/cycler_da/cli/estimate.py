"""`cycler estimate`. Its imports are inside its functions, so that the other commands start at once."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cycler_da.cli import display
from cycler_da.cli.arguments import OptionalConfig, Settings, Workers, parsed, time_flag
from cycler_da.config.config_file import read_analyse_config
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.times import parse_duration
from cycler_da.store.logs import recording_failure

if TYPE_CHECKING:
    import xarray as xr


def estimate(
    method: Annotated[
        str, typer.Argument(metavar="METHOD", help="nmc, ensemble, innovations or desroziers.")
    ],
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...", help="Run directories, or files of forecasts, members or departures."
        ),
    ],
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The NetCDF file to write. The plot goes beside it.")
    ],
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The first time to use. By default the end of a run's spin-up."),
    ] = None,
    leads: Annotated[
        str | None, typer.Option(metavar="A,B", help="For nmc: the two forecast leads. By default 48h,24h.")
    ] = None,
    truncation: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=2,
            help="The highest wavenumber. By default a third of the points across the grid, up to 106.",
        ),
    ] = None,
    kind: Annotated[
        str, typer.Option("--type", metavar="TYPE", help="For innovations: the observation type.")
    ] = "radiosonde",
    separation_km: Annotated[
        float,
        typer.Option(metavar="KM", min=1, max=10000, help="For innovations: the largest distance in a pair."),
    ] = 2000,
    config_path: OptionalConfig = None,
    settings: Settings = None,
    workers: Workers = None,
) -> None:
    """Estimate background and observation error statistics.

    The methods nmc (differences of forecasts) and ensemble (perturbations of members) write a file for
    `background_error.statistics`. The methods innovations (Hollingsworth-Lonnberg) and desroziers write
    tables for `observation_errors`.
    """
    config = read_analyse_config(config_path, settings or (), workers=workers)
    first = time_flag(since, "--since")
    from cycler_da.core.compute import chunks
    from cycler_da.estimation.estimate import METHODS, EstimateFiles, EstimateRequest
    from cycler_da.estimation.inputs import EstimateInputs
    from cycler_da.report.figures.estimates import plot

    if (method := method.lower()) not in METHODS:
        raise InputError(f"there is no method '{method}'; {suggest(method, METHODS)}")
    with display.spinner() as progress, chunks.workers(config.workers):
        inputs = EstimateInputs(paths, first, config.background, progress)
        outputs = EstimateFiles.at(output, inputs, has_errors=method in ("innovations", "desroziers"))
        with recording_failure(output.with_suffix(".log")):
            request = EstimateRequest(
                inputs, output.parent, parsed(leads, "--leads", _leads), truncation, kind, separation_km
            )
            result = METHODS[method](request)
            written = outputs.write(result, plot(result.dataset))
    (_show_statistics if "spectrum" in result.dataset else _show_errors)(result.dataset)
    print(f"\nWrote {', '.join(map(str, written))}")


def _leads(text: str) -> tuple[timedelta, timedelta]:
    """Parse --leads, and return the longer lead first. A bare number is in hours."""
    parts = [part.strip() for part in text.split(",")]
    leads = {
        timedelta(0) if part in ("0", "0h") else parse_duration(part + "h" * part.isdigit()) for part in parts
    }
    if not len(parts) == len(leads) == 2:
        raise ValueError("give two that differ, as in 48h,24h")
    return max(leads), min(leads)


def _show_statistics(dataset: "xr.Dataset") -> None:
    """Print each field's σ, averaged by area, at the level nearest to 500 hPa."""
    import numpy as np

    rms = np.sqrt(
        np.average(dataset["deviation"].values ** 2, 1, np.cos(np.radians(dataset["latitude"].values)))
    )
    table = dataset["explained"].to_dataframe().assign(rms=rms)
    middles = table.loc[(table["pressure"].fillna(5e4) - 5e4).abs().groupby(table["field"]).idxmin()]
    print(
        f"{dataset.attrs['samples']} samples, with {dataset.attrs['degrees_of_freedom']} degrees of freedom"
    )
    lines = [
        (
            row.field,
            display.units(row.field),
            f"{row.pressure / 100:.0f}".replace("nan", ""),
            f"{row.rms:.3g}",
        )
        for row in middles.itertuples()
    ]
    display.print_table(("field", "units", "hPa", "sigma"), lines, 2)


def _show_errors(dataset: "xr.Dataset") -> None:
    """Print each variable's errors over all levels, or else at the level nearest to 500 hPa."""
    table = dataset.drop_dims("bin", errors="ignore").to_dataframe()
    table = table.loc[
        (table["level"] - 5e4).abs().fillna(-1).groupby([table["type"], table["variable"]]).idxmin()
    ]
    print("In SI units")
    display.print_frame(
        table.assign(level=table["level"] / 100).rename(columns={"level": "hPa"}).dropna(axis=1, how="all"), 2
    )
