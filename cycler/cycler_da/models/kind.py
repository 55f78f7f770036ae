"""What every model's options have. No numerical library is imported here."""

from datetime import datetime
from typing import ClassVar

from cycler_da.base.arrivals import Arrivals
from cycler_da.base.options import Options


class ModelOptions(Options):
    builder: ClassVar[str]  # As `module:name`.
    needs_start: ClassVar[bool] = True
    can_have_adjoint: ClassVar[bool] = True
    is_external: ClassVar[bool] = False  # Only a run may start it, since that may be slow, or leave traces.
    kind: str

    def has_inputs(self, arrivals: Arrivals, start: datetime, time: datetime) -> bool:
        """False if the cycle is to be skipped for want of them. It raises if the run must wait or fail."""
        return True
