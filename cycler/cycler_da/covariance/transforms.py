"""Control variables for fields whose errors are not Gaussian.

B gives such a field a Gaussian z, which for specific humidity is a fraction of saturation. The field is then

    log:                x = xb exp(z / s)
    relative_humidity:  q = (qb / qs(Tb, pb) + z) qs(T, p)

In the first it stays positive, and its error is in proportion to its size. In the second a change of
temperature or pressure alone leaves the relative humidity as it was. Each outer loop linearises these anew.
"""

from collections.abc import Mapping

import autograd
import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.linear.operator import LinearOperator, diagonal
from cycler_da.core.state.space import StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import saturation_humidity, standard_temperature
from cycler_da.covariance.covariance import FactoredCovariance

_USUAL_HUMIDITY = 0.5  # The relative humidity at which a logarithm's errors are as large as B's plain ones.
_LARGEST_LOG = 4.0  # A limit on the rise in ln x, lest one linearisation overshoot without bound.
_LOWEST_PRESSURE = 1e4  # Saturation in the thin stratosphere says nothing of the humidity there.
_OF_SATURATION = ("air_temperature", "log_surface_pressure", "surface_air_pressure")


def check_transforms(transforms: Mapping[str, str], space: StateSpace) -> None:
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
        pressures = [list(levels[own].nominal_pressure) for own in (name, "air_temperature") if own in levels]
        if kind == "relative_humidity" and (len(pressures) < 2 or pressures[0] != pressures[1]):
            raise InputError(f"{key}: relative humidity needs temperature on the same levels; choose `log`")


def with_relative_humidity(
    covariance: FactoredCovariance, space: StateSpace, background: Array
) -> FactoredCovariance:
    """A B of the fields themselves, with its specific humidity as a fraction of the background's
    saturation.
    """
    factors, fields = np.ones(space.to_grid.shape[0]), space.geometry.split(space.to_grid.apply(background))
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
    root = space.to_state @ diagonal(factors) @ space.to_grid @ covariance.square_root_on(space)
    return FactoredCovariance(space, root, covariance.restriction)


class ControlTransform:
    """The nonlinear change of variable from a Gaussian increment, which holds z, to the state's increment."""

    def __init__(self, transforms: Mapping[str, str], space: StateSpace, background: Array) -> None:
        self.space, self._transforms = space, transforms
        self._background = self._fields(background)
        for name, kind in transforms.items():
            if kind == "log" and self._background[name].min() < -self._background[name].max() / 5:
                raise InputError(f"background_error.transforms.{name}: that field is not positive; remove it")

    def apply(self, raw: Array) -> Array:
        fields = self._fields(raw)
        return raw + self.space.from_grid(
            {name: self._change(fields, name) - fields[name] for name in self._transforms}
        )

    def linearise(self, point: Array) -> LinearOperator:
        space, fields = self.space, self._fields(point)
        slopes = {name: self._slopes(fields, name) for name in self._transforms}

        def apply(raw: Array) -> Array:
            own = self._fields(raw)
            changes = {
                name: sum(slope * own[other] for other, slope in by.items()) - own[name]
                for name, by in slopes.items()
            }
            return raw + space.from_grid(changes)

        def adjoint(increment: Array) -> Array:
            gridded = np.zeros(space.to_grid.shape[0])
            own, gradients = (
                space.geometry.split(gridded),
                space.geometry.split(space.to_state.adjoint(increment)),
            )
            for name, by in slopes.items():
                own[name] -= gradients[name]
                for other, slope in by.items():
                    part = slope * gradients[name]
                    own[other] += part if len(own[other]) == len(part) else part.sum(axis=0)
            return increment + space.to_grid.adjoint(gridded)

        return LinearOperator((space.size, space.size), apply, adjoint)

    def _fields(self, state: Array) -> dict[str, Array]:
        return self.space.geometry.split(self.space.to_grid.apply(state))

    def _slopes(self, fields: dict[str, Array], name: str) -> dict[str, Array]:
        """A value depends only on its own point's, so a change of 1 everywhere finds every slope."""
        others = _OF_SATURATION if self._transforms[name] == "relative_humidity" else ()
        return {
            other: autograd.make_jvp(lambda own, other=other: self._change(fields | {other: own}, name))(
                fields[other]
            )(np.ones_like(fields[other]))[1]
            for other in (name, *others)
            if other in fields
            and (other in (name, "air_temperature") or self.space.geometry.levels[name].follow_terrain)
        }

    def _change(self, raw: Mapping[str, Array], name: str) -> Array:
        before = self._background[name]
        if self._transforms[name] == "log":
            usual = _USUAL_HUMIDITY if name.endswith("_humidity") else np.abs(before).mean() or 1
            return np.maximum(before, 0) * np.expm1(np.minimum(raw[name] / usual, _LARGEST_LOG))
        after = {
            other: own + raw[other] for other, own in self._background.items() if other in _OF_SATURATION
        }
        return (before / self._saturation(self._background) + raw[name]) * self._saturation(after) - before

    def _saturation(self, fields: Mapping[str, Array]) -> Array:
        pressure = np.exp(Columns(fields, self.space.geometry.levels, None).log_pressures("air_temperature"))
        return saturation_humidity(fields["air_temperature"], np.maximum(pressure, _LOWEST_PRESSURE))


class Transformed(FactoredCovariance):
    """A `gaussian` covariance followed by a nonlinear `transform`, linearised about a control vector."""

    def __init__(
        self, gaussian: FactoredCovariance, transform: ControlTransform, control: Array | None = None
    ) -> None:
        self._gaussian, self._transform, space = gaussian, transform, transform.space
        root = gaussian.square_root_on(space)
        point = np.zeros(space.size) if control is None else root.apply(control)
        super().__init__(space, transform.linearise(point) @ root, gaussian.restriction)

    def scaled(self, factor: float) -> "Transformed":
        return Transformed(self._gaussian.scaled(factor), self._transform)

    def about(self, control: Array) -> "Transformed":
        return Transformed(self._gaussian, self._transform, control)

    def increment(self, control: Array, space: StateSpace) -> Array:
        return self._transform.apply(self._gaussian.increment(control, space))
