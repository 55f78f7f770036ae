"""`cycler diagnose`. Each command imports what it needs, so that the others start at once."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from cycler_da.cli import display
from cycler_da.cli.arguments import Settings, Workers, parsed, time_flag
from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time, parse_duration
from cycler_da.store.logs import recording_failure

app = typer.Typer(help="Find out why a run behaves as it does.", no_args_is_help=True, rich_markup_mode=None)

RunPath = Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory.")]
Output = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results. By default in the run's diagnostics/."),
]
Cycle = Annotated[
    str | None, typer.Option(metavar="TIME", help="The cycle to examine. By default the run's last.")
]
_MOST_SHOWN = 20


@app.command()
def departures(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory, or an analysis's.")],
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The first cycle to use. By default the middle of the run."),
    ] = None,
    output: Output = None,
) -> None:
    """Summarise departures, estimate errors, and find faulty stations.

    It writes statistics of the departures by type, level and station, Desroziers's estimates of the
    observation errors, and a blacklist.
    """
    from cycler_da.diagnostics.monitoring import monitor
    from cycler_da.diagnostics.stored import diagnostics_folder

    output = output or diagnostics_folder(path)
    with recording_failure(output / "diagnose.log"):
        monitoring = monitor(path, time_flag(since, "--since"), output)
    print(f"{format_time(monitoring.times[0])} to {format_time(monitoring.times[-1])}, in SI units")
    header = (
        "type",
        "variable",
        "use",
        "count",
        "O-B mean",
        "O-B RMS",
        "O-A RMS",
        "sigma_o",
        "estimated",
        "sigma_b",
        "estimated",
    )
    display.print_frame(monitoring.overall.drop(columns="oma_mean"), 3, header)
    print(f"\n{monitoring.suspects['station'].nunique()} suspect stations")
    if len(monitoring.suspects):
        worst = monitoring.suspects.nlargest(_MOST_SHOWN, "spread")
        display.print_frame(
            worst[["station", "type", "variable", "suspect", "reports", "omb_mean", "omb_rms", "gross"]], 4
        )
    print(f"\nWrote departures.csv, stations.csv, blacklist.yaml and observation_errors.yaml in {output}")


@app.command()
def variance(
    path: RunPath,
    cycle: Cycle = None,
    samples: Annotated[
        int,
        typer.Option(metavar="N", min=2, help="The number of random samples. Each costs about one analysis."),
    ] = 20,
    output: Output = None,
    workers: Workers = None,
) -> None:
    """Estimate an analysis's error variance and information content.

    The information content is given as degrees of freedom for signal (DFS), by observation type and variable.
    """
    from cycler_da.core.random_streams import stream
    from cycler_da.diagnostics.replay import replayed
    from cycler_da.diagnostics.stored import diagnostics_folder
    from cycler_da.verification.uncertainty import uncertainty

    with (
        display.working((output or diagnostics_folder(path)) / "diagnose.log") as progress,
        replayed(path, time_flag(cycle, "--cycle"), workers, progress) as replay,
    ):
        random = stream(replay.config.seed, replay.time, "error variance")
        estimate = uncertainty(replay.assimilation.method, *replay.analyse(), samples, random, progress)
        output = output or diagnostics_folder(path, replay.time)
        output.mkdir(parents=True, exist_ok=True)
        estimate.store(output)
    display.print_frame(estimate.information, 2)
    print(f"\n{estimate.information['degrees_of_freedom'].sum():.1f} degrees of freedom for signal in all")
    print(f"Wrote error_variance.nc and information.csv in {output}")


@app.command()
def impact(
    path: RunPath,
    cycles: Annotated[
        list[str] | None,
        typer.Option(
            "--cycle", metavar="TIME", help="A cycle to examine; may be repeated. By default the last."
        ),
    ] = None,
    last: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, help="Without --cycle, examine the last N cycles that can be verified."
        ),
    ] = 1,
    lead: Annotated[str, typer.Option(metavar="DURATION", help="The length of the forecast.")] = "24h",
    output: Output = None,
    workers: Workers = None,
) -> None:
    """Measure each observation's impact on forecast error (FSOI)."""
    from cycler_da.diagnostics.impact import impacts
    from cycler_da.diagnostics.stored import diagnostics_folder

    length = parsed(lead, "--lead", parse_duration)
    output = output or diagnostics_folder(path)
    if not length or length < timedelta(0) or length % timedelta(minutes=1):
        raise InputError("--lead: must be whole minutes, and longer than zero")
    times = [time for cycle in cycles or () if (time := time_flag(cycle, "--cycle"))]
    with display.working(output / "diagnose.log") as progress:
        by_cycle, by_type = impacts(path, times, last, length, output, workers, progress)
    display.print_frame(by_type, 2)
    print()
    display.print_frame(by_cycle.assign(cycle=by_cycle["cycle"].map(format_time)), 1)
    print(
        "\nIn J/kg; negative is good. Wrote impact_by_type.csv, _by_station, _by_cycle and _by_value in "
        f"{output}"
    )


@app.command()
def single(
    path: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A config, a run's directory, or a gridded file.")
    ],
    variable: Annotated[str, typer.Option(metavar="NAME", help="A standard name, such as air_temperature.")],
    latitude: Annotated[float, typer.Option(min=-90, max=90, help="The observation's latitude in degrees.")],
    longitude: Annotated[
        float, typer.Option(min=-360, max=360, help="The observation's longitude in degrees.")
    ],
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    hpa: Annotated[
        float | None,
        typer.Option(min=0.01, max=1100, help="The observation's pressure. By default it is at the surface."),
    ] = None,
    offset: Annotated[
        str, typer.Option(metavar="DURATION", help="How long after the analysis time it is observed.")
    ] = "0h",
    innovation: Annotated[
        float | None, typer.Option(help="Observation minus background, in SI units. By default the error.")
    ] = None,
    error: Annotated[
        float | None,
        typer.Option(
            min=1e-12, help="The observation error in SI units. By default the usual one for the variable."
        ),
    ] = None,
    cycle: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The analysis time. By default a run's last, or a file's first."),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
) -> None:
    """Run a single-observation test, and draw its increment."""
    from cycler_da.diagnostics.single import SingleObservation, single_observation_test
    from cycler_da.io import netcdf
    from cycler_da.io.system.storage import replacing
    from cycler_da.report import style
    from cycler_da.report.figures.single import single_figure

    after = parsed(offset, "--offset", parse_duration) or timedelta(0)
    probe = SingleObservation(variable, latitude, longitude, hpa and 100 * hpa, after, innovation, error)
    with display.working(output / "diagnose.log") as progress, style.styled():
        increment = single_observation_test(
            path, time_flag(cycle, "--cycle"), settings or (), probe, workers, progress
        )
        output.mkdir(parents=True, exist_ok=True)
        with replacing(output / "increment.nc") as partial:
            netcdf.write(increment, partial, "the increment from a single observation")
        (output / "increment.png").write_bytes(style.png(single_figure(increment)))
    for name in (
        "innovation",
        "observation_error",
        "background_error_at_observation",
        "increment_at_observation",
    ):
        print(f"{name.replace('_', ' ')}: {increment.attrs[name]:.4g} {display.units(variable)}")
    print(f"Wrote increment.nc and increment.png in {output}")
