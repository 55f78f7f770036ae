"""How well the tangent model holds for a change of an analysis's size, and for how long any could."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.state.energy import energy_weights, mass_weights
from cycler_da.methods.variational.options import OuterLoop
from cycler_da.models.model import ForecastModel, has_physics

_HOUR = timedelta(hours=1)
_NONLINEAR = 0.5  # The Θ at which linearity is taken to end.


def tangents(model: ForecastModel, loops: Sequence[OuterLoop]) -> dict[str, ForecastModel]:
    """No scheme, each alone, each outer loop's and all, every one about the full model's own forecast."""
    if not has_physics(model):
        return {"tangent": model}
    names = tuple(model.physics.enabled)
    sets: dict[str, tuple[str, ...]] = {"adiabatic": ()} | {name: (name,) for name in names}
    for number, loop in enumerate(loops, 1):
        sets[f"outer loop {number}"] = model.physics.linear(loop.physics, number)
    return {label: model.with_linear_physics(own) for label, own in (sets | {"all": names}).items()}


def tangent_errors(
    model: ForecastModel,
    linear: Mapping[str, ForecastModel],
    state: Array,
    change: Array,
    start: datetime,
    end: datetime,
) -> dict[str, dict[str, float]]:
    """|M(x + δ) − M(x) − M′δ| over |M(x + δ) − M(x)| for each field, as RMS by area and mass."""
    geometry, to_grid = model.space.geometry, model.space.to_grid.apply
    weights = geometry.split(mass_weights(geometry))
    changed, plain = (model.forecast(own, start, [end]).states[0] for own in (state + change, state))

    def sizes(difference: Array) -> dict[str, float]:
        fields = geometry.split(to_grid(difference)).items()
        return {name: float(np.sqrt((weights[name] * field**2).sum())) for name, field in fields}

    whole, errors = sizes(changed - plain), {}
    for label, own in linear.items():
        error = sizes(changed - plain - own.linearise(state, start, [end]).apply(change))
        errors[label] = {name: error[name] / size for name, size in whole.items() if size}
    return errors


def opposite_twins(
    model: ForecastModel, state: Array, change: Array, start: datetime, times: Sequence[datetime]
) -> dict[str, Any]:
    """Θ = |δ⁺ + δ⁻| / ½ (|δ⁺| + |δ⁻|) of forecasts from x ± δ, in the energy norm (Gilmour and others 2001).

    It is 0 while they are each other's opposites, and √3 once they have forgotten each other.
    """
    root, to_grid = np.sqrt(energy_weights(model.space.geometry)), model.space.to_grid.apply
    runs, rows = [model.forecast(state + sign * change, start, times).states for sign in (0, 1, -1)], []
    for time, plain, *twins in zip(times, *runs, strict=True):
        plus, minus = (root * to_grid(twin - plain) for twin in twins)
        sizes = np.linalg.norm(plus), np.linalg.norm(minus)
        rows.append(
            {
                "hours": (time - start) / _HOUR,
                "nonlinearity": float(2 * np.linalg.norm(plus + minus) / sum(sizes)),
                "correlation": float(plus @ minus / np.prod(sizes)),
            }
        )
    ended = next((row["hours"] for row in rows if row["nonlinearity"] > _NONLINEAR), None)
    return {"twins": rows, "nonlinear_by_hours": ended}
