"""Control variables for fields whose errors are not Gaussian.

B gives such a field a Gaussian z, which for specific humidity is a fraction of saturation. The field is then

    log:                x = xb exp(z / s)
    relative_humidity:  q = (qb / qs(Tb, pb) + z) qs(T, p)

With `log` the field stays positive, and its error is in proportion to its size. The scale s is 0.5 for
humidity, and otherwise the field's mean magnitude. With `relative_humidity` a change of temperature or
pressure alone leaves the relative humidity as it was. Each outer loop linearises the transforms anew.
"""

from collections.abc import Mapping

import autograd
import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import saturation_humidity, standard_temperature
from cycler_da.covariance.covariance import FactoredCovariance

_REFERENCE_HUMIDITY = 0.5  # The relative humidity at which `log` gives the same errors as no transform.
_LARGEST_LOG = 4.0  # A limit on the rise in ln x, so that one linearisation cannot overshoot without bound.
_LOWEST_PRESSURE = 1e4  # Saturation in the thin stratosphere says nothing of the humidity there.
_SATURATION_FIELDS = ("air_temperature", "log_surface_pressure", "surface_air_pressure")


def check_transforms(transforms: Mapping[str, str], space: StateSpace) -> None:
    """Raise `InputError` if `background_error.transforms` asks for what this state cannot have."""
    geometry = space.geometry
    for name, kind in transforms.items():
        key, levels = f"background_error.transforms.{name}", geometry.levels
        if name not in geometry.rows:
            raise InputError(f"{key}: the state has no such field; {suggest(name, geometry.rows)}")
        if not geometry.grid.is_geographic or (
            isinstance(space, SpectralSpace) and name != "specific_humidity"
        ):
            raise InputError(
                f"{key}: of the built-in models' fields, only specific_humidity has one; remove it"
            )
        pressures = [
            list(levels[field].nominal_pressure) for field in (name, "air_temperature") if field in levels
        ]
        if kind == "relative_humidity" and (len(pressures) < 2 or pressures[0] != pressures[1]):
            raise InputError(f"{key}: relative humidity needs temperature on the same levels; choose `log`")


def with_relative_humidity(
    covariance: FactoredCovariance, space: StateSpace, background: Array
) -> FactoredCovariance:
    """Convert a B's specific humidity from kg/kg to a fraction of the background's saturation."""
    factors = np.ones(space.to_grid.shape[0])
    fields = space.geometry.split(space.to_grid.apply(background))
    columns, humidity = Columns(fields, space.geometry.levels, None), fields["specific_humidity"]
    log_pressure = columns.log_pressures("specific_humidity")
    temperature = standard_temperature(np.exp(log_pressure))
    if "air_temperature" in fields:
        temperature = np.array([columns.at("air_temperature", level) for level in log_pressure])
    saturation = (
        saturation_humidity(temperature, np.maximum(np.exp(log_pressure), _LOWEST_PRESSURE)) + 0 * humidity
    )
    # In bitter cold, errors that were estimated for a whole latitude would be many times saturation.
    floor = saturation.mean(axis=1, keepdims=True) / 20
    space.geometry.split(factors)["specific_humidity"][:] = 1 / np.maximum(saturation, floor)
    return covariance.scaled_on_grid(factors, space)


