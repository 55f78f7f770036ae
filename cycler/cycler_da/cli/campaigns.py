"""Runs `cycler campaign`, and prints its progress, its comparison and its status."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cycler_da.campaign.plan import Plan
from cycler_da.campaign.run import run_campaign
from cycler_da.cli import display
from cycler_da.core.errors import CycleError, TryLaterError

# The scores of an OSSE that the terminal shows. comparison.csv has them all.
_HEADLINES = {("geopotential_height", 50000), ("air_temperature", 85000), ("eastward_wind", 25000)}


def run_and_compare(plan: Plan, workers: int | None, scheduler: str | None, rerun_changed: bool) -> None:
    """Run a campaign, write and print its comparison, and raise if any run did not finish."""
    results = {}
    total = sum(run.config.cycle_count() for run in plan.members)
    with display.RunProgress() as progress:
        progress.working_on("cycles")
        for run, result in run_campaign(
            plan, workers, scheduler, rerun_changed, lambda count: progress.begin(count, total)
        ):
            results[run.name] = result
            state = {0: "complete", TryLaterError.exit_status: "waiting"}.get(result.status, "failed")
            print(f"{run.name}: {state}{result.message and f': {result.message}'}", flush=True)
    from cycler_da.campaign.comparison import ComparedRun, ComparisonRules, compare
    from cycler_da.verification.tables import write_table

    finished = [
        ComparedRun(run.experiment, run.seed, run.config.output)
        for run in plan.members
        if not results[run.name].status
    ]
    rules = ComparisonRules(plan.control, plan.options.discard, plan.options.confidence)
    table = compare([run.experiment for run in plan.members], finished, rules)
    write_table(table, plan.options.output / "comparison.csv")
    _show_comparison(table.to_dict("records"), plan)
    if failed := {name: result for name, result in results.items() if result.status}:
        is_waiting = all(result.status == TryLaterError.exit_status for result in failed.values())
        name, result = next(iter(failed.items()))
        raise (TryLaterError if is_waiting else CycleError)(
            f"{len(failed)} of {len(results)} runs did not finish ({', '.join(failed)}); {name}: "
            f"{result.message}"
        )


def _show_comparison(rows: Sequence[dict[str, Any]], plan: Plan) -> None:
    lines: list[tuple[str, ...]] = []
    for experiment in dict.fromkeys(row["experiment"] for row in rows):
        of_experiment = [row for row in rows if row["experiment"] == experiment]
        lines += [_line(row) for row in _headlines(of_experiment)] or [
            (experiment, of_experiment[0]["verdict"], *[""] * 7)
        ]
    if lines:
        print(
            f"\nRMS errors against those of {plan.control}, with {100 * plan.options.confidence:g} % "
            "intervals"
        )
        header = (
            "experiment",
            "score",
            "units",
            "control",
            "rmse",
            "difference",
            "interval",
            "hours gained",
            "",
        )
        display.print_table(header, lines, 3)
    print(f"\nWrote {plan.options.output / 'comparison.csv'}")


def _headlines(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Choose the few rows of an experiment's comparison that the terminal shows."""
    rows = [row for row in rows if row["region"] == "global"]
    if not (truths := [row for row in rows if row["reference"] == "truth"]):
        rows = [row for row in rows if row["reference"] == "observations"]
        return [row for row in rows if row["type"] == "radiosonde"] or rows
    longest = max((row["lead_hours"] for row in truths if row["stage"] == "forecast"), default=0)
    truths = [row for row in truths if row["stage"] != "background" and row["lead_hours"] in (0, longest)]
    return [row for row in truths if (row["variable"], row["pressure"]) in _HEADLINES] or truths


def _line(row: dict[str, Any]) -> tuple[str, ...]:
    """Format one row of the comparison."""
    from cycler_da.verification.scores import stage_label

    stage = stage_label(row["stage"], row["lead_hours"])
    level = "" if math.isnan(row["pressure"]) else f" {row['pressure'] / 100:g} hPa"
    score = f"{stage}, {row['type']} {row['variable']}{level}".replace("  ", " ")
    interval = "too few cycles" if math.isnan(row["low"]) else f"{row['low']:+.3g} to {row['high']:+.3g}"
    gained = "" if math.isnan(row["hours_gained"]) else f"{row['hours_gained']:+.1f}"
    figures = f"{row['control_rmse']:.4g}", f"{row['rmse']:.4g}", f"{row['difference']:+.3g}", interval
    return row["experiment"], score, display.units(row["variable"]), *figures, gained, row["verdict"]


def show_status(path: Path, status: dict[str, Any]) -> None:
    """Print the state of a campaign and of each of its runs."""
    print(f"{path}: {status['state']}")
    for name, run in status["runs"].items():
        unbegun = "failed" if run["error"] else "not begun"
        progress = display.standing(run) if run["due"] else unbegun
        print(f"{name}: {progress}{f': {error}' if (error := run['error']) else ''}")
    for alarm in status["alarms"]:
        print(f"Alarm ({alarm['kind']}) in {alarm['message']}")
