"""Reading and writing configs, and saying what is wrong with one."""

import copy
import importlib.resources
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from cycler_da.base.errors import InputError
from cycler_da.base.limits import LARGEST_CONFIG
from cycler_da.base.text import decode
from cycler_da.experiment.config import AnalyseConfig, Config, SharedConfig
from cycler_da.experiment.document import Document

# A config's file, or its keys and values.
Given = Path | Mapping[str, Any] | None
Validated = TypeVar("Validated", bound=SharedConfig)

_PLAIN_WORDS = {
    "missing": "is missing; add it",
    "model_type": "should be a section of keys and values",
    "dict_type": "should be a section of keys and values",
    "tuple_type": "should be a list",
    "too_short": "should not be empty",
}


def read_config(given: Given, settings: Sequence[str] = (), **overrides: Any) -> Config:
    """`settings` are KEY=VALUE texts. `overrides` are top-level keys, and are ignored where None."""
    document = _document(given, settings)
    for setting in settings:
        # Giving one of these on the command line means giving up the other.
        for key, other in (("end", "count"), ("count", "end")):
            if setting.partition("=")[0].strip() == f"cycles.{key}" and document.tree["cycles"].get(key):
                document.tree["cycles"].pop(other, None)
    usual = {"output": given.absolute().parent / "runs" / given.stem} if isinstance(given, Path) else {}
    return _validated(Config, document, usual, overrides)


def read_analyse_config(given: Given, settings: Sequence[str] = (), **overrides: Any) -> AnalyseConfig:
    return _validated(AnalyseConfig, _document(given, settings), {}, overrides)


def _document(given: Given, settings: Sequence[str]) -> Document:
    if isinstance(given, Path):
        document = Document(_text(given), str(given), given.absolute().parent)
        if not isinstance(document.tree, dict):
            raise InputError(
                f"{given}: holds no keys and values; `cycler init` writes a config to start from"
            )
    else:
        document = Document("", "the config", Path.cwd())
        document.tree = copy.deepcopy(dict(given or {}))
    for setting in settings:
        document.set(setting)
    return document


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_CONFIG + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); `cycler init` writes a config"
        ) from None
    if len(content) > LARGEST_CONFIG:
        raise InputError(f"{path}: is too large to be a config, past the limit of {LARGEST_CONFIG:,} bytes")
    return decode(content, path)


def _validated(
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
        "cycles",
        "model",
        "initial",
        "background",
        "nature",
        "observations",
    ]
    ordered = {key: tree[key] for key in [*order, *tree]}
    return yaml.safe_dump(ordered, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)


def differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """The dotted keys at which two dumped configs differ, with both values."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new


def templates() -> dict[str, str]:
    """The shipped configs' text, by name."""
    return {path.stem: path.read_text("utf-8") for path in sorted(_shipped().glob("*.yaml"))}


def companions(template: str) -> list[Path]:
    """The files that a shipped config needs beside it."""
    return sorted(_shipped().glob(f"{template}_*.py"))


def _shipped() -> Path:
    """A checkout keeps the configs at its top, and a wheel in the package."""
    package = Path(str(importlib.resources.files("cycler_da")))
    return package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"
