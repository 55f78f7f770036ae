"""Configs laid over one another: by `extends`, by a campaign's overrides, and by `--set`."""

import os
from collections.abc import Sequence
from pathlib import Path

from cycler_da.config.document import Document, Key
from cycler_da.core.errors import InputError
from cycler_da.core.limits import DEEPEST_CONFIG, LARGEST_CONFIG
from cycler_da.core.options import absolute_path
from cycler_da.core.text import decode

# To give one of these keys is to give up those others of its section.
_RIVALS: dict[Key, tuple[str, ...]] = {
    ("cycles", "end"): ("count",),
    ("cycles", "count"): ("end",),
    ("initial", "file"): ("run", "cycle", "idealised"),
    ("initial", "run"): ("file", "time", "idealised"),
    ("model", "files"): ("run",),
    ("model", "run"): ("files",),
}


def read_document(path: Path) -> Document:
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
    """The config that stands `at` a key of `source`, laid over those that it extends."""
    if not source.get((*at, "extends")):
        document = Document("", source.name, Path())
        document.take((), source, at)
        document.remove(("extends",))
    else:
        named = source.get(place := (*at, "extends"))
        places = [(*place, str(index)) for index in range(len(named))] if isinstance(named, list) else [place]
        document = inherited(source, places[0], chain)
        for other in places[1:]:
            lay(document, inherited(source, other, chain), ())
        document.name = source.name
        lay(document, source, at)
    add_sources(document)
    return document


def inherited(source: Document, at: Key, chain: Sequence[str] = ()) -> Document:
    """The config whose path stands `at` a key of `source`. Two runs cannot share its `output`."""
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
    """Sections are merged key by key, anything else replaces what was there, and `null` removes it."""
    section = source.get(at) or {}
    if not isinstance(section, dict):
        raise InputError(f"{source.origin(at)}: should be keys and values, as in {{analysis.method: fgat}}")
    # Another kind of model starts afresh, so that comes before its other keys.
    for name in sorted(section, key=lambda name: not name.endswith("kind")):
        own, there = ((*key, name) if key else tuple(name.split("."))), (*at, name)
        if own != ("extends",) and not source.is_blank(there):
            lay_value(document, source, there, own)


def lay_value(document: Document, source: Document, at: Key, key: Key) -> None:
    if (value := source.get(at)) is None:
        document.remove(key)
    elif isinstance(value, dict) and isinstance(document.get(key), dict) and key != ("observations",):
        lay(document, source, at, key)
    else:
        _drop_other_model(document, key, value)
        document.take(key, source, at)
        _drop_rivals(document, key)


def apply_settings(document: Document, settings: Sequence[str]) -> None:
    for setting in sorted(settings, key=lambda setting: not setting.startswith("model.kind")):
        dotted, _, value = setting.partition("=")
        _drop_other_model(document, key := tuple(dotted.strip().split(".")), value.strip("\"' "))
        document.set(setting)
        _drop_rivals(document, key)
        add_sources(document)


def _drop_other_model(document: Document, key: Key, value: object) -> None:
    if key == ("model", "kind") and str(value).lower() != str(document.get(key) or "primitive").lower():
        document.remove(("model",))


def _drop_rivals(document: Document, key: Key) -> None:
    for rival in _RIVALS.get(key, ()) if document.get(key) else ():
        document.remove((*key[:-1], rival))


def add_sources(document: Document) -> None:
    """Move those under `add` to the end of `observations`."""
    added = document.get(("add",))
    places = [("add", str(index)) for index in range(len(added))] if isinstance(added, list) else [("add",)]
    for place in places if added else ():
        held = document.get(("observations",))
        count = len(held) if isinstance(held, list) else int(held is not None)
        document.take(("observations", str(count)), document, place)
    document.remove(("add",))
