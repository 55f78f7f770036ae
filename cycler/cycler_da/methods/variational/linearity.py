"""Tests of the tangent-linear hypothesis, for perturbations of the size of an analysis increment."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.state.energy import energy_weights, mass_weights
from cycler_da.methods.variational.options import OuterLoop
from cycler_da.models.model import ForecastModel, has_physics

_HOUR = timedelta(hours=1)
_NONLINEAR = 0.5  # The relative nonlinearity Θ at which the linear regime is taken to end.


def tangents(model: ForecastModel, loops: Sequence[OuterLoop]) -> dict[str, ForecastModel]:
    """Return the model with each set of linearised physics that is to be tested, by label.

    The sets are: no scheme, each scheme alone, each outer loop's schemes, and all schemes. Every set is
    linearised about the forecast with full physics.
    """
    if not has_physics(model):
        return {"tangent": model}
    names = tuple(model.physics.enabled)
    sets: dict[str, tuple[str, ...]] = {"adiabatic": ()} | {name: (name,) for name in names}
    for number, loop in enumerate(loops, 1):
        sets[f"outer loop {number}"] = model.physics.linear(loop.physics, number)
    return {label: model.with_linear_physics(schemes) for label, schemes in (sets | {"all": names}).items()}


def tangent_errors(
    model: ForecastModel,
    linear: Mapping[str, ForecastModel],
    state: Array,
    perturbation: Array,
    start: datetime,
    end: datetime,
) -> dict[str, dict[str, float]]:
    """Return the relative linearisation error of each model in `linear`, by label and then by field.

        |M(x + δ) − M(x) − M′δ| / |M(x + δ) − M(x)|

    x is `state`, δ is `perturbation`, and the norm is the RMS weighted by area and mass.
    """
    geometry, to_grid = model.space.geometry, model.space.to_grid.apply
    weights = geometry.split(mass_weights(geometry))
    perturbed, control = (
        model.forecast(initial, start, [end]).states[0] for initial in (state + perturbation, state)
    )

    def norms(difference: Array) -> dict[str, float]:
        fields = geometry.split(to_grid(difference)).items()
        return {name: float(np.sqrt((weights[name] * field**2).sum())) for name, field in fields}

    nonlinear = norms(perturbed - control)
    errors = {}
    for label, tangent in linear.items():
        error = norms(perturbed - control - tangent.linearise(state, start, [end]).apply(perturbation))
        errors[label] = {name: error[name] / size for name, size in nonlinear.items() if size}
    return errors


def opposite_twins(
    model: ForecastModel, state: Array, perturbation: Array, start: datetime, times: Sequence[datetime]
) -> dict[str, Any]:
    """Measure how long the model stays linear, by twin forecasts from x + δ and x − δ.

        Θ = |δ⁺ + δ⁻| / ½ (|δ⁺| + |δ⁻|)

    is the relative nonlinearity (Gilmour and others 2001), in the energy norm. Θ is 0 while the evolved
    perturbations δ⁺ and δ⁻ are opposite, and √3 once they are uncorrelated.
    """
    root = np.sqrt(energy_weights(model.space.geometry))
    runs = [model.forecast(state + sign * perturbation, start, times).states for sign in (0, 1, -1)]
    rows = []
    for time, control, *twins in zip(times, *runs, strict=True):
        plus, minus = (root * model.space.to_grid.apply(twin - control) for twin in twins)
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
