"""Reading and writing configs, and saying what is wrong with one."""

import importlib.resources
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from cycler_da.base.errors import InputError
from cycler_da.base.text import decode
from cycler_da.experiment.config import Config
from cycler_da.experiment.document import Document

_LARGEST = 10_000_000
_PLAIN_WORDS = {
    "missing": "is missing; add it",
    "model_type": "should be a section of keys and values",
    "dict_type": "should be a section of keys and values",
    "tuple_type": "should be a list",
    "too_short": "should not be empty",
}


def read_config(path: Path, settings: Sequence[str] = (), **overrides: Any) -> Config:
    """`settings` are KEY=VALUE texts. `overrides` are top-level keys, and are ignored where None."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); `cycler init` writes a config"
        ) from None
    if len(content) > _LARGEST:
        raise InputError(f"{path}: is too large to be a config")
    folder = path.absolute().parent
    document = Document(decode(content, path), str(path), folder)
    if not isinstance(document.tree, dict):
        raise InputError(f"{path}: holds no keys and values; `cycler init` writes a config to start from")
    for setting in settings:
        document.set(setting)
        # Giving one of these on the command line means giving up the other.
        for key, other in (("end", "count"), ("count", "end")):
            if setting.partition("=")[0].strip() == f"cycles.{key}" and document.tree["cycles"][key]:
                document.tree["cycles"].pop(other, None)
    given = {key: value for key, value in overrides.items() if value is not None}
    try:
        return Config.model_validate({"output": folder / "runs" / path.stem} | document.tree | given)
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
    order = ["output", "seed", "workers", "cycles", "model", "initial", "nature", "observations"]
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
    """The shipped configs' text, by name. A checkout keeps them at its top, and a wheel in the package."""
    package = Path(str(importlib.resources.files("cycler_da")))
    folder = package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"
    return {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.yaml"))}
