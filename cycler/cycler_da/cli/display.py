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
from cycler_da.cycling.run import Listener
from cycler_da.io.runs.score_file import rows_after
from cycler_da.store.directory import RunDirectory

if TYPE_CHECKING:
    import pandas as pd

    from cycler_da.observations.table import Observations


class _Warnings(logging.Handler):
    """Errors are left out, because the command prints its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            print(f"cycler: warning: {record.getMessage()}", file=sys.stderr)


@contextmanager
def warnings_shown() -> Iterator[None]:
    logger, handler = logging.getLogger("cycler_da"), _Warnings()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class RunProgress(Listener):
    """A line for each cycle and, on a terminal, a bar under them."""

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

    def working_on(self, words: str) -> None:
        self._bar.update(self._task, description=words)

    def finished(self, summary: dict[str, Any]) -> None:
        self._bar.advance(self._task)
        _show_summary(summary)


@contextmanager
def spinner() -> Iterator[Callable[[str], None]]:
    """Yields a function that shows on a terminal what is being worked on."""
    if not sys.stdout.isatty():
        yield lambda _: None
        return
    with Console(markup=False).status("starting") as status:
        yield status.update


def _show_summary(summary: dict[str, Any]) -> None:
    parts = [f"{summary['used']} of {summary['read']} values used"]
    if loops := summary["outer_loops"]:
        cost = f"cost {loops[0]['cost'][0]:.0f} to {loops[-1]['nonlinear_cost']:.0f}"
        parts.append(f"{cost} in {summary['iterations']} iterations")
    print(f"{summary['time']}  {', '.join(parts)}, {sum(summary['seconds'].values()):.1f} s", flush=True)


def units(variable: str) -> str:
    return VARIABLES[variable].units if variable in VARIABLES else "kg kg-1" * (variable == OZONE)


def show_analysis(output: Path, summary: dict[str, Any], departures: "pd.DataFrame") -> None:
    print(f"{summary['method']} of {', '.join(summary['fields'].values())}")
    _show_summary(summary)
    rows, assessed = [], departures[departures["status"].isin(["used", "passive"])]
    for (status, kind, variable), own in assessed.groupby(["status", "type", "variable"], observed=True):
        errors = (math.sqrt((own[stage] ** 2).mean()) for stage in ("background", "analysis"))
        against = f"{kind}{' (passive)' * (status == 'passive')}"
        rows.append(
            (against, variable, units(variable), str(len(own)), *(f"{error:.4g}" for error in errors))
        )
    if rows:
        print("\nRMS differences")
        print_table(("against", "variable", "units", "count", "background", "analysis"), sorted(rows), 3)
    counts = departures["status"].value_counts().drop(["used", "passive"])
    if len(counts := counts[counts > 0]):
        print(f"\nNot used: {', '.join(f'{count} {status}' for status, count in counts.items())}")
    print(f"Wrote analysis.nc, products.nc, feedback.nc and summary.json in {output}")


def show_contents(path: Path, observations: "Observations") -> None:
    counts = Counter(zip(observations.type, observations.variable, strict=True))
    if counts:
        print_table(
            ("type", "variable", "values"),
            [(*names, str(count)) for names, count in sorted(counts.items())],
            2,
        )
    print(f"Wrote {len(observations)} values to {path}")


def show_scores(directory: RunDirectory, after: datetime) -> None:
    """Global RMS errors of the cycles after this time."""
    times = []
    sums: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0, 0]))
    for row in rows_after(directory.scores, after):
        level = "50000" if row["reference"] == "truth" and row["variable"] not in SMALL_VARIABLES else ""
        is_shown = row["stage"] != "forecast" and row["reference"] != "analysis"
        if is_shown and row["region"] == "global" and row["pressure"] == level:
            times.append(row["time"])
            against = row["type"] + " (passive)" * (row["status"] == "passive")
            if row["reference"] == "truth":
                against = "truth, 500 hPa" if level else "truth"
            total = sums[against, row["variable"]][row["stage"]]
            total[0] += int(row["count"])
            total[1] += int(row["count"]) * float(row["rmse"]) ** 2
            if row["spread"] and row["reference"] == "truth" and row["stage"] == "analysis":
                total = sums[against, row["variable"]]["spread"]
                total[0] += int(row["count"])
                total[1] += int(row["count"]) * float(row["spread"]) ** 2
    rows = [
        (
            against,
            variable,
            units(variable),
            *(f"{math.sqrt(squares / count):.4g}" for count, squares in stages.values()),
        )
        for (against, variable), stages in sorted(
            sums.items(), key=lambda item: not item[0][0].startswith("truth")
        )
    ]
    if rows:
        print(f"\nRMS differences, {times[0]} to {times[-1]}")
        header = ("against", "variable", "units", "background", "analysis", "spread")[
            : max(5, *map(len, rows))
        ]
        print_table(header, [(*row, "", "")[: len(header)] for row in rows], 3)
        print()


def standing(status: dict[str, Any]) -> str:
    """A run may have gone beyond the end that its config now has."""
    return f"{status['state']}; {status['completed']} of {max(status['due'], status['completed'])} cycles"


def show_status(path: Path, status: dict[str, Any]) -> None:
    last = f", the last at {status['last_cycle']}" if status["last_cycle"] else ""
    if status["state"] != "complete" and 0 <= (status["last_cycle_age_seconds"] or -1) < 366 * 86400:
        last += f", which is {_span(status['last_cycle_age_seconds'])} old"
    print(f"{path}: {standing(status)}{last}")
    if status["error"]:
        print(status["error"])
    elif failure := status["last_error"]:
        print(f"The last failure, at {failure['time']}: {failure['message']}")
    for alarm in status["alarms"]:
        print(f"Alarm ({alarm['kind']}): {alarm['message']}")


def _span(seconds: float) -> str:
    if 0 < seconds < 0.1:
        return f"{1000 * seconds:.0f} ms"
    length, unit = next(
        own
        for own in ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
        if seconds >= 2 * own[0] or own[0] == 1
    )
    return f"{seconds / length:.{int(seconds < 10 * length)}f} {unit}"


def _volume(size: float) -> str:
    scale, unit = next(
        own for own in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if size >= own[0] or own[0] == 1e3
    )
    return f"{size / scale:.{int(size < 10 * scale)}f} {unit}"


def _show_estimate(estimate: dict[str, Any]) -> None:
    if "seconds" not in estimate:
        print(f"No estimate of time and disk; {estimate['basis']}")
        return
    print(
        f"About {_span(estimate['seconds'])} to run, and {_volume(estimate['bytes'])} of disk: "
        f"{_span(estimate['seconds_per_cycle'])} and {_volume(estimate['bytes_per_cycle'])} a cycle, "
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


def _show_linearity(found: dict[str, Any]) -> None:
    errors = found["tangent_errors"]
    print(f"\nThe tangent's error after {found['hours']:g} h, as a share of the difference of two forecasts:")
    rows = [(label, *(f"{error:.3f}" for error in own.values())) for label, own in errors.items()]
    print_table(("physics", *(_SHORT_NAMES.get(name, name) for name in next(iter(errors.values())))), rows, 1)
    hours, last = found["nonlinear_by_hours"], found["twins"][-1]["hours"]
    verdict = f"nonlinear by {hours:g}" if hours else f"still nearly linear at {last:g}"
    print(f"\nOpposite twins are {verdict} h:")
    rows = [
        (f"{own['hours']:g}", f"{own['nonlinearity']:.3f}", f"{own['correlation']:.3f}")
        for own in found["twins"]
    ]
    print_table(("hours", "nonlinearity", "correlation"), rows, 0)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> None:
    """Plain text, which no width of terminal cuts and any mail shows."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = enumerate(zip(row, widths, strict=True))
        print(
            "  ".join(
                cell.ljust(width) if at < text_columns else cell.rjust(width) for at, (cell, width) in cells
            ).rstrip()
        )


def print_frame(table: "pd.DataFrame", names: int, header: Sequence[str] | None = None) -> None:
    def cell(value: Any) -> str:
        return str(value) if not isinstance(value, float) else "" if math.isnan(value) else f"{value:.4g}"

    print_table(
        header or list(table.columns), [list(map(cell, row)) for row in table.itertuples(index=False)], names
    )
