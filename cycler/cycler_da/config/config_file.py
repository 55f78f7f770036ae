"""Reads and writes configs, and turns validation errors into messages that give the file and line."""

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
ConfigSource = Path | Mapping[str, Any] | None
Validated = TypeVar("Validated", bound=Options)

_EPOCH = "1970-01-01T00:00Z"  # Cycles that start `now` are whole intervals after this.
_PLAIN_REASONS = {
    "missing": "is missing; add it",
    "model_type": "should be a section of keys and values",
    "dict_type": "should be a section of keys and values",
    "tuple_type": "should be a list",
    "too_short": "should not be empty",
}


def read_config(source: ConfigSource, settings: Sequence[str] = (), **overrides: Any) -> Config:
    """Read and validate a run's config, from a file or a mapping.

    `settings` are KEY=VALUE texts. `overrides` are top-level keys, and are ignored where they are None.
    """
    defaults = {"output": default_output(source)} if isinstance(source, Path) else {}
    return config_of(_document(source, settings), defaults, overrides)


def default_output(path: Path) -> Path:
    """Return the directory `runs/NAME` beside a config named NAME.yaml."""
    return path.absolute().parent / "runs" / path.stem


def config_of(document: Document, defaults: dict[str, Any], overrides: dict[str, Any]) -> Config:
    """Validate a merged document as a run's config.

    It resolves `cycles.start: now`, and keeps the earlier model defaults of a run that an earlier release
    started.
    """
    if "base" in document.tree:
        raise InputError(f"{document.name}: has a `base`, so it is a campaign; give it to `cycler campaign`")
    if str(document.get(("cycles", "start"))).lower() == "now":
        cycles = document.tree["cycles"] | {"start": _first_due(document, defaults, overrides)}
        overrides = overrides | {"cycles": cycles}
    config = validated(Config, document, defaults, overrides)
    started_by = (run_state(config.output) or {}).get("started_by", __version__)
    if not (kept := [change for change in changed_since(started_by, config) if change.is_kept]):
        return config
    document = document.copy()
    for change in kept:
        document.set(f"{change.key}={json.dumps(change.earlier)}")
    return validated(Config, document, defaults, overrides)


def _first_due(document: Document, defaults: dict[str, Any], overrides: dict[str, Any]) -> Any:
    """Return the time that `cycles.start: now` means. The first call settles it, and later calls read it
    back.
    """
    timing = {
        "cycles": document.tree["cycles"] | {"start": _EPOCH},
        "analysis": {"window": document.get(("analysis", "window"))},
        "initial": "idealised",
    }
    document = document.copy()
    document.tree = {key: value for key, value in document.tree.items() if key == "output"} | timing
    draft = validated(Config, document, defaults, overrides)
    if run_state(draft.output):
        with suppress(InputError):
            if start := read_document(draft.output / "config.yaml").get(("cycles", "start")):
                return start
        if start := first_cycle_time(draft.output):
            return start
    return draft.cycle_time(draft.cycle_index(times.now() - draft.cutoff))


def read_analyse_config(
    source: ConfigSource, settings: Sequence[str] = (), **overrides: Any
) -> AnalyseConfig:
    """Read and validate the options of a single analysis. The arguments are as for `read_config`."""
    return validated(AnalyseConfig, _document(source, settings), {}, overrides)


def _document(source: ConfigSource, settings: Sequence[str]) -> Document:
    """Read a config, follow its `extends`, and apply the settings."""
    if isinstance(source, Path):
        document = read_document(source)
    else:
        document = Document("", "the config", Path())
        document.tree = dict(source or {})
    document = resolved(document)
    apply_settings(document, settings)
    return document


def validated(
    kind: type[Validated], document: Document, defaults: dict[str, Any], overrides: dict[str, Any]
) -> Validated:
    """Validate a document over `defaults` and under `overrides`. The first error becomes an InputError."""
    explicit = {key: value for key, value in overrides.items() if value is not None}
    try:
        return kind.model_validate(defaults | document.tree | explicit)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0], document)) from None


def _explain(error: Any, document: Document) -> str:
    """Turn one of pydantic's errors into a message with the origin, the dotted key and the reason."""
    key = tuple(str(part) for part in error["loc"] if part != "[key]")
    if error["type"] == "wrong_key":
        key, reason = (*key, *error["ctx"]["key"].split(".")), error["ctx"]["reason"]
    elif error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["input"] is None:
        reason = "has no value; give it one, or remove the key"
    else:
        reason = error["msg"].removeprefix("Input ").partition(", unable to")[0]
        reason = _PLAIN_REASONS.get(error["type"], reason)
        if isinstance(error["input"], str):
            reason += f", not '{error['input'][:60]}'"
    return f"{document.origin(key)}: {'.'.join(key)}: {reason}"


def config_text(config: Config) -> str:
    """Return a config as YAML, with every default filled in and every path absolute.

    The text reads back as the same config from any folder.
    """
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
    """Return the text of each shipped config, by name."""
    return {
        path.stem: path.read_text("utf-8")
        for path in sorted(_shipped().glob("*.yaml"), key=lambda path: path.stem)
    }


def companions(template: str) -> list[Path]:
    """Return the files that a shipped config needs beside it."""
    return sorted(_shipped().glob(f"{template}_*.py"))


def _shipped() -> Path:
    """Return the folder of shipped configs: at the top of a checkout, or inside the package in a wheel."""
    package = Path(str(importlib.resources.files("cycler_da")))
    return package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"
