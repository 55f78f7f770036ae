"""Merges configs in layers: by `extends`, by a campaign's overrides, and by `--set`."""

import os
from collections.abc import Sequence
from pathlib import Path

from cycler_da.config.document import Document, Key
from cycler_da.core.errors import InputError
from cycler_da.core.limits import DEEPEST_CONFIG, LARGEST_CONFIG
from cycler_da.core.options import absolute_path
from cycler_da.core.spellings import SPELLINGS
from cycler_da.core.text import decode

# Setting one of these keys removes the listed keys of its section, which it cannot be combined with.
_RIVALS: dict[Key, tuple[str, ...]] = {
    ("cycles", "end"): ("count",),
    ("cycles", "count"): ("end",),
    ("initial", "file"): ("run", "cycle", "idealised"),
    ("initial", "run"): ("file", "time", "idealised"),
    ("model", "files"): ("run",),
    ("model", "run"): ("files",),
}


def read_document(path: Path) -> Document:
    """Read one YAML file, without following its `extends`."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_CONFIG + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); `cycler init` writes a config"
        ) from None
    if len(content) > LARGEST_CONFIG:
        raise InputError(f"{path}: is too large to be a config, past the limit of {LARGEST_CONFIG:,} bytes")
    document = Document(decode(content, path), str(path), path.absolute().parent)
    if not isinstance(document.tree, dict):
        raise InputError(f"{path}: holds no keys and values; `cycler init` writes a config to start from")
    return document


def resolved(source: Document, at: Key = (), chain: Sequence[str] = ()) -> Document:
    """Return the config under the key `at` of `source`, merged over the configs that it extends.

    `chain` lists the files that are already being read, to catch a loop.
    """
    if not source.get((*at, "extends")):
        document = Document("", source.name, Path())
        document.take((), source, at)
        document.remove(("extends",))
    else:
        places = _item_keys(source, (*at, "extends"))
        document = inherited(source, places[0], chain)
        for other in places[1:]:
            lay(document, inherited(source, other, chain), ())
        document.name = source.name
        lay(document, source, at)
    add_sources(document)
    return document


def inherited(source: Document, at: Key, chain: Sequence[str] = ()) -> Document:
    """Read the config whose path is under the key `at` of `source`, dropping its `output`, which no other run
    can share.
    """
    where = f"{source.origin(at)}: {'.'.join(at)}"
    try:
        path = Path(absolute_path(source.get(at)))
    except ValueError:
        raise InputError(f"{where}: should be the path of a config") from None
    if not path.is_file():
        raise InputError(f"{where}: there is no file {path}; correct the path")
    if (real := os.path.realpath(path)) in chain or len(chain) > DEEPEST_CONFIG:
        raise InputError(f"{where}: {path} extends itself, or too many others; shorten the chain")
    document = resolved(read_document(path), (), [*chain, real])
    document.remove(("output",))
    return document


def lay(document: Document, source: Document, at: Key, key: Key = ()) -> None:
    """Merge the section `at` of `source` into the section `key` of `document`.

    Sections are merged key by key, any other value replaces what was there, and `null` removes it.
    """
    section = source.get(at) or {}
    if not isinstance(section, dict):
        raise InputError(f"{source.origin(at)}: should be keys and values, as in {{analysis.method: fgat}}")
    # A change of model kind clears the model's section, so `kind` is applied before the other keys.
    for name in sorted(section, key=lambda name: not name.endswith("kind")):
        target_key = (*key, name) if key else tuple(name.split("."))
        source_key = (*at, name)
        if target_key != ("extends",) and not source.is_blank(source_key):
            lay_value(document, source, source_key, target_key)


def lay_value(document: Document, source: Document, at: Key, key: Key) -> None:
    """Merge the value `at` of `source` into the key `key` of `document`."""
    if (value := source.get(at)) is None:
        document.remove(key)
        _drop_rivals(document, key)
    elif isinstance(value, dict) and isinstance(document.get(key), dict) and key != ("observations",):
        lay(document, source, at, key)
    else:
        _drop_other_model(document, key, value)
        document.take(key, source, at)
        _drop_rivals(document, key)


def apply_settings(document: Document, settings: Sequence[str]) -> None:
    """Apply the KEY=VALUE settings of the command line, with `model.kind` first."""
    for setting in sorted(settings, key=lambda setting: not setting.startswith("model.kind")):
        dotted, _, value = setting.partition("=")
        key = tuple(dotted.strip().split("."))
        _drop_other_model(document, key, value.strip("\"' "))
        document.set(setting)
        _drop_rivals(document, key)
        add_sources(document)


def _drop_other_model(document: Document, key: Key, value: object) -> None:
    """Remove the whole `model` section if `key` sets another kind of model."""
    if key == ("model", "kind") and str(value).lower() != str(document.get(key) or "primitive").lower():
        document.remove(("model",))


def _drop_rivals(document: Document, key: Key) -> None:
    """Remove the keys that cannot be combined with `key`: its other spelling, and its rivals."""
    for spellings in SPELLINGS.items():
        if key[-1] in spellings and key[0] == "analysis" and "arguments" not in key:
            document.remove((*key[:-1], *(spelling for spelling in spellings if spelling != key[-1])))
    for rival in _RIVALS.get(key, ()) if document.get(key) else ():
        document.remove((*key[:-1], rival))


def add_sources(document: Document) -> None:
    """Move the observation sources under `add` to the end of `observations`."""
    for place in _item_keys(document, ("add",)) if document.get(("add",)) else ():
        sources = document.get(("observations",))
        count = len(sources) if isinstance(sources, list) else int(sources is not None)
        document.take(("observations", str(count)), document, place)
    document.remove(("add",))


def _item_keys(document: Document, key: Key) -> list[Key]:
    """Return the key of each item of a list. A single value stands for a list of one."""
    items = document.get(key)
    return [(*key, str(index)) for index in range(len(items))] if isinstance(items, list) else [key]
