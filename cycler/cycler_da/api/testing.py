"""The dot-product and Taylor tests, for code from outside the package."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cycler_da.api.commands import PathLike, read_run_config
from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.linear.adjoint_tests import AdjointTestCase, require_passed, run_tests
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.cycling.check import check


def check_adjoints(
    subject: LinearOperator | PathLike | Mapping[str, Any],
    *,
    function: Callable[[Array], Array] | None = None,
    point: Array | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """Test one operator, or every operator that a config would use, as `cycler check --adjoints` does.

    An operator that is the derivative of a `function` at a `point` gets the Taylor test too. The result has
    each operator's `name`, `dot_product_error` and `taylor_error`. A failure raises `CyclerError`.
    """
    if (function is None) != (point is None):
        raise InputError("the Taylor test needs both `function` and `point`; give both or neither")
    if isinstance(subject, LinearOperator):
        case = AdjointTestCase("the operator", subject, function=function, point=point)
        results = [run_tests(case, np.random.default_rng(0))]
    else:
        results = check(read_run_config(subject, settings), adjoints=True)["operators"]
    require_passed(results)
    return results
