"""The `cycler` command. Each command imports what it needs, so that the others start at once."""

import json
import logging
import shutil
import signal
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from cycler_da import __version__
from cycler_da.base.errors import CycleError, CyclerError, InputError, suggest
from cycler_da.base.options import read_time
from cycler_da.cli import display
from cycler_da.experiment.config_file import companions, read_analyse_config, read_config, templates
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.logs import recording_failure
from cycler_da.experiment.run import run as run_experiment

app = typer.Typer(
    help="Cycling data assimilation with 3D-Var, FGAT and 4D-Var, from one YAML file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in analysis.method=fgat."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads; by default one a core.")]
ObservationPaths = Annotated[
    list[Path], typer.Argument(metavar="OBS...", help="Observation files in any format, or folders of them.")
]
OptionalConfig = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A YAML file of options; a run's will do.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _time(text: str | None, flag: str) -> datetime | None:
    try:
        return read_time(text) if text else None
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cycler {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def run(
    path: ConfigPath,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's directory.")] = None,
    settings: Settings = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after the cycle of this time.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Start an experiment, or go on where it stopped."""
    config = read_config(path, settings or (), output=output, workers=workers)
    last = _time(until, "--until")
    with display.RunProgress() as progress:
        made = run_experiment(config, progress, last)
    directory = RunDirectory(config.output)
    if made:
        display.show_scores(directory)
    if made or sys.stdout.isatty():  # Cron mails whatever is printed.
        display.show_status(directory.path, directory.status())


@app.command()
def analyse(
    background: Annotated[Path, typer.Argument(metavar="BACKGROUND", help="A NetCDF or GRIB file.")],
    observations: ObservationPaths,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="By default the file's with most observations."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="By default fgat if the file has several times, or 3dvar.")
    ] = None,
    passive: Annotated[
        list[Path] | None, typer.Option(metavar="OBS", help="Observations to compare, and not to use.")
    ] = None,
    config_path: OptionalConfig = None,
    settings: Settings = None,
    workers: Workers = None,
) -> None:
    """Make one analysis of a gridded file."""
    settings = [*(settings or ()), *([f"analysis.method={method}"] if method else ())]
    config, when = read_analyse_config(config_path, settings, workers=workers), _time(time, "--time")
    from cycler_da.experiment.analyse import analyse as analyse_files

    with display.spinner() as progress, recording_failure(output / "analyse.log"):
        result = analyse_files(config, background, observations, passive or (), when, output, progress)
    display.show_analysis(output, result.summary, result.readable_feedback)


@app.command()
def convert(
    observations: ObservationPaths,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    format: Annotated[
        str | None, typer.Option(metavar="F", help="csv, netcdf, ioda or dart; by default as its name says.")
    ] = None,
    config_path: OptionalConfig = None,
    settings: Settings = None,
) -> None:
    """Write observations, or a cycle's feedback, in another format."""
    config = read_analyse_config(config_path, settings or ())
    from cycler_da.experiment.analyse import files_in
    from cycler_da.experiment.convert import convert as convert_files

    with recording_failure(output.with_name(f"{output.name}.log")):
        written = convert_files(
            [(path, config.source_of(path)) for path, _ in files_in(observations)], output, format
        )
    display.show_contents(output, written)


@app.command()
def check(
    path: ConfigPath,
    settings: Settings = None,
    adjoints: Annotated[
        bool, typer.Option("--adjoints", help="Run the Taylor and dot-product tests too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a config and its inputs."""
    config = read_config(path, settings or ())
    from cycler_da.experiment.check import check as check_experiment

    report = check_experiment(config, adjoints)
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        display.show_check(path, report)
    if not report["ok"]:
        failed = ", ".join(operator["name"] for operator in report["operators"] if not operator["passed"])
        raise CycleError(f"these operators failed their tests: {failed}")


@app.command()
def status(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory.")], as_json: AsJson = False
) -> None:
    """Say where a run stands."""
    report = RunDirectory(path).status()
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        display.show_status(path, report)


@app.command()
def init(
    template: Annotated[
        str | None, typer.Argument(metavar="[TEMPLATE]", help="A shipped config's name.")
    ] = None,
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="By default TEMPLATE.yaml.")] = None,
) -> None:
    """List the shipped configs, or write one."""
    shipped = templates()
    if template is None:
        for name, text in shipped.items():
            print(f"{name:<14}{text.partition(chr(10))[0].lstrip('# ')}")
        return
    name = template.removesuffix(".yaml")
    if name not in shipped:
        raise InputError(f"there is no template '{template}'; {suggest(name, shipped)}")
    path = (path or Path()) / f"{name}.yaml" if path is None or path.is_dir() else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            # In a checkout the runs go beside configs/; here they go beside the file.
            file.write(
                shipped[name].replace(f"../runs/{name}", json.dumps(f"runs/{path.stem}", ensure_ascii=False))
            )
        for companion in companions(name):
            if not (path.parent / companion.name).exists():
                shutil.copyfile(companion, path.parent / companion.name)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); give another name") from None
    print(f"Wrote {path}. Start it with: cycler run {path}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Cron's locale may have no letter for a name in a file.
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    logging.raiseExceptions = False  # A full disk is reported once, not by every line of the log.
    with display.warnings_shown():
        try:
            app(prog_name="cycler")
        except CyclerError as error:
            print(f"cycler: {error}", file=sys.stderr)
            sys.exit(error.exit_status)
        except OSError as error:
            print(f"cycler: {error}", file=sys.stderr)
            sys.exit(CycleError.exit_status)
