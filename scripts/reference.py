"""Print docs/reference/config.md, the table of every config key, from the options' own descriptions."""

import json
import typing
from collections.abc import Iterator

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from cycler_da.campaign.plan import CampaignOptions
from cycler_da.config.config import Config
from cycler_da.config.networks import NETWORKS
from cycler_da.core.options import Options
from cycler_da.methods.method_options import METHODS, MethodOptions
from cycler_da.models.kind import ModelOptions
from cycler_da.models.options import MODELS
from cycler_da.observations.options import ThinningOptions
from cycler_da.observations.source_options import SourceOptions

_INTRODUCTION = """\
# Config keys

This page lists every key, with its default. `make docs` writes it from the code.
[Commands and configs](configuration.md) says how values are written, and what `extends` and `add` do.
The [glossary](../glossary.md) gives the key for each standard term.
In a heading, `N` is a list's index and `NAME` is a name that you choose.
"""


def _section(annotation: object) -> type[Options] | None:
    """Return the options class that a field holds, alone or in a list or mapping, or None."""
    if isinstance(annotation, type) and issubclass(annotation, Options):
        return annotation
    return next(filter(None, map(_section, typing.get_args(annotation))), None)


def _default(field: FieldInfo) -> str:
    """Return a key's default as Markdown, or nothing if it has no simple default."""
    if (
        field.is_required()
        or field.default_factory
        or field.default in (None, ())
        or _section(field.annotation)
    ):
        return ""
    value = TypeAdapter(typing.Annotated[field.annotation, *field.metadata, None]).dump_python(
        field.default, mode="json"
    )
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _tables(options: type[Options], path: str, printed: dict[type, str], title: str = "") -> Iterator[str]:
    """Yield the lines of one section's table, and then the tables of the sections within it.

    `printed` maps each options class that already has a table to that table's path.
    """
    yield f"\n## {title or f'`{path}`'}\n"
    if options in printed:
        yield f"This section has the keys of `{printed[options]}`."
        return
    printed[options] = path
    # A class's own keys come before those that it inherits, except for the switch.
    first_keys = ("enabled", *options.__annotations__)
    # Keys that are inherited from a class with a table of its own are not repeated.
    listed = {
        name
        for other in printed
        if issubclass(options, other) and other is not options
        for name in other.model_fields
    }
    fields = [item for item in options.model_fields.items() if item[0] not in listed]
    fields.sort(key=lambda item: item[0] not in first_keys)
    yield options.__doc__ or ""
    if any(field.description for _, field in fields):
        yield from ("", "| key | default | meaning |", "|---|---|---|")
    for name, field in fields:
        if field.description:
            yield f"| `{name}` | {_default(field)} | {field.description} |"
    for name, field in sorted(fields, key=lambda item: item[0] in METHODS):
        if name == next(iter(METHODS)):
            yield from _tables(MethodOptions, f"{path}.METHOD", printed)
        if (inner := _section(field.annotation)) is ModelOptions:
            for kind, model in MODELS.items():
                yield from _tables(model, name, printed, f"`{name}` of the kind `{kind}`")
        elif inner:
            item = {tuple: ".N", dict: ".NAME"}.get(typing.get_origin(field.annotation), "")
            yield from _tables(inner, f"{path}.{name}{item}".lstrip("."), printed)
        if inner is SourceOptions:
            for network_options in dict.fromkeys(NETWORKS.values()):
                names = ", ".join(
                    f"`{network}`" for network in NETWORKS if NETWORKS[network] is network_options
                )
                yield from _tables(
                    network_options, f"{name}.N", printed, f"`{name}.N` with the network {names}"
                )


def _thinning_rules() -> Iterator[str]:
    """Yield the table of default thinning rules, with one row for all the types that share a rule."""
    yield from ("\n## Default thinning rules\n", "| type | rule |", "|---|---|")
    types: dict[str, list[str]] = {}
    for name, rule in ThinningOptions().types.items():
        text = json.dumps(rule.model_dump(exclude_defaults=True)).replace('"', "").replace(".0", "")
        types.setdefault(text, []).append(name)
    yield from (f"| {', '.join(names)} | `{text}` |" for text, names in types.items())


def page() -> str:
    """Return the whole page as Markdown."""
    tables = *_tables(Config, "", {}, "Top level"), *_tables(CampaignOptions, "", {}, "A campaign")
    return "\n".join([_INTRODUCTION.rstrip(), *tables, *_thinning_rules(), ""])


if __name__ == "__main__":
    print(page(), end="")
