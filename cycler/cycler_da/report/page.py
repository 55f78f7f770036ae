"""The page. A section's caption is the docstring of the function that makes it."""

import base64
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from cycler_da import __version__
from cycler_da.campaign.comparison import Entrant, Rules, compare
from cycler_da.campaign.run import STATE
from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time, now
from cycler_da.io.runs.records import read_state
from cycler_da.io.system.storage import write_whole
from cycler_da.report import style, tables, verdict
from cycler_da.report.figures import curves, ensembles, maps, workings
from cycler_da.report.record import RunRecord
from cycler_da.store.directory import RunDirectory

SECTIONS: dict[str, Callable[[RunRecord], Figure | tables.Table | None]] = {
    "Scores": curves.scores,
    "Spread, ranks and CRPS": ensembles.reliability,
    "Error spectra": curves.spectra,
    "Departures by level": curves.profiles,
    "Assumed and estimated errors": tables.consistency,
    "Data, consistency and balance": workings.vital_signs,
    "Coverage": maps.coverage,
    "Statuses": tables.statuses,
    "Suspect stations": tables.suspects,
    "Background, increment and analysis": maps.fields,
    "Analysis error": maps.uncertainty,
    "Information and impact": workings.influence,
    "Convergence": workings.convergence,
    "Time by stage": workings.timing,
}
# So that the page can be mailed, and its figures read.
_MOST_DETAILED, _MOST_LINES, _MOST_COMPARED_CYCLES = 3, 14, 16
_CSS_PIXELS = 5 / 6  # For each of a figure's, whose width stands in its header.


class Section(NamedTuple):
    """It has either a figure or a table. `key` names its anchor and its PNG file."""

    key: str
    title: str
    caption: str
    png: bytes | None
    table: tables.Table | None


def write_report(
    paths: Sequence[Path], output: Path, figures: Path | None, progress: Callable[[str], None]
) -> list[str]:
    """Of several runs the first is the control. Returns the verdicts."""
    entrants, rules, failures = _entrants(paths)
    if not (records := [RunRecord(run.path, name) for name, run in entrants.items()]):
        mend = "`cycler status` says why they failed" if failures else "try again later"
        raise InputError(f"{paths[0]}: none of its experiments has begun; {mend}")
    is_campaign, several = failures is not None, len(records) > 1
    parts, outcomes = [], [f"{name} has failed: {message}" for name, message in (failures or {}).items()]

    def section(title: str, make: Callable[[Any], Any], subject: Any, prefix: str = "") -> list[Section]:
        progress(title.lower())
        if (made := make(subject)) is None:
            return []
        key = re.sub(r"[^a-z0-9]+", "-", f"{prefix} {title}".lower()).strip("-")
        content = (style.png(made), None) if isinstance(made, Figure) else (None, made)
        return [Section(key, title, " ".join((make.__doc__ or "").split()), *content)]

    with style.styled():
        if several:
            cycled = [
                entrants[own.name]
                for own in records
                if own.status and own.folders and own.name not in (failures or ())
            ]
            comparison, drawn = (
                compare([run.experiment for run in cycled], cycled, rules),
                records[:_MOST_LINES],
            )
            outcomes += _outcomes(comparison, rules, cycled)
            together = section(f"Scorecard against {rules.control}", tables.scorecard, comparison)
            together += section("Scores of each run", curves.scores_of_all, drawn)
            parts.append(("Side by side", together + section("Forecasts of each run", curves.leads, drawn)))
        for number, record in enumerate(records[: 1 if is_campaign else _MOST_DETAILED], 1):
            prefix = f"run {number}" if several else ""
            own = [
                found for title, make in SECTIONS.items() for found in section(title, make, record, prefix)
            ]
            own[1:1] = [] if several else section("Forecasts", curves.leads, [record])
            parts.append((record.name if several else "", own))
    verdicts = [_verdict(record) for record in records]
    title = paths[0].resolve().name if is_campaign else ", ".join(record.name for record in records[:4])
    _write(output, figures, {"title": title, "verdicts": verdicts, "parts": parts, "outcomes": outcomes})
    return [f"{own['name']}: {own['headline']}" for own in verdicts]


