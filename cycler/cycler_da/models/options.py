"""The registry of models: each `model.kind`, and its options."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from cycler_da.core.errors import suggest
from cycler_da.core.options import wrong_key
from cycler_da.models.external.options import CommandOptions, FilesOptions, PersistenceOptions, PythonOptions
from cycler_da.models.kind import ModelOptions
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.small.options import BarotropicOptions, Lorenz63Options, Lorenz96Options

MODELS: dict[str, type[ModelOptions]] = {
    "primitive": PrimitiveOptions,
    "barotropic": BarotropicOptions,
    "lorenz63": Lorenz63Options,
    "lorenz96": Lorenz96Options,
    "persistence": PersistenceOptions,
    "files": FilesOptions,
    "command": CommandOptions,
    "python": PythonOptions,
}


def by_kind(section: Any) -> ModelOptions:
    """Validate a config's `model` section with the options of its `kind`.

    A bare word is taken as the kind.
    """
    if isinstance(section, ModelOptions):
        return section
    section = {"kind": section} if isinstance(section, str) else section or {}
    if not isinstance(section, dict):
        raise ValueError("should be a section of keys and values")
    kind = str(section.get("kind") or "primitive").lower()
    if kind not in MODELS:
        raise wrong_key("kind", f"'{kind}' is not known; {suggest(kind, MODELS)}")
    return MODELS[kind].model_validate(section | {"kind": kind})


AnyModel = Annotated[SerializeAsAny[ModelOptions], BeforeValidator(by_kind)]
