"""The base class of every model's options. No numerical library is imported here."""

from datetime import datetime
from typing import ClassVar, Self

from cycler_da.core.options import Options
from cycler_da.io.system.arrivals import Arrivals


class ModelOptions(Options):
    builder: ClassVar[str]  # The `ModelBuilder`, as `module:name`.
    needs_start: ClassVar[bool] = True  # The first cycle needs an initial condition.
    can_have_adjoint: ClassVar[bool] = True
    is_external: ClassVar[bool] = False  # Only a real run may call it: it may be slow, or leave files.
    is_small: ClassVar[bool] = False  # It has no atmosphere, and its grid is not on the Earth.
    restarts_from_grids: ClassVar[bool] = True  # It needs the last cycle's analysis.nc besides its restart.
    kind: str

    @property
    def unknowns(self) -> int | None:
        """The size of the model's state, or None if the options alone do not settle it."""
        return None

    def with_shorter_step(self, divisor: int) -> Self | None:
        """Return the options with the time step divided by `divisor`, or None if they set no time step."""
        return None

    def has_inputs(self, arrivals: Arrivals, start: datetime, time: datetime) -> bool:
        """Say whether the model's input files for the cycle at `time` have arrived.

        False means that the cycle is skipped. If the run must wait or fail instead, this raises.
        """
        return True