class ControlTransform:
    """The nonlinear change of variable from a Gaussian increment, which holds z, to the state's increment."""

    def __init__(self, transforms: Mapping[str, str], space: StateSpace, background: Array) -> None:
        self.space, self._transforms = space, transforms
        self._background = self._fields(background)
        for name, kind in transforms.items():
            if kind == "log" and self._background[name].min() < -self._background[name].max() / 5:
                raise InputError(f"background_error.transforms.{name}: that field is not positive; remove it")

    def apply(self, gaussian: Array) -> Array:
        """Return the state's increment for a Gaussian increment, by the nonlinear transform."""
        fields = self._fields(gaussian)
        return gaussian + self.space.from_grid(
            {name: self._field_increment(fields, name) - fields[name] for name in self._transforms}
        )

    def linearise(self, point: Array) -> LinearOperator:
        """Return the tangent-linear and adjoint of `apply`, about the Gaussian increment `point`."""
        space, fields = self.space, self._fields(point)
        jacobians = {name: self._jacobian(fields, name) for name in self._transforms}

        def apply(gaussian: Array) -> Array:
            increments = self._fields(gaussian)
            changes = {
                name: sum(derivative * increments[other] for other, derivative in jacobian.items())
                - increments[name]
                for name, jacobian in jacobians.items()
            }
            return gaussian + space.from_grid(changes)

        def adjoint(increment: Array) -> Array:
            gridded = np.zeros(space.to_grid.shape[0])
            sums = space.geometry.split(gridded)
            gradients = space.geometry.split(space.to_state.adjoint(increment))
            for name, jacobian in jacobians.items():
                sums[name] -= gradients[name]
                for other, derivative in jacobian.items():
                    contribution = derivative * gradients[name]
                    sums[other] += (
                        contribution if len(sums[other]) == len(contribution) else contribution.sum(axis=0)
                    )
            return increment + space.to_grid.adjoint(gridded)

        return LinearOperator((space.size, space.size), apply, adjoint)

    def _fields(self, state: Array) -> dict[str, Array]:
        return self.space.geometry.split(self.space.to_grid.apply(state))

    def _jacobian(self, fields: dict[str, Array], name: str) -> dict[str, Array]:
        """Return the derivative of one field's increment with respect to each field that it depends on.

        A value depends only on values at its own point, so one perturbation of 1 everywhere finds every
        derivative.
        """
        others = _SATURATION_FIELDS if self._transforms[name] == "relative_humidity" else ()
        return {
            other: autograd.make_jvp(
                lambda values, other=other: self._field_increment(fields | {other: values}, name)
            )(fields[other])(np.ones_like(fields[other]))[1]
            for other in (name, *others)
            if other in fields
            and (other in (name, "air_temperature") or self.space.geometry.levels[name].follow_terrain)
        }

    def _field_increment(self, gaussian: Mapping[str, Array], name: str) -> Array:
        """Return the increment x − xb of one transformed field."""
        background = self._background[name]
        if self._transforms[name] == "log":
            scale = _REFERENCE_HUMIDITY if name.endswith("_humidity") else np.abs(background).mean() or 1
            return np.maximum(background, 0) * np.expm1(np.minimum(gaussian[name] / scale, _LARGEST_LOG))
        perturbed = {
            other: values + gaussian[other]
            for other, values in self._background.items()
            if other in _SATURATION_FIELDS
        }
        return (background / self._saturation(self._background) + gaussian[name]) * self._saturation(
            perturbed
        ) - background

    def _saturation(self, fields: Mapping[str, Array]) -> Array:
        """Return the saturation specific humidity qs(T, p), as (level, point)."""
        pressure = np.exp(Columns(fields, self.space.geometry.levels, None).log_pressures("air_temperature"))
        return saturation_humidity(fields["air_temperature"], np.maximum(pressure, _LOWEST_PRESSURE))


class Transformed(FactoredCovariance):
    """A `gaussian` covariance followed by a nonlinear `transform`, linearised about a control vector."""

    def __init__(
        self, gaussian: FactoredCovariance, transform: ControlTransform, control: Array | None = None
    ) -> None:
        self._gaussian, self._transform = gaussian, transform
        space = transform.space
        root = gaussian.square_root_on(space)
        point = np.zeros(space.size) if control is None else root.apply(control)
        super().__init__(space, transform.linearise(point) @ root, gaussian.restriction)

    def scaled(self, factor: float) -> "Transformed":
        return Transformed(self._gaussian.scaled(factor), self._transform)

    def about(self, control: Array) -> "Transformed":
        return Transformed(self._gaussian, self._transform, control)

    def increment(self, control: Array, space: StateSpace) -> Array:
        return self._transform.apply(self._gaussian.increment(control, space))
