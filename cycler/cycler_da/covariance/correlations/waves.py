"""Random horizontal patterns, as linear maps from white noise."""

from enum import Enum, auto
from typing import Protocol

from cycler_da.core.arrays import Array


class Derivative(Enum):
    """What is taken of a pattern ψ."""

    VALUE = auto()
    BALANCED = auto()  # The geopotential that balances it as a stream function, about f ψ.
    ALONG_X = auto()  # ∂ψ/∂x, per metre.
    ALONG_Y = auto()


class Waves(Protocol):
    """Patterns of unit variance with one length scale: (pattern, `size`) controls to (pattern, y, x)."""

    size: int

    def apply(self, channel: Derivative, controls: Array) -> Array: ...

    def adjoint(self, channel: Derivative, values: Array) -> Array: ...
