"""Loading users' own Python objects, by import path or entry point. No numerical library is imported here."""

import importlib
import importlib.metadata
import importlib.util
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import BeforeValidator, Field

from cycler_da.core.errors import CycleError, CyclerError, InputError, suggest
from cycler_da.core.options import ConfigText, Options, absolute_path

log = logging.getLogger(__name__)


def read_reference(reference: Any) -> str:
    """Validate a reference to a user's object.

    A module that lies beside the config is rewritten as an absolute path, so that it is found from anywhere.
    """
    if not isinstance(reference, str):
        raise ValueError("give `module:name`, `file.py:name`, or the name of an entry point")
    module, colon, name = reference.rpartition(":")
    path = ConfigText(module if module.endswith(".py") else f"{module.replace('.', '/')}.py")
    path.folder = reference.folder if isinstance(reference, ConfigText) else Path()
    is_file = colon and (module.endswith(".py") or Path(absolute_path(path)).is_file())
    return f"{absolute_path(path)}:{name}" if is_file else str(reference)


def _read_arguments(value: Any) -> Any:
    """Convert a config's untyped text to numbers and booleans, wherever it looks like one.

    No schema says what type a plugin's argument has. Text with a leading zero, such as `007`, stays text.
    """
    if isinstance(value, dict):
        return {key: _read_arguments(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_read_arguments(item) for item in value]
    if not isinstance(value, ConfigText):
        return value
    for kind in (int, float):
        try:
            return str(value) if value[:1] == "0" and value[1:2].isdigit() else kind(value)
        except ValueError:
            continue
    return yaml.safe_load(value.lower()) if value.lower() in ("true", "false") else str(value)


Reference = Annotated[str, BeforeValidator(read_reference)]
Arguments = Annotated[dict[str, Any], BeforeValidator(lambda value: _read_arguments(value or {}))]


def entry_points(group: str) -> dict[str, importlib.metadata.EntryPoint]:
    """Return the installed entry points of a group, by name."""
    return {point.name: point for point in importlib.metadata.entry_points(group=group)}


class PluginOptions(Options):
    object: Reference = Field(description="`module:name`, `file.py:name`, or the name of an entry point.")
    arguments: Arguments = Field(
        default_factory=dict, description="Keyword arguments for the object, if it is a class."
    )
    jax: bool = Field(
        False, description="Whether the object is written in JAX, which then differentiates it."
    )


def load_plugin(options: PluginOptions, group: str) -> Any:
    """Import a user's object, and instantiate it if it is a class. Entry points are sought in `group`."""
    try:
        if options.jax:
            importlib.import_module("jax").config.update("jax_enable_x64", True)
        plugin = _find(options.object, group)
        if options.arguments and not isinstance(plugin, type):
            raise InputError(f"{options.object}: is not a class, so it takes no `arguments`; remove them")
        return plugin(**options.arguments) if isinstance(plugin, type) else plugin
    except CyclerError:
        raise
    except Exception as error:
        log.error("loading %s", options.object, exc_info=True)
        remedy = f"install {error.name}, or correct the name" if isinstance(error, ImportError) else "mend it"
        raise InputError(
            f"{options.object}: cannot be loaded ({type(error).__name__}: {error}); {remedy}"
        ) from None


def _find(reference: str, group: str) -> Any:
    """Import the object that `module:name`, `file.py:name` or an entry point's name refers to."""
    module, colon, name = reference.rpartition(":")
    if not colon:
        points = entry_points(group)
        if reference not in points:
            hint = suggest(reference, points) if points else "write it as `module:name` or `file.py:name`"
            raise InputError(f"'{reference}' is no entry point of the group {group}; {hint}")
        return points[reference].load()
    if not module.endswith(".py"):
        return getattr(importlib.import_module(module), name)
    if module not in sys.modules:
        spec = importlib.util.spec_from_file_location(module, module)
        assert spec and spec.loader  # Any name that ends in .py has them.
        sys.path.append(str(Path(module).parent))  # For the modules beside it.
        sys.modules[module] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[module])
        except BaseException:
            del sys.modules[module]
            raise
    return getattr(sys.modules[module], name)


@contextmanager
def calling(options: PluginOptions) -> Iterator[None]:
    """Report any exception inside the block as a `CycleError` that names the user's object."""
    try:
        yield
    except CyclerError:
        raise
    except Exception as error:
        log.error("in %s", options.object, exc_info=True)
        raise CycleError(f"{options.object}: failed ({type(error).__name__}: {error}); mend it") from None
