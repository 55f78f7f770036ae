"""What `cycler campaign` prints."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cycler_da.campaign.plan import Plan
from cycler_da.campaign.run import run_campaign
from cycler_da.cli import display
from cycler_da.core.errors import CycleError, TryLaterError

# What the terminal shows of an OSSE's scores. The file has them all.
_HEADLINES = {("geopotential_height", 50000), ("air_temperature", 85000), ("eastward_wind", 25000)}


def conduct(plan: Plan, workers: int | None, scheduler: str | None, rerun_changed: bool) -> None:
    endings, total = {}, sum(member.config.cycle_count() for member in plan.members)
    with display.RunProgress() as progress:
        progress.working_on("cycles")
        for member, ending in run_campaign(
            plan, workers, scheduler, rerun_changed, lambda count: progress.begin(count, total)
        ):
            endings[member.name] = ending
            state = {0: "complete", TryLaterError.exit_status: "waiting"}.get(ending.status, "failed")
            print(f"{member.name}: {state}{ending.message and f': {ending.message}'}", flush=True)
    from cycler_da.campaign.comparison import Entrant, Rules, compare
    from cycler_da.verification.tables import write_table

    finished = [
        Entrant(own.experiment, own.seed, own.config.output)
        for own in plan.members
        if not endings[own.name].status
    ]
    rules = Rules(plan.control, plan.options.discard, plan.options.confidence)
    table = compare([member.experiment for member in plan.members], finished, rules)
    write_table(table, plan.options.output / "comparison.csv")
    _show_comparison(table.to_dict("records"), plan)
    if failed := {name: ending for name, ending in endings.items() if ending.status}:
        is_waiting = all(ending.status == TryLaterError.exit_status for ending in failed.values())
        name, ending = next(iter(failed.items()))
        raise (TryLaterError if is_waiting else CycleError)(
            f"{len(failed)} of {len(endings)} runs did not finish ({', '.join(failed)}); {name}: "
            f"{ending.message}"
        )


def _show_comparison(rows: Sequence[dict[str, Any]], plan: Plan) -> None:
    lines: list[tuple[str, ...]] = []
    for experiment in dict.fromkeys(row["experiment"] for row in rows):
        own = [row for row in rows if row["experiment"] == experiment]
        lines += [_line(row) for row in _headlines(own)] or [(experiment, own[0]["verdict"], *[""] * 7)]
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
    rows = [row for row in rows if row["region"] == "global"]
    if not (truths := [row for row in rows if row["reference"] == "truth"]):
        rows = [row for row in rows if row["reference"] == "observations"]
        return [row for row in rows if row["type"] == "radiosonde"] or rows
    longest = max((row["lead_hours"] for row in truths if row["stage"] == "forecast"), default=0)
    truths = [row for row in truths if row["stage"] != "background" and row["lead_hours"] in (0, longest)]
    return [row for row in truths if (row["variable"], row["pressure"]) in _HEADLINES] or truths


def _line(row: dict[str, Any]) -> tuple[str, ...]:
    stage = f"{row['lead_hours']:g} h forecast" if row["stage"] == "forecast" else row["stage"]
    level = "" if math.isnan(row["pressure"]) else f" {row['pressure'] / 100:g} hPa"
    score = f"{stage}, {row['type']} {row['variable']}{level}".replace("  ", " ")
    interval = "too few cycles" if math.isnan(row["low"]) else f"{row['low']:+.3g} to {row['high']:+.3g}"
    gained = "" if math.isnan(row["hours_gained"]) else f"{row['hours_gained']:+.1f}"
    figures = f"{row['control_rmse']:.4g}", f"{row['rmse']:.4g}", f"{row['difference']:+.3g}", interval
    return row["experiment"], score, display.units(row["variable"]), *figures, gained, row["verdict"]


def show_status(path: Path, status: dict[str, Any]) -> None:
    print(f"{path}: {status['state']}")
    for name, own in status["runs"].items():
        unbegun = "failed" if own["error"] else "not begun"
        progress = display.standing(own) if own["due"] else unbegun
        print(f"{name}: {progress}{f': {error}' if (error := own['error']) else ''}")
    for alarm in status["alarms"]:
        print(f"Alarm ({alarm['kind']}) in {alarm['message']}")
