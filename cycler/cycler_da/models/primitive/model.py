"""The global spectral primitive-equation model, as the cycle and the analysis use it."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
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
from cycler_da.io.products import STANDARD_LEVELS, model_level_dataset
from cycler_da.models.built_in import BuiltInModel
from cycler_da.models.primitive.climate import ModelClimate
from cycler_da.models.primitive.digital_filter import filter_state
from cycler_da.models.primitive.dynamics.implicit import Diffusion
from cycler_da.models.primitive.dynamics.leapfrog import Leapfrog
from cycler_da.models.primitive.dynamics.tendencies import GridState
from cycler_da.models.primitive.dynamics.trajectory_store import TrajectoryStore
from cycler_da.models.primitive.imbalance import pressure_tendency
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.adjoint_cases import scheme_test_cases
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.models.primitive.physics.scheme import PhysicsStep, SchemeContext, build_schemes

# An RMS vorticity, or a level's RMS temperature, that no atmosphere has: the run has gone unstable.
_WILD_VORTICITY, _WILD_TEMPERATURE = 1e-3, 500.0


class PrimitiveModel(BuiltInModel):
    """The nonlinear model with its tangent-linear and adjoint.

    For an inner loop, `space` may have a lower truncation than `options`.
    """

    space: SpectralSpace
    product_levels = STANDARD_LEVELS

    def __init__(self, options: PrimitiveOptions, space: SpectralSpace) -> None:
        self.options, self.space = options, space
        self._longest_step = options.longest_step(space.truncation).total_seconds()
        levels, climate = space.levels, ModelClimate(space)
        land = space.surface.land.ravel()
        context = SchemeContext(levels.sigma, levels.interfaces, climate.latitude, land, climate)
        self._schemes = build_schemes(options.physics, context)
        self._linear_schemes, self._regularise = tuple(self._schemes), options.physics.regularise
        # The fields that are stepped. A dry model leaves out the tracers, which come last and stay fixed.
        self._prognostic = SpectralSpace(levels, space.surface, 0) if options.dry else space
        self._diffusion = Diffusion(self._prognostic, options.diffusion, options.truncation)

    def at_truncation(self, truncation: int) -> "PrimitiveModel":
        """Return the model at another truncation, with the same nonlinear and linearised physics."""
        if truncation == self.space.truncation:
            return self
        model = PrimitiveModel(self.options, self.space.at_truncation(truncation))
        model._schemes = {name: model._schemes[name] for name in self._schemes}
        model._linear_schemes, model._regularise = self._linear_schemes, self._regularise
        return model

    @property
    def physics(self) -> PhysicsOptions:
        return self.options.physics

    def with_linear_physics(self, names: Sequence[str], exact: bool = False) -> "PrimitiveModel":
        """Return a copy whose tangent-linear has only the named physics schemes.

        If `exact`, the nonlinear model also has only the named schemes, and nothing is regularised.
        """
        model = copy.copy(self)
        model._linear_schemes = tuple(names)
        if exact:
            model._schemes, model._regularise = {name: self._schemes[name] for name in names}, False
        return model

    def physics_test_cases(self, state: Array, time: datetime) -> Iterator[AdjointTestCase]:
        """Yield dot-product and Taylor test cases for each physics scheme by itself, about `state`."""
        air = GridState(self.space).fill(self.space.coefficients(state)).air
        step = PhysicsStep(2 * self._longest_step, int(day_of_year(time)))
        for name, scheme in self._schemes.items():
            yield from scheme_test_cases(f"physics {name}", scheme, air, step)

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        """Run the nonlinear model from `state` at `start`, and return its states at `times`."""
        leapfrog, steps = self._plan(start, times)
        return Trajectory(tuple(times), self._integrate(leapfrog, state, start, steps, None))

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        """Run the nonlinear model, and return the tangent-linear and adjoint about its trajectory."""
        space = self._prognostic
        leapfrog, steps = self._plan(start, times)
        store = TrajectoryStore(space, steps[-1] + bool(steps[-1]))
        self._integrate(leapfrog, state, start, steps, store)
        leapfrog.linearise(store, [self._schemes[name] for name in self._linear_schemes], self._regularise)

        def tangent(increment: Array) -> Array:
            run = leapfrog.tangent(store, space.coefficients(increment[: space.size]))
            prognostic = (space.flatten(later) for step, later in enumerate(run) if step in steps)
            return np.concatenate(
                [part for evolved in prognostic for part in (evolved, increment[space.size :])]
            )

        def adjoint(gradients: Array) -> Array:
            prognostic, fixed = np.split(gradients.reshape(len(steps), -1), [space.size], axis=1)
            forcing = zip(steps, map(space.coefficients, prognostic), strict=True)
            return np.concatenate([space.flatten(leapfrog.adjoint(store, dict(forcing))), fixed.sum(axis=0)])

        return LinearOperator((len(steps) * self.space.size, self.space.size), tangent, adjoint)

    def initialise(self, state: Array, background: Array | None = None) -> Array:
        """Apply digital-filter initialisation (DFI) as the options ask, and remove negative humidity.

        Full DFI filters `state`. Incremental DFI gives xb + DFI(xa) − DFI(xb). A cold start has no
        `background`, so its DFI is always full.
        """
        options = self.options.initialisation
        mode = "full" if background is None else options.analyses
        if options.enabled and mode == "full":
            state = self._filter(state)
        elif options.enabled and mode == "incremental" and background is not None:
            state = background + self._filter(state) - self._filter(background)
        return self.without_negative_humidity(state)

    def restart(self, state: Array) -> xr.Dataset:
        """Return the restart dataset: the state to the last bit, with its levels and its surface."""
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

    def dataset(self, state: Array, time: datetime) -> xr.Dataset:
        """Return a state's fields on the Gaussian grid and the model's σ levels."""
        return model_level_dataset(self.space, state, time)

    def imbalance(self, states: Mapping[str, Array]) -> dict[str, float]:
        """Return the global mean of |∂ps/∂t| for each named state, in Pa/s."""
        mean = self.space.transform.grid.mean
        return {
            name: float(mean(abs(pressure_tendency(self.space, state)))) for name, state in states.items()
        }

    def _filter(self, state: Array) -> Array:
        """Apply the digital filter to a whole state."""
        span = self.options.initialisation.span.total_seconds()
        with np.errstate(all="ignore"):
            filtered = filter_state(self.space, self.space.coefficients(state), span, self._longest_step)
        self._check_stable(filtered, "in the digital filter")
        return self.space.flatten(filtered)

    def without_negative_humidity(self, state: Array) -> Array:
        """Set negative humidity to zero, and rescale each level so that it keeps its mean."""
        coefficients, transform = self.space.coefficients(state).copy(), self.space.transform
        humidity = transform.to_grid(coefficients[self.space.humidity])
        filled = np.maximum(humidity, 0)
        rescaling = np.maximum(transform.grid.mean(humidity), 0) / np.maximum(
            transform.grid.mean(filled), 1e-300
        )
        coefficients[self.space.humidity] = transform.to_spectral(rescaling[:, None, None] * filled)
        return self.space.flatten(coefficients)

    def _plan(self, start: datetime, times: Sequence[datetime]) -> tuple[Leapfrog, list[int]]:
        """Return a stepper with the longest step that lands on all `times`, and the step count to each."""
        seconds = [round((time - start).total_seconds()) for time in times]
        unit = math.gcd(*seconds) or 1
        parts = math.ceil(unit / self._longest_step - 1e-6)
        leapfrog = Leapfrog(
            self._prognostic, unit / parts, list(self._schemes.values()), self._diffusion, start
        )
        return leapfrog, [lead // unit * parts for lead in seconds]

    def _integrate(
        self,
        leapfrog: Leapfrog,
        state: Array,
        start: datetime,
        steps: list[int],
        store: TrajectoryStore | None,
    ) -> tuple[Array, ...]:
        """Return the states after each count of `steps`, and record the trajectory in any `store`."""
        states = []
        prognostic, fixed = np.split(state, [self._prognostic.size])
        with np.errstate(all="ignore"):  # An unstable run is reported once, below.
            for step, coefficients in enumerate(
                leapfrog.nonlinear(self._prognostic.coefficients(prognostic), steps[-1], store)
            ):
                if step in steps or step % 8 == 0:
                    self._check_stable(
                        coefficients, f"in the forecast from {format_time(start)}, by step {step}"
                    )
                if step in steps:
                    states.append(np.concatenate([self.space.flatten(coefficients), fixed]))
        return tuple(states)

    def _check_stable(self, coefficients: Array, when: str) -> None:
        """Raise `BlowUpError` if the coefficients are too large for any atmosphere, or not finite."""
        with np.errstate(all="ignore"):
            size = np.linalg.norm(coefficients, axis=1)
        if not (size[self.space.vorticity].max() < _WILD_VORTICITY and size.max() < _WILD_TEMPERATURE):
            raise BlowUpError(
                f"the T{self.space.truncation} model blew up {when}; set model.time_step well under "
                f"{self._longest_step * self.space.truncation / self.options.truncation / 60:.0f}min, "
                "or look for a wild value in the state that it started from"
            )
