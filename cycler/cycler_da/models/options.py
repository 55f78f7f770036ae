"""The registry of models: each `model.kind`, and its options."""

from typing import TypeAlias

from cycler_da.models.primitive.options import PrimitiveOptions

# Becomes a union, discriminated by `kind`, as models are added.
ModelOptions: TypeAlias = PrimitiveOptions
