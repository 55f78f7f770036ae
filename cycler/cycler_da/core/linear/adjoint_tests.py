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
        """Draw a random input of typical size."""
        return self.input_scale * random.standard_normal(self.operator.shape[1])


def dot_product_error(case: AdjointTestCase, random: np.random.Generator) -> float:
    """Test the adjoint: return |⟨Ax, y⟩ − ⟨x, Aᵀy⟩| for random x and y.

    The error is relative to the root-mean-square size of such products.
    """
    x = case.draw_input(random)
    y = random.standard_normal(case.operator.shape[0]) / case.output_scale
    forward, backward = case.operator.apply(x) * y, x * case.operator.adjoint(y)
    size = max(np.linalg.norm(forward), np.linalg.norm(backward))
    return float(abs(forward.sum() - backward.sum()) / size) if size else 0.0


def taylor_errors(case: AdjointTestCase, random: np.random.Generator) -> list[float]:
    """Test the tangent-linear: return |f(x + εd) − f(x) − εAd| / |εAd| for each ε in TAYLOR_STEPS.

    The error falls with ε until rounding dominates. A case without a nonlinear function gives an empty list.
    """
    if case.function is None or case.point is None:
        return []
    direction = case.draw_input(random)
    base, tangent = case.function(case.point), case.operator.apply(direction)
    size = np.linalg.norm(tangent / case.output_scale) or 1.0
    errors = []
    for step in TAYLOR_STEPS:
        difference = (case.function(case.point + step * direction) - base) / step
        errors.append(float(np.linalg.norm((difference - tangent) / case.output_scale) / size))
    return errors


def run_tests(case: AdjointTestCase, random: np.random.Generator) -> dict[str, Any]:
    """Run the dot-product and Taylor tests, and return their errors and whether both are within tolerance.

    The Taylor error is the least over all steps, or None for an operator that is not a linearisation.
    """
    dot_product = dot_product_error(case, random)
    taylor = min(taylor_errors(case, random), default=None)
    passed = dot_product <= DOT_PRODUCT_TOLERANCE and (taylor or 0) <= TAYLOR_TOLERANCE
    return {"name": case.name, "dot_product_error": dot_product, "taylor_error": taylor, "passed": passed}


def require_passed(results: Iterable[dict[str, Any]]) -> None:
    """Raise a `CycleError` that names every operator which failed in the results of `run_tests`."""
    failed = dict.fromkeys(result["name"] for result in results if not result["passed"])
    if failed:
        raise CycleError(f"these operators failed their tests: {', '.join(failed)}")
