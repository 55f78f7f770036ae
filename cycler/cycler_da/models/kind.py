"""What every model's options have. No numerical library is imported here."""

from typing import ClassVar

from cycler_da.base.options import Options


class ModelOptions(Options):
    builder: ClassVar[str]  # As `module:name`.
    needs_start: ClassVar[bool] = True
    can_have_adjoint: ClassVar[bool] = True
    kind: str
