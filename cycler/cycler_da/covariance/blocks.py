"""The default background error on a user's grid, as a sum of independent blocks.

Each block is a random vertical profile in x = ln(p / 1000 hPa) times a random horizontal pattern.

Balance: wind, height, temperature and pressure are all derived from the same profiles. They are therefore in
geostrophic and hydrostatic balance, whichever of them a file has and on whichever levels.

Standard deviations: the options' errors, times the profiles in `correlations.shapes`.

Correlations: sums of Gaussians in x vertically. Each block has a horizontal length scale of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cycler_da.core import thermodynamics
from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, R_DRY, STANDARD_PRESSURE, STANDARD_TEMPERATURE
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import HUMIDITIES, OZONE, PRESSURES, WIND_FIELDS, near_surface
from cycler_da.covariance.block import Block, Term
from cycler_da.covariance.correlations import shapes
from cycler_da.covariance.correlations.waves import Derivative
from cycler_da.covariance.options import BackgroundErrorOptions

VerticalModes = Callable[[Array], Array]  # From x = ln(p / 1000 hPa) to a matrix (x, mode).

_AT_ANEMOMETER = 0.7  # The ratio of the 10 m wind to the wind of the free air.
_STEP = 0.02  # The half-step in x of the hydrostatic derivative.
_LEAST_VARIANCE = 1e-3  # Vertical modes with less variance are dropped. A level's variance counts as one.
_FRACTION_OF_SPREAD = 0.2  # The error of an unknown field, as a fraction of its spatial standard deviation.
_SCREEN_HUMIDITY = 0.5  # The independent error of screen-level humidity, relative to the error aloft.
# Shallow eddies that no mass balances, as a fraction of the balanced wind. Without them a fit to real winds
# shortens the balanced part until it no longer describes the heights.
_EDDY_FRACTION = 0.4
# The unbalanced mass blocks: a name, then length, depth and temperature error as multiples of the options'.
# Each is a profile of height, so that a warm layer tends to lie by a cold one, as it does in forecasts. Were
# temperatures independent, their integral would make heights aloft twice as uncertain as they are.
_UNBALANCED = (("temperature", shapes.SHORTER, 0.3, 1.0), ("drift", 4, 0.4, 1.0), ("height", 2, 1.5, 0.5))
# The standard deviation of the vertical derivative of a profile with unit variance and unit scale.
_VERTICAL_SLOPE = np.sqrt(sum(share / width**2 for share, width in shapes.VERTICAL_GAUSSIANS))
_UNIFORM: shapes.Profile = ([0, 1], [1, 1])
_SCREEN_HUMIDITIES = tuple(map(near_surface, HUMIDITIES))
_DEW_POINT_SLOPE = 17.0  # ∂Td / ∂ ln RH, in K.
_MASS = ("geopotential_height", "log_surface_pressure", *PRESSURES)


class Blocks:
    """Iterates over the blocks that affect a geometry's fields, with amplitudes of one."""

    def __init__(self, options: BackgroundErrorOptions, geometry: Geometry, background: Array) -> None:
        self._options, self._columns = options, geometry.columns(background)
        self._x = {
            name: np.log(geometry.levels[name].nominal_pressure / 1e5)
            if name in geometry.levels
            else np.zeros(1)
            for name in geometry.rows
        }
        all_levels = np.concatenate([[0], *self._x.values()])
        self._span = all_levels.min() - 2 * _STEP, all_levels.max() + 2 * _STEP

    def __iter__(self) -> Iterator[Block]:
        yield from filter(None, map(_compressed, (*self._upper_air(), *self._independent())))

    def _upper_air(self) -> Iterator[Block]:
        """Yield the balanced block, any unbalanced blocks, and the humidity block."""
        options, shorter = self._options, shapes.SHORTER
        deep, shallow = options.vertical_scale, shapes.SHALLOWER * options.vertical_scale
        size = options.height * GRAVITY / shapes.CORIOLIS_AT_45  # σb of the stream function at 500 hPa.
        stream_function = self._vertical_modes(size, shapes.WIND_PROFILE, deep)
        terms = (
            *self._wind(stream_function, rotational=True),
            *self._mass(stream_function, Derivative.BALANCED),
        )
        yield Block("balanced", 1, terms, drives_wind=True)
        if options.balance != "strong":
            yield from self._unbalanced(size)
        if self._has_humidity_aloft:
            humidity = self._vertical_modes(options.humidity, shapes.HUMIDITY_PROFILE, shallow)
            yield Block("humidity", shorter, (*self._humidity(humidity, (*HUMIDITIES, *_SCREEN_HUMIDITIES)),))

    def _unbalanced(self, size: float) -> Iterator[Block]:
        """Yield the blocks of unbalanced wind and mass. `size` is the stream function's σb, in m²/s."""
        options, shorter = self._options, shapes.SHORTER
        deep, shallow = options.vertical_scale, shapes.SHALLOWER * options.vertical_scale
        potential = self._vertical_modes(options.divergent_fraction * size, shapes.WIND_PROFILE, shallow)
        yield Block("divergent", 1, (*self._wind(potential, rotational=False),), drives_wind=True)
        eddies = self._vertical_modes(_EDDY_FRACTION * size, shapes.WIND_PROFILE, shallow)
        yield Block("eddies", shorter, (*self._wind(eddies, rotational=True),), drives_wind=True)
        for name, length, depth, share in _UNBALANCED:
            geopotential = share * options.temperature * R_DRY * depth * deep / _VERTICAL_SLOPE
            terms = (
                *self._mass(self._vertical_modes(geopotential, _UNIFORM, depth * deep), Derivative.VALUE),
            )
            yield Block(name, length, terms)
        barotropic = R_DRY * STANDARD_TEMPERATURE * options.surface_pressure / STANDARD_PRESSURE
        yield Block(
            "pressure", 1, (*self._mass(lambda x: np.full((x.size, 1), barotropic), Derivative.VALUE),)
        )

    def _vertical_modes(self, size: float, profile: shapes.Profile, scale: float) -> VerticalModes:
        """Return a square root of the vertical covariance, as a function of x.

        The modes are white noise smoothed by Gaussians, which gives the correlation
        `shapes.VERTICAL_GAUSSIANS` with the depth `scale`. The standard deviation is `size` times `profile`.
        """

        def shape(x: Array) -> Array:
            kernels = []
            for share, width in shapes.VERTICAL_GAUSSIANS:
                reach = max(width * scale, _STEP)
                nodes = np.arange(self._span[0] - 3 * reach, self._span[1] + 3 * reach, reach / 2)
                kernels.append(
                    np.exp(-(((x[:, None] - nodes) / reach) ** 2)) * np.sqrt(share / np.sqrt(2 * np.pi))
                )
            return size * np.interp(np.exp(x), *profile)[:, None] * np.hstack(kernels)

        return shape

    def _wind(self, modes: VerticalModes, rotational: bool) -> Iterator[Term]:
        """Yield the wind terms of a stream function if `rotational`, or else of a velocity potential."""
        derivatives = (
            ((Derivative.ALONG_Y, -1), (Derivative.ALONG_X, 1))
            if rotational
            else ((Derivative.ALONG_X, 1), (Derivative.ALONG_Y, 1))
        )
        for pair, share in zip(WIND_FIELDS, (1, _AT_ANEMOMETER), strict=True):
            for name, (derivative, sign) in zip(pair, derivatives, strict=True):
                if name in self._x:
                    yield Term(name, derivative, sign * share * modes(self._x[name]))

    def _mass(self, geopotential: VerticalModes, derivative: Derivative) -> Iterator[Term]:
        """Yield the height, pressure and temperature terms of a geopotential Φ, with T = −(∂Φ/∂x) / R."""
        has_mass = bool(self._x.keys() & {"air_temperature", *_MASS})
        for name, x in self._x.items():
            if name == "geopotential_height":
                yield Term(name, derivative, geopotential(x) / GRAVITY)
            elif name in _MASS:
                factor = None if name == "log_surface_pressure" else self._columns.fields[name]
                yield Term(name, derivative, geopotential(x) / (R_DRY * STANDARD_TEMPERATURE), factor)
            elif name == "air_temperature" or (name == near_surface("air_temperature") and has_mass):
                thickness = geopotential(x - _STEP) - geopotential(x + _STEP)
                yield Term(name, derivative, thickness / (2 * _STEP * R_DRY))

    @property
    def _has_humidity_aloft(self) -> bool:
        return bool(self._x.keys() & HUMIDITIES)

    def _humidity(self, modes: VerticalModes, names: tuple[str, ...]) -> Iterator[Term]:
        """Yield the terms of a relative-humidity error, for each of the named fields that the state has."""
        for name in names:
            if name in self._x:
                yield Term(
                    name, Derivative.VALUE, modes(self._x[name]), _per_relative_humidity(self._columns, name)
                )

    def _independent(self) -> Iterator[Block]:
        """Yield the blocks that are independent of the upper air: near the surface, ozone and others."""
        options, length = self._options, shapes.SHORTER
        size = options.humidity * (_SCREEN_HUMIDITY if self._has_humidity_aloft else 1)
        terms = self._humidity(lambda x: np.full((1, 1), size), _SCREEN_HUMIDITIES)
        yield Block(near_surface("humidity"), length / 2, tuple(terms))
        winds = enumerate(name for name in WIND_FIELDS[1] if name in self._x)
        terms = (
            Term(name, Derivative.VALUE, FIELDS[name].error / 2 * np.eye(2)[[index]]) for index, name in winds
        )
        yield Block(near_surface("wind"), length / 2, tuple(terms))
        coupled = {
            "air_temperature",
            *_MASS,
            *HUMIDITIES,
            *_SCREEN_HUMIDITIES,
            *WIND_FIELDS[0],
            *WIND_FIELDS[1],
        }
        depth = shapes.SHALLOWER * options.vertical_scale
        if OZONE in self._x:
            fraction = self._vertical_modes(options.ozone, _UNIFORM, depth)(self._x[OZONE])
            term = Term(OZONE, Derivative.VALUE, fraction, np.abs(self._columns.fields[OZONE]))
            yield Block(OZONE, length, (term,))
        for name in sorted(self._x.keys() - coupled - {OZONE}):
            size = (
                FIELDS[name].error
                if name in FIELDS
                else _FRACTION_OF_SPREAD * self._columns.fields[name].std() or 1
            )
            modes = self._vertical_modes(size, _UNIFORM, depth)
            yield Block(name, length, (Term(name, Derivative.VALUE, modes(self._x[name])),))


