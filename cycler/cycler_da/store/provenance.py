"""Writes provenance.json, which records what a cycle was made from. Identical runs write identical files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cycler_da import __version__
from cycler_da.config.config import Config
from cycler_da.io.runs.records import FORMAT
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.io.system.storage import write_json
from cycler_da.store.changes import recipe

_SECTIONS_THAT_NAME_CODE = (
    "model",
    "nature",
    "observation_operators",
    "verification",
    "analysis",
    "background_error",
)


def write_provenance(config: Config, arrivals: Arrivals, started_by: str, folder: Path) -> None:
    """Record the release, the input files and the config of the cycle in `folder`."""
    sections = recipe(config)
    for path in _named_files([sections[key] for key in _SECTIONS_THAT_NAME_CODE]):
        arrivals.note(path)
    release = {"version": __version__, "format": FORMAT, "started_by": started_by}
    write_json(folder / "provenance.json", {**release, **arrivals.provenance(), "config": sections})


def _named_files(section: Any) -> Iterator[Path]:
    """Yield the readable files that a section of the config names.

    Examples are a climatology, a model's program and its arguments, and the `file.py` of `file.py:name`.
    """
    if isinstance(section, dict | list):
        for item in section.values() if isinstance(section, dict) else section:
            yield from _named_files(item)
    elif isinstance(section, str) and section.startswith(os.sep):
        names = (section, section.rpartition(":")[0])
        yield from (Path(name) for name in names if os.path.isfile(name) and os.access(name, os.R_OK))  # noqa: PTH113
