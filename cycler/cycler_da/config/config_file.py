"""Reading and writing configs, and saying what is wrong with one."""

import importlib.resources
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from cycler_da import __version__
from cycler_da.config.config import AnalyseConfig, Config
from cycler_da.config.document import Document
from cycler_da.config.layers import apply_settings, read_document, resolved
from cycler_da.config.upgrades import changed_since
from cycler_da.core import times
from cycler_da.core.errors import InputError
from cycler_da.core.options import Options
from cycler_da.io.runs.records import first_cycle_time, run_state

# A config's file, or its keys and values.
Given = Path | Mapping[str, Any] | None
Validated = TypeVar("Validated", bound=Options)

_EPOCH = "1970-01-01T00:00Z"  # Cycles that start `now` are whole intervals after this.
_PLAIN_WORDS = {
    "missing": "is missing; add it",
    "model_type": "should be a section of keys and values",
    "dict_type": "should be a section of keys and values",
    "tuple_type": "should be a list",
    "too_short": "should not be empty",
}


def read_config(given: Given, settings: Sequence[str] = (), **overrides: Any) -> Config:
    """`settings` are KEY=VALUE texts. `overrides` are top-level keys, and are ignored where None."""
    usual = {"output": usual_output(given)} if isinstance(given, Path) else {}
    return config_of(_document(given, settings), usual, overrides)


def usual_output(path: Path) -> Path:
    return path.absolute().parent / "runs" / path.stem


def config_of(document: Document, usual: dict[str, Any], overrides: dict[str, Any]) -> Config:
    if "base" in document.tree:
        raise InputError(f"{document.name}: has a `base`, so it is a campaign; give it to `cycler campaign`")
    if str(document.get(("cycles", "start"))).lower() == "now":
        cycles = document.tree["cycles"] | {"start": _first_due(document, usual, overrides)}
        overrides = overrides | {"cycles": cycles}
    config = validated(Config, document, usual, overrides)
    started_by = (run_state(config.output) or {}).get("started_by", __version__)
    if not (kept := [change for change in changed_since(started_by, config) if change.is_kept]):
        return config
    document = document.copy()
    for change in kept:
        document.set(f"{change.key}={json.dumps(change.earlier)}")
    return validated(Config, document, usual, overrides)


def _first_due(document: Document, usual: dict[str, Any], overrides: dict[str, Any]) -> Any:
    """The first call settles what `start: now` means, and later ones keep to what that stored."""
    timing = {
        "cycles": document.tree["cycles"] | {"start": _EPOCH},
        "analysis": {"window": document.get(("analysis", "window"))},
        "initial": "idealised",
    }
    document = document.copy()
    document.tree = {key: value for key, value in document.tree.items() if key == "output"} | timing
    draft = validated(Config, document, usual, overrides)
    if run_state(draft.output):
        with suppress(InputError):
            if start := read_document(draft.output / "config.yaml").get(("cycles", "start")):
                return start
        if start := first_cycle_time(draft.output):
            return start
    return draft.cycle_time(draft.cycle_index(times.now() - draft.cutoff))


def read_analyse_config(given: Given, settings: Sequence[str] = (), **overrides: Any) -> AnalyseConfig:
    return validated(AnalyseConfig, _document(given, settings), {}, overrides)


def _document(given: Given, settings: Sequence[str]) -> Document:
    if isinstance(given, Path):
        document = read_document(given)
    else:
        document = Document("", "the config", Path())
        document.tree = dict(given or {})
    document = resolved(document)
    apply_settings(document, settings)
    return document


def validated(
    kind: type[Validated], document: Document, usual: dict[str, Any], overrides: dict[str, Any]
) -> Validated:
    given = {key: value for key, value in overrides.items() if value is not None}
    try:
        return kind.model_validate(usual | document.tree | given)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0], document)) from None


def _explain(error: Any, document: Document) -> str:
    key = tuple(str(part) for part in error["loc"] if part != "[key]")
    if error["type"] == "wrong_key":
        key, reason = (*key, *error["ctx"]["key"].split(".")), error["ctx"]["reason"]
    elif error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["input"] is None:
        reason = "has no value; give it one, or remove the key"
    else:
        reason = error["msg"].removeprefix("Input ").partition(", unable to")[0]
        reason = _PLAIN_WORDS.get(error["type"], reason)
        if isinstance(error["input"], str):
            reason += f", not '{error['input'][:60]}'"
    return f"{document.origin(key)}: {'.'.join(key)}: {reason}"


def config_text(config: Config) -> str:
    """Every default filled in and every path absolute, so that it reads back as the same config anywhere."""
    tree = config.model_dump(mode="json")
    order = [
        "output",
        "seed",
        "workers",
        "memory_gb",
        "cycles",
        "model",
        "initial",
        "background",
        "nature",
        "observations",
    ]
    ordered = {key: tree[key] for key in [*order, *tree]}
    return yaml.safe_dump(ordered, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)


def templates() -> dict[str, str]:
    """The shipped configs' text, by name."""
    return {
        path.stem: path.read_text("utf-8")
        for path in sorted(_shipped().glob("*.yaml"), key=lambda path: path.stem)
    }


def companions(template: str) -> list[Path]:
    """The files that a shipped config needs beside it."""
    return sorted(_shipped().glob(f"{template}_*.py"))


def _shipped() -> Path:
    """A checkout keeps the configs at its top, and a wheel in the package."""
    package = Path(str(importlib.resources.files("cycler_da")))
    return package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"
