"""The dot-product and Taylor tests, for the test suite and for `cycler check --adjoints`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import CycleError
from cycler_da.core.linear.operator import LinearOperator

DOT_PRODUCT_TOLERANCE = 1e-12
TAYLOR_TOLERANCE = 1e-4
TAYLOR_STEPS = tuple(10.0**-power for power in range(1, 8))


@dataclass(frozen=True)
class AdjointTestCase:
    """An operator to be tested and, if it is a linearisation, the function and point that it came from.

    The scales are typical sizes of the inputs and outputs. Without them temperature would hide any error
    in vorticity, whose numbers are a million times smaller.
    """

    name: str
    operator: LinearOperator
    input_scale: Array | float = 1.0
    output_scale: Array | float = 1.0
    function: Callable[[Array], Array] | None = None
    point: Array | None = None

    def draw_input(self, random: np.random.Generator) -> Array:
        return self.input_scale * random.standard_normal(self.operator.shape[1])


def dot_product_error(subject: AdjointTestCase, random: np.random.Generator) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| for random x and y, relative to the root-mean-square size of such products."""
    x = subject.draw_input(random)
    y = random.standard_normal(subject.operator.shape[0]) / subject.output_scale
    forward, backward = subject.operator.apply(x) * y, x * subject.operator.adjoint(y)
    size = max(np.linalg.norm(forward), np.linalg.norm(backward))
    return float(abs(forward.sum() - backward.sum()) / size) if size else 0.0


def taylor_errors(subject: AdjointTestCase, random: np.random.Generator) -> list[float]:
    """|f(x + εd) − f(x) − εAd| / |εAd| for each ε in TAYLOR_STEPS. It falls with ε until rounding wins."""
    if subject.function is None or subject.point is None:
        return []
    direction = subject.draw_input(random)
    base, tangent = subject.function(subject.point), subject.operator.apply(direction)
    size = np.linalg.norm(tangent / subject.output_scale) or 1.0
    errors = []
    for step in TAYLOR_STEPS:
        difference = (subject.function(subject.point + step * direction) - base) / step
        errors.append(float(np.linalg.norm((difference - tangent) / subject.output_scale) / size))
    return errors


def run_tests(case: AdjointTestCase, random: np.random.Generator) -> dict[str, Any]:
    """Both tests' errors, and whether they are within the tolerances.

    A linear operator has no Taylor error.
    """
    dot_product, taylor = dot_product_error(case, random), min(taylor_errors(case, random), default=None)
    passed = dot_product <= DOT_PRODUCT_TOLERANCE and (taylor or 0) <= TAYLOR_TOLERANCE
    return {"name": case.name, "dot_product_error": dot_product, "taylor_error": taylor, "passed": passed}


def require_passed(results: Iterable[dict[str, Any]]) -> None:
    if failed := dict.fromkeys(result["name"] for result in results if not result["passed"]):
        raise CycleError(f"these operators failed their tests: {', '.join(failed)}")
