"""Assembles the report's page. A section's caption is the docstring of the function that draws it."""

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
from cycler_da.campaign.comparison import ComparedRun, ComparisonRules, compare
from cycler_da.campaign.run import STATE
from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time, now
from cycler_da.io.runs.records import read_state
from cycler_da.io.system.storage import write_atomically
from cycler_da.report import style, tables, verdict
from cycler_da.report.figures import curves, ensembles, maps, workings
from cycler_da.report.record import RunRecord
from cycler_da.store.directory import RunDirectory

SECTIONS: dict[str, Callable[[RunRecord], Figure | tables.ReportTable | None]] = {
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
# These limits keep the page small enough to mail, and its figures readable.
_MOST_DETAILED, _MOST_LINES, _MOST_COMPARED_CYCLES = 3, 14, 16
_CSS_PIXELS = 5 / 6  # CSS pixels for each pixel of a figure.


class Section(NamedTuple):
    """A section of the page, with either a figure or a table. `key` names its anchor and its PNG file."""

    key: str
    title: str
    caption: str
    png: bytes | None
    table: tables.ReportTable | None


def write_report(
    paths: Sequence[Path], output: Path, figures: Path | None, progress: Callable[[str], None]
) -> list[str]:
    """Write the report to `output`, and return each run's headline verdict.

    `paths` are runs with the control first, or one campaign. Each figure is also saved in the folder
    `figures`.
    """
    runs, rules, failures = _runs_to_report(paths)
    if not (records := [RunRecord(run.path, name) for name, run in runs.items()]):
        advice = "`cycler status` says why they failed" if failures else "try again later"
        raise InputError(f"{paths[0]}: none of its experiments has begun; {advice}")
    is_campaign = failures is not None
    several = len(records) > 1
    parts = []
    outcomes = [f"{name} has failed: {message}" for name, message in (failures or {}).items()]

    def section(title: str, draw: Callable[[Any], Any], subject: Any, prefix: str = "") -> list[Section]:
        progress(title.lower())
        if (result := draw(subject)) is None:
            return []
        key = re.sub(r"[^a-z0-9]+", "-", f"{prefix} {title}".lower()).strip("-")
        content = (style.png(result), None) if isinstance(result, Figure) else (None, result)
        return [Section(key, title, " ".join((draw.__doc__ or "").split()), *content)]

    with style.styled():
        if several:
            cycled = [
                runs[record.name]
                for record in records
                if record.status and record.folders and record.name not in (failures or ())
            ]
            comparison = compare([run.experiment for run in cycled], cycled, rules)
            drawn = records[:_MOST_LINES]
            outcomes += _outcomes(comparison, rules, cycled)
            together = section(f"Scorecard against {rules.control}", tables.scorecard, comparison)
            together += section("Scores of each run", curves.scores_of_all, drawn)
            parts.append(("Side by side", together + section("Forecasts of each run", curves.leads, drawn)))
        for number, record in enumerate(records[: 1 if is_campaign else _MOST_DETAILED], 1):
            prefix = f"run {number}" if several else ""
            sections = []
            for title, draw in SECTIONS.items():
                sections += section(title, draw, record, prefix)
            if not several:
                sections[1:1] = section("Forecasts", curves.leads, [record])
            parts.append((record.name if several else "", sections))
    verdicts = [_verdict(record) for record in records]
    title = paths[0].resolve().name if is_campaign else ", ".join(record.name for record in records[:4])
    _write(output, figures, {"title": title, "verdicts": verdicts, "parts": parts, "outcomes": outcomes})
    return [f"{entry['name']}: {entry['headline']}" for entry in verdicts]


def _runs_to_report(
    paths: Sequence[Path],
) -> tuple[dict[str, ComparedRun], ComparisonRules, dict[str, str] | None]:
    """Return the runs by name with the control first, the rules to compare them by, and a campaign's
    failures.

    The failures are None if the paths are not a campaign.
    """
    if len(paths) == 1 and (paths[0] / STATE).exists():
        state = read_state(paths[0] / STATE, "campaign")
        listed = sorted(state["runs"], key=lambda run: run["experiment"] != state["control"])
        runs = {
            run["name"]: ComparedRun(run["experiment"], run["seed"], paths[0] / run["name"]) for run in listed
        }
        begun = {name: run for name, run in runs.items() if (run.path / "state.json").exists()}
        rules = ComparisonRules(
            state["control"], state["discard"], state["confidence"], _MOST_COMPARED_CYCLES
        )
        return begun, rules, state["failures"]
    resolved = list(dict.fromkeys(path.resolve() for path in paths))
    if len({path.name for path in resolved}) == len(resolved):
        names = [path.name for path in resolved]
    else:
        names = [os.path.relpath(path, os.path.commonpath(resolved)) for path in resolved]
    runs = {name: ComparedRun(name, None, path) for name, path in zip(names, resolved, strict=True)}
    return runs, ComparisonRules(names[0], most_cycles=_MOST_COMPARED_CYCLES), None


def _verdict(record: RunRecord) -> dict[str, Any]:
    """Return what the page's box says about one run: a headline, a few facts, and the findings."""
    findings = verdict.findings(record)
    facts = []
    if times := list(record.summaries):
        count = record.status["completed"] if record.status else 1
        last = record.summaries[times[-1]]
        span = (
            f"{count:,} cycles of {last['method']}, to" if count > 1 else f"One {last['method']} analysis, of"
        )
        used = sum(record.summaries[time]["used"] for time in record.settled) / len(record.settled)
        facts.append(
            f"{span} {format_time(times[-1])}, using {used:,.0f} values{' each on average' * (count > 1)}."
        )
    for curve in record.curves[:1]:
        factor, unit = style.display_units(curve["variable"])
        before, after = (factor * rmse for rmse in record.settled_rmse(curve))
        if not pd.isna(before):
            facts.append(
                f"In its second half, the background's {style.curve_label(curve)} is {before:.3g} {unit} "
                f"from the {curve['reference']}, and the analysis's {after:.3g} {unit}."
            )
    kind = "problem" if any(finding.problem for finding in findings) else "healthy"
    return {
        "name": record.name,
        "headline": verdict.headline(record, findings),
        "kind": kind,
        "facts": " ".join(facts),
        "findings": findings,
    }


def _outcomes(comparison: pd.DataFrame, rules: ComparisonRules, runs: Sequence[ComparedRun]) -> list[str]:
    """Say in a sentence for each experiment how it compares with the control."""
    sentences = []
    for name, rows in comparison[comparison["region"].fillna("global") == "global"].groupby(
        "experiment", sort=False
    ):
        better, worse = ((rows["verdict"] == outcome).sum() for outcome in ("better", "worse"))
        if judged := rows["low"].notna().sum():
            sentences.append(
                f"{name} is significantly better than {rules.control} in {better} of {judged} global "
                f"scores, and worse in {worse}."
            )
        else:
            sentences.append(
                f"{name} has too few cycles in common with {rules.control} to be judged against it."
            )
    natures = [
        nature.model_copy(update={"cache": None})
        for run in runs
        if (nature := RunDirectory(run.path).config().nature)
    ]
    if any(nature != natures[0] for nature in natures):
        sentences.append(
            "These runs have different natures, so their errors are not those of the same weather."
        )
    return sentences


def _write(output: Path, figures: Path | None, content: dict[str, Any]) -> None:
    """Render the page, and save its figures in the folder `figures` if one is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    # Bytes 16 to 19 of a PNG file hold its width.
    environment.filters["width"] = lambda png: round(int.from_bytes(png[16:20]) * _CSS_PIXELS)
    page = environment.get_template("page.html").render(
        content, version=__version__, written=format_time(now().replace(second=0))
    )
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(output, page)
        for _, sections in content["parts"]:
            for section in sections:
                if figures and section.png:
                    figures.mkdir(parents=True, exist_ok=True)
                    (figures / f"{section.key[:100]}.png").write_bytes(section.png)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written ({error.strerror}); give another --output"
        ) from None
