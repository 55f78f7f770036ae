"""The global spectral primitive-equation model, as the cycle and the analysis use it."""

import copy
import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import BlowUpError
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.seasons import day_of_year
from cycler_da.core.state.space import Trajectory
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.times import format_time
from cycler_da.models.primitive.climate import ModelClimate
from cycler_da.models.primitive.digital_filter import filter_state
from cycler_da.models.primitive.dynamics.implicit import Diffusion
from cycler_da.models.primitive.dynamics.leapfrog import Leapfrog
from cycler_da.models.primitive.dynamics.tendencies import GridState
from cycler_da.models.primitive.dynamics.trajectory_store import TrajectoryStore
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.adjoint_cases import scheme_test_cases
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.models.primitive.physics.scheme import SchemeContext, Step, build_schemes

# An RMS vorticity, or a level's RMS temperature, that no atmosphere has: the run has gone unstable.
_WILD_VORTICITY, _WILD_TEMPERATURE = 1e-3, 500.0


class PrimitiveModel:
    def __init__(self, options: PrimitiveOptions, space: SpectralSpace) -> None:
        """`space` may be at a lower truncation than `options`, for an inner loop."""
        self.options, self.space = options, space
        self._longest_step = options.longest_step(space.truncation).total_seconds()
        levels, climate, land = space.levels, ModelClimate(space), space.surface.land.ravel()
        setting = SchemeContext(levels.sigma, levels.interfaces, climate.latitude, land, climate)
        self._schemes = build_schemes(options.physics, setting)
        self._linear, self._regularise = tuple(self._schemes), options.physics.regularise
        # What is stepped. Any rows after its own stand still.
        self._moving = SpectralSpace(levels, space.surface, 0) if options.dry else space
        self._diffusion = Diffusion(self._moving, options.diffusion, options.truncation)

    def at_truncation(self, truncation: int) -> "PrimitiveModel":
        if truncation == self.space.truncation:
            return self
        model = PrimitiveModel(self.options, self.space.at_truncation(truncation))
        model._schemes = {name: model._schemes[name] for name in self._schemes}
        model._linear, model._regularise = self._linear, self._regularise
        return model

    @property
    def physics(self) -> PhysicsOptions:
        return self.options.physics

    def with_linear_physics(self, names: Sequence[str], exact: bool = False) -> "PrimitiveModel":
        model = copy.copy(self)
        model._linear = tuple(names)
        if exact:
            model._schemes, model._regularise = {name: self._schemes[name] for name in names}, False
        return model

    def physics_test_cases(self, state: Array, time: datetime) -> Iterator[AdjointTestCase]:
        air = GridState(self.space).fill(self.space.coefficients(state)).air
        step = Step(2 * self._longest_step, int(day_of_year(time)))
        for name, scheme in self._schemes.items():
            yield from scheme_test_cases(f"physics {name}", scheme, air, step)

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        leapfrog, steps = self._plan(start, times)
        return Trajectory(tuple(times), self._integrate(leapfrog, state, start, steps, None))

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        space, (leapfrog, steps) = self._moving, self._plan(start, times)
        record = TrajectoryStore(space, steps[-1] + bool(steps[-1]))
        self._integrate(leapfrog, state, start, steps, record)
        leapfrog.linearise(record, [self._schemes[name] for name in self._linear], self._regularise)

        def tangent(change: Array) -> Array:
            run = leapfrog.tangent(record, space.coefficients(change[: space.size]))
            moved = (space.flatten(later) for step, later in enumerate(run) if step in steps)
            return np.concatenate([part for own in moved for part in (own, change[space.size :])])

        def adjoint(gradients: Array) -> Array:
            moved, still = np.split(gradients.reshape(len(steps), -1), [space.size], axis=1)
            forcing = zip(steps, map(space.coefficients, moved), strict=True)
            return np.concatenate([space.flatten(leapfrog.adjoint(record, dict(forcing))), still.sum(axis=0)])

        return LinearOperator((len(steps) * self.space.size, self.space.size), tangent, adjoint)

    def initialise(self, state: Array, background: Array | None = None) -> Array:
        """Make an analysis of `background`, or else a cold start, fit to start a forecast."""
        options = self.options.initialisation
        mode = "full" if background is None else options.analyses
        if options.enabled and mode == "full":
            state = self._filter(state)
        elif options.enabled and mode == "incremental" and background is not None:
            state = background + self._filter(state) - self._filter(background)
        return self.without_negative_humidity(state)

    def restart(self, state: Array) -> xr.Dataset:
        """The state to the last bit, with the levels and the surface that give it meaning."""
        space = self.space
        variables = {
            "state": (("row", "harmonic", "part"), state.reshape(*space.shape, 2)),
            "orography": (("harmonic", "part"), space.surface.orography.view(float).reshape(-1, 2)),
            "land": (("y", "x"), space.surface.land),
            "interfaces": ("interface", space.levels.interfaces),
        }
        restart = xr.Dataset(variables, attrs={"kind": self.options.kind, "truncation": space.truncation})
        restart["state"].attrs = {"long_name": "spectral coefficients of the model's fields"}
        restart["orography"].attrs = {"long_name": "spectral coefficients of the orography", "units": "m"}
        restart["land"].attrs = {"long_name": "land fraction on the model's grid", "units": "1"}
        restart["interfaces"].attrs = {"long_name": "sigma between the model's levels", "units": "1"}
        return restart

    def _filter(self, state: Array) -> Array:
        span = self.options.initialisation.span.total_seconds()
        with np.errstate(all="ignore"):
            filtered = filter_state(self.space, self.space.coefficients(state), span, self._longest_step)
        self._check(filtered, "in the digital filter")
        return self.space.flatten(filtered)

    def without_negative_humidity(self, state: Array) -> Array:
        """Fill the holes, and take the water for that from the rest of each level."""
        coefficients, transform = self.space.coefficients(state).copy(), self.space.transform
        humidity = transform.to_grid(coefficients[self.space.humidity])
        filled = np.maximum(humidity, 0)
        kept = np.maximum(transform.grid.mean(humidity), 0) / np.maximum(transform.grid.mean(filled), 1e-300)
        coefficients[self.space.humidity] = transform.to_spectral(kept[:, None, None] * filled)
        return self.space.flatten(coefficients)

    def _plan(self, start: datetime, times: Sequence[datetime]) -> tuple[Leapfrog, list[int]]:
        """The longest step that lands on every one of `times`, and the number of steps to each."""
        seconds = [round((time - start).total_seconds()) for time in times]
        unit = math.gcd(*seconds) or 1
        parts = math.ceil(unit / self._longest_step - 1e-6)
        leapfrog = Leapfrog(self._moving, unit / parts, list(self._schemes.values()), self._diffusion, start)
        return leapfrog, [lead // unit * parts for lead in seconds]

    def _integrate(
        self,
        leapfrog: Leapfrog,
        state: Array,
        start: datetime,
        steps: list[int],
        record: TrajectoryStore | None,
    ) -> tuple[Array, ...]:
        states, (moving, still) = [], np.split(state, [self._moving.size])
        with np.errstate(all="ignore"):  # An unstable run is reported once, below.
            for step, later in enumerate(
                leapfrog.nonlinear(self._moving.coefficients(moving), steps[-1], record)
            ):
                if step in steps or step % 8 == 0:
                    self._check(later, f"in the forecast from {format_time(start)}, by step {step}")
                if step in steps:
                    states.append(np.concatenate([self.space.flatten(later), still]))
        return tuple(states)

    def _check(self, coefficients: Array, when: str) -> None:
        with np.errstate(all="ignore"):
            size = np.linalg.norm(coefficients, axis=1)
        if not (size[self.space.vorticity].max() < _WILD_VORTICITY and size.max() < _WILD_TEMPERATURE):
            raise BlowUpError(
                f"the T{self.space.truncation} model blew up {when}; set model.time_step well under "
                f"{self._longest_step * self.space.truncation / self.options.truncation / 60:.0f}min, "
                "or look for a wild value in the state that it started from"
            )
