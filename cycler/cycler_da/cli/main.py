"""The `cycler` command. Each command imports what it needs, so that the others start at once."""

import json
import logging
import os
import shutil
import signal
import sys
import threading
from pathlib import Path
from types import FrameType
from typing import Annotated

import typer

from cycler_da import __version__
from cycler_da.campaign.cluster import member_tasks
from cycler_da.campaign.jobs import run_on_cluster
from cycler_da.campaign.plan import is_campaign, read_plan
from cycler_da.cli import diagnose, display
from cycler_da.cli.arguments import (
    AsJson,
    ConfigPath,
    Now,
    ObservationPaths,
    OptionalConfig,
    Scheduler,
    Settings,
    Workers,
    clock_flag,
    parsed,
    time_flag,
)
from cycler_da.cli.estimate import estimate as estimate_errors
from cycler_da.config.config import ensemble_setting
from cycler_da.config.config_file import companions, read_analyse_config, read_config, templates
from cycler_da.core import times
from cycler_da.core.errors import CycleError, CyclerError, InputError, TryLaterError, suggest
from cycler_da.cycling.health.status import status as run_status
from cycler_da.cycling.run import ProgressListener, RunRequest, is_due
from cycler_da.cycling.run import run as run_experiment
from cycler_da.io.system import storage
from cycler_da.store.directory import RunDirectory
from cycler_da.store.logs import recording_failure

_GRACE_SECONDS = 3

app = typer.Typer(
    help="Cycling data assimilation with 3D-Var, FGAT, 4D-Var and the classical methods, from one YAML file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(diagnose.app, name="diagnose")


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
    """Declare the options that come before a command."""


@app.command()
def run(
    path: ConfigPath,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's directory.")] = None,
    settings: Settings = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after the cycle of this time.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    now: Now = None,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help="Continue with a changed config from the next cycle.")
    ] = False,
    rerun_from: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Run the cycle of this time and all later cycles again."),
    ] = None,
    cold_start: Annotated[
        bool,
        typer.Option(
            "--cold-start", help="Start the next cycle from `initial`, and keep the earlier cycles."
        ),
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and failures.")] = False,
) -> None:
    """Start a cycling experiment, or resume it where it stopped."""
    request = RunRequest(
        time_flag(until, "--until"),
        clock_flag(now),
        accept_changes,
        time_flag(rerun_from, "--rerun-from"),
        cold_start=cold_start,
    )
    with times.clock_at(request.now):
        config = read_config(path, settings or (), output=output, workers=workers)
        directory = RunDirectory(config.output)
        try:
            has_work = (
                request.rerun_from or cold_start or (scheduler and is_due(config, directory, request.until))
            )
            address = scheduler if has_work else None
            ensemble = config.analysis.ensemble
            runs_members = ensemble and not ensemble.files
            # The cluster gets the members' forecasts if there are any, and otherwise the whole run.
            if address and not runs_members:
                made = run_on_cluster(config, request, address)
            else:
                with member_tasks(address) as tasks, display.RunProgress() as progress:
                    made = run_experiment(
                        config, ProgressListener() if quiet else progress, request._replace(tasks=tasks)
                    )
        except TryLaterError as error:
            if quiet:  # Cron mails whatever is printed.
                raise typer.Exit(error.exit_status) from None
            raise
        except KeyboardInterrupt:
            print("cycler: interrupted; run it again to go on from the last stored cycle", file=sys.stderr)
            raise
        if made and not quiet:
            # By a run's second half a cold start is mostly forgotten.
            count = directory.next_index(config)
            display.show_scores(
                directory, config.cycle_time((count - made if config.follows_clock else count // 2) - 1)
            )
        if (made or sys.stdout.isatty()) and not quiet:
            display.show_status(directory.path, run_status(directory) | {"last_error": None, "alarms": []})


@app.command()
def campaign(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The campaign's YAML file.")],
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="The campaign's directory.")] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="How many experiments run at a time. By default one for each core."
        ),
    ] = None,
    scheduler: Scheduler = None,
    rerun_changed: Annotated[
        bool, typer.Option("--rerun-changed", help="Rerun the experiments whose configs have changed.")
    ] = False,
) -> None:
    """Run or resume many experiments, and compare them with a control."""
    from cycler_da.cli.campaigns import run_and_compare

    run_and_compare(read_plan(path, settings or (), output), workers, scheduler, rerun_changed)


