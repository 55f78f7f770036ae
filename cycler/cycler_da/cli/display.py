"""What the commands print: progress, warnings and tables."""

import logging
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rich import progress
from rich.console import Console

from cycler_da.core.variables import OZONE, SMALL_VARIABLES, VARIABLES
from cycler_da.cycling.run import ProgressListener
from cycler_da.io.runs.score_file import rows_after
from cycler_da.store.directory import RunDirectory
from cycler_da.store.logs import recording_failure

if TYPE_CHECKING:
    import pandas as pd

    from cycler_da.observations.table import Observations


class _Warnings(logging.Handler):
    """Prints logged warnings on stderr. Errors are left out, because the command prints them itself."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            print(f"cycler: warning: {record.getMessage()}", file=sys.stderr)


@contextmanager
def warnings_shown() -> Iterator[None]:
    """Print the package's warnings while the block runs."""
    logger, handler = logging.getLogger("cycler_da"), _Warnings()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class RunProgress(ProgressListener):
    """Prints a line for each cycle and, on a terminal, a progress bar under the lines."""

    def __init__(self) -> None:
        self._bar = progress.Progress(
            progress.BarColumn(bar_width=24),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            transient=True,
        )
        self._task = self._bar.add_task("starting")
        self._shown = sys.stdout.isatty()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def begin(self, completed: int, total: int) -> None:
        self._bar.update(self._task, completed=completed, total=total)
        if self._shown:
            self._bar.start()

    def working_on(self, activity: str) -> None:
        self._bar.update(self._task, description=activity)

    def finished(self, summary: dict[str, Any]) -> None:
        self._bar.advance(self._task)
        _show_summary(summary)


@contextmanager
def spinner() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows, on a terminal only, what is being worked on."""
    if not sys.stdout.isatty():
        yield lambda _: None
        return
    with Console(markup=False).status("starting") as status:
        yield status.update


@contextmanager
def working(failure_log: Path) -> Iterator[Callable[[str], None]]:
    """Show a spinner, and leave the traceback of an unforeseen failure in `failure_log`."""
    with spinner() as show_progress, recording_failure(failure_log):
        yield show_progress


def _show_summary(summary: dict[str, Any]) -> None:
    """Print one cycle's line: the values used, the fall in cost, and the time taken."""
    parts = [f"{summary['used']} of {summary['read']} values used"]
    if loops := summary["outer_loops"]:
        cost = f"cost {loops[0]['cost'][0]:.0f} to {loops[-1]['nonlinear_cost']:.0f}"
        parts.append(f"{cost} in {summary['iterations']} iterations")
    print(f"{summary['time']}  {', '.join(parts)}, {sum(summary['seconds'].values()):.1f} s", flush=True)


def units(variable: str) -> str:
    """Return a variable's SI units, or "" if they are unknown."""
    return VARIABLES[variable].units if variable in VARIABLES else "kg kg-1" * (variable == OZONE)


def show_analysis(output: Path, summary: dict[str, Any], departures: "pd.DataFrame") -> None:
    """Print the result of `cycler analyse`: RMS departures by type, and why values were not used."""
    print(f"{summary['method']} of {', '.join(summary['fields'].values())}")
    _show_summary(summary)
    rows = []
    assessed = departures[departures["status"].isin(["used", "passive"])]
    for (status, kind, variable), group in assessed.groupby(["status", "type", "variable"], observed=True):
        errors = (math.sqrt((group[stage] ** 2).mean()) for stage in ("background", "analysis"))
        against = f"{kind}{' (passive)' * (status == 'passive')}"
        rows.append(
            (against, variable, units(variable), str(len(group)), *(f"{error:.4g}" for error in errors))
        )
    if rows:
        print("\nRMS differences")
        print_table(("against", "variable", "units", "count", "background", "analysis"), sorted(rows), 3)
    counts = departures["status"].value_counts().drop(["used", "passive"])
    if len(counts := counts[counts > 0]):
        print(f"\nNot used: {', '.join(f'{count} {status}' for status, count in counts.items())}")
    print(f"Wrote analysis.nc, products.nc, feedback.nc and summary.json in {output}")


def show_contents(path: Path, observations: "Observations") -> None:
    """Print how many values of each type and variable `cycler convert` wrote."""
    counts = Counter(zip(observations.type, observations.variable, strict=True))
    if counts:
        print_table(
            ("type", "variable", "values"),
            [(*names, str(count)) for names, count in sorted(counts.items())],
            2,
        )
    print(f"Wrote {len(observations)} values to {path}")


def show_scores(directory: RunDirectory, after: datetime) -> None:
    """Print the global RMS errors of the cycles after this time, and an ensemble's spread."""
    times = []
    # By (reference, variable) and then by column: the count of values, and their sum of squares.
    sums: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0, 0]))
    for row in rows_after(directory.scores, after):
        is_truth = row["reference"] == "truth"
        level = "50000" if is_truth and row["variable"] not in SMALL_VARIABLES else ""
        is_shown = row["stage"] != "forecast" and row["reference"] != "analysis"
        if not (is_shown and row["region"] == "global" and row["pressure"] == level):
            continue
        times.append(row["time"])
        against = row["type"] + " (passive)" * (row["status"] == "passive")
        if is_truth:
            against = "truth, 500 hPa" if level else "truth"
        columns = {row["stage"]: row["rmse"]}
        if row["spread"] and is_truth and row["stage"] == "analysis":
            columns["spread"] = row["spread"]
        for column, rms in columns.items():
            total = sums[against, row["variable"]][column]
            total[0] += int(row["count"])
            total[1] += int(row["count"]) * float(rms) ** 2
    rows = []
    for against, variable in sorted(sums, key=lambda key: not key[0].startswith("truth")):
        errors = (f"{math.sqrt(squares / count):.4g}" for count, squares in sums[against, variable].values())
        rows.append((against, variable, units(variable), *errors))
    if rows:
        print(f"\nRMS differences, {times[0]} to {times[-1]}")
        width = max(5, *map(len, rows))
        header = ("against", "variable", "units", "background", "analysis", "spread")[:width]
        print_table(header, [(*row, "", "")[:width] for row in rows], 3)
        print()


