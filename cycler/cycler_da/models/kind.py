"""What every model's options have. No numerical library is imported here."""

from datetime import datetime
from typing import ClassVar, Self

from cycler_da.core.options import Options
from cycler_da.io.system.arrivals import Arrivals


class ModelOptions(Options):
    builder: ClassVar[str]  # As `module:name`.
    needs_start: ClassVar[bool] = True
    can_have_adjoint: ClassVar[bool] = True
    is_external: ClassVar[bool] = False  # Only a run may start it, since that may be slow, or leave traces.
    is_small: ClassVar[bool] = False  # It has no atmosphere, and its grid is not on the Earth.
    restarts_from_grids: ClassVar[bool] = True  # It needs the last cycle's analysis.nc besides its restart.
    kind: str

    @property
    def unknowns(self) -> int | None:
        """The size of its state, if the options settle that."""
        return None

    def with_shorter_step(self, divisor: int) -> Self | None:
        """The same model with its time step divided, or None if its step is not ours to set."""
        return None

    def has_inputs(self, arrivals: Arrivals, start: datetime, time: datetime) -> bool:
        """False if the cycle is to be skipped for want of them. It raises if the run must wait or fail."""
        return True
