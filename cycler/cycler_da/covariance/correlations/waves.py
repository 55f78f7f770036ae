"""The quantities that can be taken from a random horizontal pattern."""

from enum import Enum, auto


class Derivative(Enum):
    """What a field takes from a pattern ψ: its value, its balanced geopotential, or a derivative."""

    VALUE = auto()
    BALANCED = auto()  # The geopotential in balance with ψ as a stream function, about f ψ.
    ALONG_X = auto()  # ∂ψ/∂x, per metre.
    ALONG_Y = auto()  # ∂ψ/∂y, per metre.


# Which of (ψ, ∂ψ/∂x, ∂ψ/∂y) each one is proportional to at a single point.
COMPONENT = {Derivative.VALUE: 0, Derivative.BALANCED: 0, Derivative.ALONG_X: 1, Derivative.ALONG_Y: 2}