def standing(status: dict[str, Any]) -> str:
    """Say a run's state and how many cycles are done, which may be more than its config now asks for."""
    return f"{status['state']}; {status['completed']} of {max(status['due'], status['completed'])} cycles"


def show_status(path: Path, status: dict[str, Any]) -> None:
    """Print a run's state, its last cycle, its last error and its alarms."""
    last = f", the last at {status['last_cycle']}" if status["last_cycle"] else ""
    if status["state"] != "complete" and 0 <= (status["last_cycle_age_seconds"] or -1) < 366 * 86400:
        last += f", which is {_format_seconds(status['last_cycle_age_seconds'])} old"
    print(f"{path}: {standing(status)}{last}")
    if status["error"]:
        print(status["error"])
    elif failure := status["last_error"]:
        print(f"The last failure, at {failure['time']}: {failure['message']}")
    for alarm in status["alarms"]:
        print(f"Alarm ({alarm['kind']}): {alarm['message']}")


def _format_seconds(seconds: float) -> str:
    if 0 < seconds < 0.1:
        return f"{1000 * seconds:.0f} ms"
    for length, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * length:
            return _rounded(seconds / length, unit)
    return _rounded(seconds, "s")


def _format_bytes(size: float) -> str:
    for scale, unit in ((1e9, "GB"), (1e6, "MB")):
        if size >= scale:
            return _rounded(size / scale, unit)
    return _rounded(size / 1e3, "kB")


def _rounded(amount: float, unit: str) -> str:
    return f"{amount:.{int(amount < 10)}f} {unit}"


def _show_estimate(estimate: dict[str, Any]) -> None:
    if "seconds" not in estimate:
        print(f"No estimate of time and disk; {estimate['basis']}")
        return
    time, cycle_time = (_format_seconds(estimate[key]) for key in ("seconds", "seconds_per_cycle"))
    disk, cycle_disk = (_format_bytes(estimate[key]) for key in ("bytes", "bytes_per_cycle"))
    print(
        f"About {time} to run, and {disk} of disk: {cycle_time} and {cycle_disk} a cycle, "
        f"judged by {estimate['basis']}"
    )


_SHORT_NAMES = {
    "eastward_wind": "u",
    "northward_wind": "v",
    "air_temperature": "T",
    "log_surface_pressure": "ln ps",
    "specific_humidity": "q",
    "mass_fraction_of_ozone_in_air": "ozone",
}


def show_check(path: str, report: dict[str, Any]) -> None:
    """Print the result of `cycler check` for one config."""
    print(f"{path}: valid; {report['cycles']} cycles of {report['method']} from {report['start']}")
    if report["files"] or report["missing_files"]:
        print(
            f"{report['values']} values in {report['files']} files; {report['missing_files']} files missing"
        )
    if "estimate" in report:
        _show_estimate(report["estimate"])
    rows = [
        (
            operator["name"],
            f"{operator['dot_product_error']:.1e}",
            "linear" if operator["taylor_error"] is None else f"{operator['taylor_error']:.1e}",
            "passed" if operator["passed"] else "FAILED",
        )
        for operator in report.get("operators", ())
    ]
    if rows:
        print_table(("operator", "dot product", "Taylor", ""), rows, 1)
    if "linearity" in report:
        _show_linearity(report["linearity"])


def _show_linearity(result: dict[str, Any]) -> None:
    """Print the tangent-linear model's errors, and how long opposite perturbations stay linear."""
    errors = result["tangent_errors"]
    print(
        f"\nThe tangent's error after {result['hours']:g} h, as a share of the difference of two forecasts:"
    )
    rows = [(label, *(f"{error:.3f}" for error in by_field.values())) for label, by_field in errors.items()]
    print_table(("physics", *(_SHORT_NAMES.get(name, name) for name in next(iter(errors.values())))), rows, 1)
    hours = result["nonlinear_by_hours"]
    last = result["twins"][-1]["hours"]
    verdict = f"nonlinear by {hours:g}" if hours else f"still nearly linear at {last:g}"
    print(f"\nOpposite twins are {verdict} h:")
    rows = [
        (f"{twin['hours']:g}", f"{twin['nonlinearity']:.3f}", f"{twin['correlation']:.3f}")
        for twin in result["twins"]
    ]
    print_table(("hours", "nonlinearity", "correlation"), rows, 0)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> None:
    """Print a table as plain text, which no terminal's width cuts and any mail can show.

    The first `text_columns` columns are aligned left, and the rest right.
    """
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = enumerate(zip(row, widths, strict=True))
        print(
            "  ".join(
                cell.ljust(width) if at < text_columns else cell.rjust(width) for at, (cell, width) in cells
            ).rstrip()
        )


def print_frame(table: "pd.DataFrame", names: int, header: Sequence[str] | None = None) -> None:
    """Print a data frame whose first `names` columns are text, with numbers to four digits."""

    def cell(value: Any) -> str:
        return str(value) if not isinstance(value, float) else "" if math.isnan(value) else f"{value:.4g}"

    print_table(
        header or list(table.columns), [list(map(cell, row)) for row in table.itertuples(index=False)], names
    )
