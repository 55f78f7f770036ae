"""Users' own Python objects, by import path or entry point. No numerical library is imported here."""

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
from cycler_da.core.options import Options, Typed, absolute_path

log = logging.getLogger(__name__)


def read_reference(given: Any) -> str:
    """A module that lies beside the config is named by its path, so that it is found from anywhere."""
    if not isinstance(given, str):
        raise ValueError("give `module:name`, `file.py:name`, or the name of an entry point")
    module, colon, name = given.rpartition(":")
    path = Typed(module if module.endswith(".py") else f"{module.replace('.', '/')}.py")
    path.folder = given.folder if isinstance(given, Typed) else Path()
    is_file = colon and (module.endswith(".py") or Path(absolute_path(path)).is_file())
    return f"{absolute_path(path)}:{name}" if is_file else str(given)


def _read_arguments(given: Any) -> Any:
    """A config's scalars are text until something says what they are. Here only their looks can."""
    if isinstance(given, dict):
        return {key: _read_arguments(value) for key, value in given.items()}
    if isinstance(given, list):
        return [_read_arguments(value) for value in given]
    if not isinstance(given, Typed):
        return given
    for kind in (int, float):
        try:
            return str(given) if given[:1] == "0" and given[1:2].isdigit() else kind(given)
        except ValueError:
            continue
    return yaml.safe_load(given.lower()) if given.lower() in ("true", "false") else str(given)


Reference = Annotated[str, BeforeValidator(read_reference)]
Arguments = Annotated[dict[str, Any], BeforeValidator(lambda given: _read_arguments(given or {}))]


def entry_points(group: str) -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group=group)}


class PluginOptions(Options):
    object: Reference = Field(description="`module:name`, `file.py:name`, or the name of an entry point.")
    arguments: Arguments = Field(
        default_factory=dict, description="Keywords for the object, if it is a class."
    )
    jax: bool = Field(False, description="Whether it is written in JAX, which then derives its derivatives.")


def load_plugin(options: PluginOptions, group: str) -> Any:
    """The object, or an instance if it is a class. `group` is that of its entry points."""
    try:
        if options.jax:
            importlib.import_module("jax").config.update("jax_enable_x64", True)
        found = _find(options.object, group)
        if options.arguments and not isinstance(found, type):
            raise InputError(f"{options.object}: is not a class, so it takes no `arguments`; remove them")
        return found(**options.arguments) if isinstance(found, type) else found
    except CyclerError:
        raise
    except Exception as error:
        log.error("loading %s", options.object, exc_info=True)
        mend = f"install {error.name}, or correct the name" if isinstance(error, ImportError) else "mend it"
        raise InputError(
            f"{options.object}: cannot be loaded ({type(error).__name__}: {error}); {mend}"
        ) from None


def _find(reference: str, group: str) -> Any:
    module, colon, name = reference.rpartition(":")
    if not colon:
        if reference not in (points := entry_points(group)):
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
    """A failure inside the block is the user's object's, and is named so."""
    try:
        yield
    except CyclerError:
        raise
    except Exception as error:
        log.error("in %s", options.object, exc_info=True)
        raise CycleError(f"{options.object}: failed ({type(error).__name__}: {error}); mend it") from None
