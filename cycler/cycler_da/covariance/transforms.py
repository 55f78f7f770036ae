"""Control variables for fields whose errors are not Gaussian.

B gives such a field a Gaussian z, which for specific humidity is a fraction of saturation. The field is then

    log:                x = xb exp(z / s)
    relative_humidity:  q = (qb / qs(Tb, pb) + z) qs(T, p)

In the first it stays positive, and its error is in proportion to its size. In the second a change of
temperature or pressure alone leaves the relative humidity as it was. Each outer loop linearises these anew.
"""

import copy
from collections.abc import Mapping

import autograd
import autograd.numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import StateSpace
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.covariance.covariance import Covariance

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


class Transformed:
    """A covariance at full resolution, linearised about some control. `inner` gives z for the fields."""

    def __init__(
        self, inner: Covariance, transforms: Mapping[str, str], space: StateSpace, background: Array
    ) -> None:
        self.space, self.restriction, self._transforms = space, inner.restriction, transforms
        self._raw = inner.space.transfer(space) @ inner.square_root
        self._background = space.geometry.split(space.to_grid.apply(background))
        for name, kind in transforms.items():
            if kind == "log" and self._background[name].min() < -self._background[name].max() / 5:
                raise InputError(f"background_error.transforms.{name}: that field is not positive; remove it")
        self._control = np.zeros(self._raw.shape[1])

    def about(self, control: Array) -> "Transformed":
        other = copy.copy(self)
        other._control = control
        return other

    def increment(self, control: Array) -> Array:
        raw = self._raw.apply(control)
        fields = self._fields(raw)
        return raw + self.space.from_grid(
            {name: self._change(fields, name) - fields[name] for name in self._transforms}
        )

    @property
    def square_root(self) -> LinearOperator:
        space, fields = self.space, self._fields(self._raw.apply(self._control))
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

        return LinearOperator((space.size, space.size), apply, adjoint) @ self._raw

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