def _entrants(paths: Sequence[Path]) -> tuple[dict[str, Entrant], Rules, dict[str, str] | None]:
    """The runs by name, with the control's first; and if they are a campaign's, its failures."""
    if len(paths) == 1 and (paths[0] / STATE).exists():
        state = read_state(paths[0] / STATE, "campaign")
        listed = sorted(state["runs"], key=lambda run: run["experiment"] != state["control"])
        runs = {
            run["name"]: Entrant(run["experiment"], run["seed"], paths[0] / run["name"]) for run in listed
        }
        begun = {name: run for name, run in runs.items() if (run.path / "state.json").exists()}
        rules = Rules(state["control"], state["discard"], state["confidence"], _MOST_COMPARED_CYCLES)
        return begun, rules, state["failures"]
    whole = list(dict.fromkeys(path.resolve() for path in paths))
    if len({path.name for path in whole}) == len(whole):
        names = [path.name for path in whole]
    else:
        names = [os.path.relpath(path, os.path.commonpath(whole)) for path in whole]
    runs = {name: Entrant(name, None, path) for name, path in zip(names, whole, strict=True)}
    return runs, Rules(names[0], most=_MOST_COMPARED_CYCLES), None


def _verdict(record: RunRecord) -> dict[str, Any]:
    found, facts = verdict.findings(record), []
    if times := list(record.summaries):
        count, last = record.status["completed"] if record.status else 1, record.summaries[times[-1]]
        span = (
            f"{count:,} cycles of {last['method']}, to" if count > 1 else f"One {last['method']} analysis, of"
        )
        used = sum(record.summaries[time]["used"] for time in record.settled) / len(record.settled)
        facts.append(
            f"{span} {format_time(times[-1])}, using {used:,.0f} values{' each on average' * (count > 1)}."
        )
    for curve in record.curves[:1]:
        (factor, unit), stages = (
            style.shown(curve["variable"]),
            (record.series(curve, stage) for stage in ("background", "analysis")),
        )
        before, after = (
            factor * rows.loc[rows["time"] >= record.settled[0], "rmse"].mean() for rows in stages
        )
        if not pd.isna(before):
            facts.append(
                f"In its second half, the background's {style.curve_words(curve)} is {before:.3g} {unit} "
                f"from the {curve['reference']}, and the analysis's {after:.3g} {unit}."
            )
    kind = "problem" if any(own.problem for own in found) else "healthy"
    return {
        "name": record.name,
        "headline": verdict.headline(record, found),
        "kind": kind,
        "facts": " ".join(facts),
        "findings": found,
    }


def _outcomes(comparison: pd.DataFrame, rules: Rules, runs: Sequence[Entrant]) -> list[str]:
    words = []
    for name, rows in comparison[comparison["region"].fillna("global") == "global"].groupby(
        "experiment", sort=False
    ):
        better, worse = ((rows["verdict"] == own).sum() for own in ("better", "worse"))
        if judged := rows["low"].notna().sum():
            words.append(
                f"{name} is significantly better than {rules.control} in {better} of {judged} global "
                f"scores, and worse in {worse}."
            )
        else:
            words.append(f"{name} has too few cycles in common with {rules.control} to be judged against it.")
    natures = [
        own.model_copy(update={"cache": None})
        for run in runs
        if (own := RunDirectory(run.path).config().nature)
    ]
    if any(own != natures[0] for own in natures):
        words.append("These runs have different natures, so their errors are not those of the same weather.")
    return words


def _write(output: Path, figures: Path | None, content: dict[str, Any]) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["width"] = lambda png: round(int.from_bytes(png[16:20]) * _CSS_PIXELS)
    page = environment.get_template("page.html").render(
        content, version=__version__, written=format_time(now().replace(second=0))
    )
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_whole(output, page)
        for own in (own for _, sections in content["parts"] for own in sections if figures and own.png):
            assert figures
            figures.mkdir(parents=True, exist_ok=True)
            (figures / f"{own.key[:100]}.png").write_bytes(own.png)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written ({error.strerror}); give another --output"
        ) from None