@app.command()
def analyse(
    background: Annotated[Path, typer.Argument(metavar="BACKGROUND", help="A NetCDF or GRIB file.")],
    observations: ObservationPaths,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    time: Annotated[
        str | None,
        typer.Option(
            "--time",
            metavar="TIME",
            help="The analysis time. By default the file's time with most observations.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help="3dvar, fgat, oi, cressman or another. By default fgat if the file has several times.",
        ),
    ] = None,
    passive: Annotated[
        list[Path] | None,
        typer.Option(metavar="OBS", help="Observations to verify against, which are not assimilated."),
    ] = None,
    ensemble: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILES", help="The members' files, for a filter or a hybrid. Quote any wildcard."
        ),
    ] = None,
    config_path: OptionalConfig = None,
    settings: Settings = None,
    workers: Workers = None,
    variance_samples: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, help="Also estimate the analysis error variance, from N more analyses."
        ),
    ] = 0,
) -> None:
    """Make one analysis from a gridded background and observations."""
    settings = [*(settings or ()), *([f"analysis.method={method}"] if method else ())]
    config = read_analyse_config(config_path, settings, workers=workers)
    when = time_flag(time, "--time")
    if ensemble:
        settings.append(ensemble_setting(config, ensemble, "--ensemble"))
        config = read_analyse_config(config_path, settings, workers=workers)
    from cycler_da.cycling.analyse import analyse as analyse_files

    with display.working(output / "analyse.log") as progress:
        result = analyse_files(
            config, background, observations, passive or (), when, output, progress, variance_samples
        )
    display.show_analysis(output, result.summary, result.departures)


@app.command()
def convert(
    observations: ObservationPaths,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    format: Annotated[
        str | None,
        typer.Option(metavar="F", help="csv, netcdf, ioda or dart. By default chosen by the output's name."),
    ] = None,
    config_path: OptionalConfig = None,
    settings: Settings = None,
) -> None:
    """Convert observations, or a cycle's feedback, to another format."""
    config = read_analyse_config(config_path, settings or ())
    from cycler_da.cycling.analyse import files_in
    from cycler_da.cycling.convert import convert as convert_files

    with recording_failure(output.with_name(f"{output.name}.log")):
        written = convert_files(
            [(path, config.source_of(path)) for path, _ in files_in(observations)], output, format
        )
    display.show_contents(output, written)


app.command("estimate")(estimate_errors)