def _per_relative_humidity(columns: Columns, name: str) -> Array | None:
    """Return ∂(field) / ∂RH for a humidity field, as (level, point), or None if the field is RH itself."""
    if name.endswith("relative_humidity"):
        return None
    field = columns.fields[name]
    if name in columns.levels:
        log_pressure = columns.log_pressures(name)
        temperature = thermodynamics.standard_temperature(np.exp(log_pressure))
        levels, temperature_levels = columns.levels[name], columns.levels.get("air_temperature")
        if temperature_levels and np.array_equal(
            [levels.a, levels.b], [temperature_levels.a, temperature_levels.b]
        ):
            temperature = columns.fields["air_temperature"]
        elif temperature_levels:
            temperature = np.array([columns.at("air_temperature", level) for level in log_pressure])
    else:
        log_pressure = columns.log_surface_pressure if columns.has_surface_pressure else np.log(1e5)
        temperature = columns.fields.get(
            near_surface("air_temperature"), np.full_like(field, STANDARD_TEMPERATURE)
        )
    if name.endswith("specific_humidity"):
        return thermodynamics.saturation_humidity(temperature, np.exp(log_pressure))
    saturation = thermodynamics.saturation_vapour_pressure
    return _DEW_POINT_SLOPE / np.clip(saturation(field) / saturation(temperature), 0.3, 1)


def _compressed(block: Block) -> Block | None:
    """Reduce a block to the vertical modes that its levels resolve, by SVD. Return None if it is all zero."""
    terms = [term for term in block.terms if term.matrix.any()]
    if not terms:
        return None
    stacked = np.vstack([term.matrix / np.linalg.norm(term.matrix, axis=1).max() for term in terms])
    _, sizes, modes = np.linalg.svd(stacked, full_matrices=False)
    kept = modes[sizes**2 > _LEAST_VARIANCE].T
    return replace(block, terms=tuple(term._replace(matrix=term.matrix @ kept) for term in terms))
