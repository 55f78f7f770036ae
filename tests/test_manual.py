"""Run the tutorial as it is written, and check that the manual's links and source paths exist.

In the tutorial, a `yaml` block with a title is a file to save, an `sh` block holds commands to run, and a
`text` block holds lines that the commands before it print.
"""

import math
import re
import shlex
from pathlib import Path

import pytest

import cycler_da

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), ROOT / "data/README.md", *(ROOT / "docs").rglob("*.md")])
TUTORIAL = (ROOT / "docs/tutorial.md").read_text("utf-8")
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(\.\d+)?(e-?\d+)?")


def cells(line, number=float):
    return [number(cell) if NUMBER.fullmatch(cell) else cell for cell in line.split()]


def is_printed(line, output):
    """Whether the output has this line. B comes from a chaotic run, so numbers vary a little by processor."""
    expected = cells(line, lambda cell: pytest.approx(float(cell), rel=0.03, abs=0.01))
    return any(cells(printed) == expected for printed in output.splitlines())


def test_the_tutorial_runs_and_gives_what_it_quotes(cycler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = ""
    for language, name, text in BLOCK.findall(TUTORIAL):
        if language == "yaml":
            Path(name).write_text(text, "utf-8")
        elif language == "sh":
            for command in text.splitlines():
                program, *arguments = shlex.split(command)
                assert program == "cycler"
                result = cycler(*arguments)
                assert result.status == 0, result.err
                assert "warning" not in result.err
                output = result.out
        elif language == "text":
            for line in text.splitlines():
                assert is_printed(line, output), f"The tutorial has\n{line}\nbut cycler printed\n{output}"

    for picture in re.findall(r"\(images/(.+?)\)", TUTORIAL):
        assert Path("figures", picture).is_file()

    def consistency(run):
        return cycler_da.Run(f"runs/{run}")[-1].summary["consistency"]["two_j_over_p"]

    assert consistency("first") < 0.3
    assert 0.5 < consistency("tuned") < 2

    quoted = re.search(r"has fallen by (\d+) %", TUTORIAL)[1]
    significant = re.search(r"▼\s*-([\d.]+)\s*%", Path("comparison.html").read_text("utf-8"))[1]
    assert float(significant) == pytest.approx(float(quoted), abs=2)


def test_the_tutorials_arithmetic_follows_from_its_tables():
    tables = "".join(text for language, _, text in BLOCK.findall(TUTORIAL) if language == "text")
    steps = re.findall(r"√\(([\d.]+)² − 1\) = (\d\.\d+).*?\2 / ([\d.]+) = (\d\.\d+)", TUTORIAL)
    assert len(steps) == 2
    for innovation, sigma_b, climate, scale in steps:
        assert innovation in tables.split()
        assert climate in tables.split()
        assert f"{math.sqrt(float(innovation) ** 2 - 1):.2f}" == sigma_b
        assert f"{float(sigma_b) / float(climate):.2f}" == scale
        assert re.search(rf"scale(=|: ){scale}\b", TUTORIAL)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    """`mkdocs build --strict` sees only docs/, and the pages are also read as plain files."""
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {path}#{anchor}")
    assert broken == []


def test_every_source_path_in_the_manual_exists():
    """A path starts at the top of the checkout, and is checked if it starts with one of these folders."""
    pattern = r"(?<![\w/])(?:cycler/cycler_da|configs|examples|scripts|tests|docs)/[\w/.-]*\.(?:py|yaml|md)"
    missing = [
        f"{page.relative_to(ROOT)}: {path}"
        for page in PAGES
        for path in re.findall(pattern, page.read_text("utf-8"))
        if not (ROOT / path).exists()
    ]
    assert missing == []