@app.command()
def check(
    path: ConfigPath,
    settings: Settings = None,
    adjoints: Annotated[
        bool,
        typer.Option(
            "--adjoints", help="Also run the tangent-linear (Taylor) and adjoint (dot-product) tests."
        ),
    ] = False,
    linearity: Annotated[
        bool,
        typer.Option(
            "--linearity", help="Measure the tangent-linear model's error, and how long linearity lasts."
        ),
    ] = False,
    estimate: Annotated[
        bool, typer.Option(help="Estimate the run's time and disk space from a short trial.")
    ] = True,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Validate a config or a campaign, and its input files."""
    with times.clock_at(clock_flag(now)):
        if has_experiments := is_campaign(path):
            members = read_plan(path, settings or ()).members
            configs = {member.experiment: member.config for member in members}
        else:
            configs = {str(path): read_config(path, settings or ())}
        from cycler_da.core.linear.adjoint_tests import require_passed
        from cycler_da.cycling.check import check as check_experiment

        reports = {}
        for name, config in configs.items():
            reports[name] = check_experiment(config, adjoints, estimate, linearity)
            if not as_json:
                display.show_check(name, reports[name])
    if as_json:
        combined = {"ok": all(report["ok"] for report in reports.values()), "experiments": reports}
        print(json.dumps(combined if has_experiments else reports[str(path)], indent=2))
    require_passed(operator for report in reports.values() for operator in report.get("operators", ()))


@app.command()
def status(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory, or a campaign's.")],
    max_age: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Exit 1 if the run has failed, or its last cycle is older."),
    ] = None,
    healthy: Annotated[
        bool, typer.Option("--healthy", help="Exit 1 if the run has failed, or its last cycle has an alarm.")
    ] = False,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Show the state, progress and alarms of a run or a campaign."""
    limit = parsed(max_age, "--max-age", times.parse_duration)
    with times.clock_at(clock_flag(now)):
        if (path / "campaign.json").exists():
            from cycler_da.campaign.run import campaign_status
            from cycler_da.cli.campaigns import show_status

            report, show = campaign_status(path), show_status
        else:
            report, show = run_status(RunDirectory(path)), display.show_status
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        show(path, report)
    if (healthy or limit is not None) and report["state"] == "failed":
        raise CycleError(f"{path}: has failed")
    if healthy and (kinds := dict.fromkeys(alarm["kind"] for alarm in report["alarms"])):
        raise CycleError(f"{path}: its last cycle has alarms: {', '.join(kinds)}")
    age = report.get("last_cycle_age_seconds", 0)
    if limit is not None and (age is None or age > limit.total_seconds()):
        raise CycleError(f"{path}: has no cycle within {max_age} of now")


@app.command()
def report(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...", help="One or more runs with the control first, a campaign, or an analysis."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The page to write. By default report.html in the first DIR."),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each figure as PNG in this folder.")
    ] = None,
) -> None:
    """Write an HTML report on one run, or on several side by side."""
    output = output or paths[0]
    output = output / "report.html" if output.is_dir() or output == paths[0] else output
    from cycler_da.report.page import write_report

    with display.working(output.with_suffix(".log")) as progress:
        verdicts = write_report(paths, output, figures, progress)
    print(*verdicts, f"Wrote {output.absolute()}", sep="\n")


@app.command()
def init(
    template: Annotated[
        str | None, typer.Argument(metavar="[TEMPLATE]", help="A shipped config's name.")
    ] = None,
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The file to write. By default TEMPLATE.yaml.")
    ] = None,
) -> None:
    """List the shipped configs, or write a copy of one to start from."""
    shipped = templates()
    if template is None:
        for name, text in shipped.items():
            print(f"{name:<18} {text.partition(chr(10))[0].lstrip('# ')}")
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
    command = "campaign" if "\nbase:" in shipped[name] else "run"
    print(f"Wrote {path}. Start it with: cycler {command} {path}")


def _terminate(number: int, _: FrameType | None) -> None:
    # A library may swallow the exit or hang in it. The timer then ends the process, at no further loss.
    """Handle SIGTERM by exiting, so that cleanup runs."""
    timer = threading.Timer(_GRACE_SECONDS, os._exit, [128 + number])
    timer.daemon = True
    timer.start()
    sys.exit(128 + number)


def main() -> None:
    """Run the command line, and turn a foreseen failure into one message and an exit status."""
    for name in ("stdin", "stdout", "stderr"):
        # If the stream is closed, the first file to be opened must not take its descriptor.
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: PTH123, SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Cron's locale may have no letter for a name in a file.
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _terminate)
    logging.raiseExceptions = False  # A full disk is reported once, not by every line of the log.
    with display.warnings_shown():
        try:
            app(prog_name="cycler")
        except (CyclerError, OSError) as error:
            shown = storage.size_limit_behind(error) or error
            print(f"cycler: {shown}", file=sys.stderr)
            sys.exit(shown.exit_status if isinstance(shown, CyclerError) else CycleError.exit_status)
