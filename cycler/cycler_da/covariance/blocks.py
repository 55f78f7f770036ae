"""The independent parts of the error of a gridded state, and what each does to each field that it holds.

Every part is a profile in x = ln(p / 1000 hPa) times a horizontal pattern. Wind, height, temperature and
pressure are all read off the same profiles, so they are in geostrophic and hydrostatic balance whichever
of them a file has, and on whichever levels.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cycler_da.core import thermodynamics
from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, R_DRY, STANDARD_PRESSURE, STANDARD_TEMPERATURE
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import HUMIDITIES, OZONE, PRESSURES, WIND_FIELDS, near_surface
from cycler_da.covariance.block import Block, Term
from cycler_da.covariance.correlations import shapes as structure
from cycler_da.covariance.correlations.waves import Derivative
from cycler_da.covariance.options import BackgroundErrorOptions

Shape = Callable[[Array], Array]  # From x to (x, mode).

_AT_ANEMOMETER = 0.7  # The wind at 10 m over that of the free air.
_STEP = 0.02  # In x.
_LEAST_VARIANCE = 1e-3  # Of a vertical mode that is kept, where each level has a variance of one.
_OF_SPREAD = 0.2  # The error of a field that nothing is known of, over its own standard deviation.
_SCREEN_HUMIDITY = 0.5  # Its own error, over that of the air above.
# Shallow eddies that no mass balances, as a fraction of the balanced wind. Without them a fit to real winds
# shortens the balanced part until it no longer describes the heights.
_EDDY_FRACTION = 0.4
# Mass that no wind balances: a name, and its length, depth and temperature over the options'.
# Each is a profile of height, so that a warm layer tends to lie by a cold one, as it does in forecasts. Were
# temperatures independent, their integral would make heights aloft twice as uncertain as they are.
_UNBALANCED = (("temperature", structure.SHORTER, 0.3, 1.0), ("drift", 4, 0.4, 1.0), ("height", 2, 1.5, 0.5))
# The standard deviation of a profile's slope, for one of unit variance and unit scale.
_SLOPE = np.sqrt(sum(share / width**2 for share, width in structure.VERTICAL_GAUSSIANS))
_UNIFORM: structure.Profile = ([0, 1], [1, 1])
_SCREEN_HUMIDITIES = tuple(map(near_surface, HUMIDITIES))
_DEW_POINT_SLOPE = 17.0  # ∂Td / ∂ ln RH, in K.
_MASS = ("geopotential_height", "log_surface_pressure", *PRESSURES)


class Blocks:
    def __init__(self, options: BackgroundErrorOptions, geometry: Geometry, background: Array) -> None:
        self._options, self._columns = options, geometry.columns(background)
        self._x = {
            name: np.log(geometry.levels[name].nominal_pressure / 1e5)
            if name in geometry.levels
            else np.zeros(1)
            for name in geometry.rows
        }
        every = np.concatenate([[0], *self._x.values()])
        self._span = every.min() - 2 * _STEP, every.max() + 2 * _STEP

    def __iter__(self) -> Iterator[Block]:
        yield from filter(None, map(_compressed, (*self._aloft(), *self._apart())))

    def _aloft(self) -> Iterator[Block]:
        options, shorter = self._options, structure.SHORTER
        deep, shallow = options.vertical_scale, structure.SHALLOWER * options.vertical_scale
        size = options.height * GRAVITY / structure.CORIOLIS_AT_45
        stream = self._shape(size, structure.WIND_PROFILE, deep)
        terms = *self._wind(stream, rotational=True), *self._mass(stream, Derivative.BALANCED)
        yield Block("balanced", 1, terms, drives_wind=True)
        if options.balance != "strong":
            yield from self._unbalanced(size)
        if self._has_humidity_aloft:
            humidity = self._shape(options.humidity, structure.HUMIDITY_PROFILE, shallow)
            yield Block("humidity", shorter, (*self._humidity(humidity, (*HUMIDITIES, *_SCREEN_HUMIDITIES)),))

    def _unbalanced(self, size: float) -> Iterator[Block]:
        options, shorter = self._options, structure.SHORTER
        deep, shallow = options.vertical_scale, structure.SHALLOWER * options.vertical_scale
        potential = self._shape(options.divergent_fraction * size, structure.WIND_PROFILE, shallow)
        yield Block("divergent", 1, (*self._wind(potential, rotational=False),), drives_wind=True)
        eddies = self._shape(_EDDY_FRACTION * size, structure.WIND_PROFILE, shallow)
        yield Block("eddies", shorter, (*self._wind(eddies, rotational=True),), drives_wind=True)
        for name, length, depth, share in _UNBALANCED:
            geopotential = share * options.temperature * R_DRY * depth * deep / _SLOPE
            terms = (*self._mass(self._shape(geopotential, _UNIFORM, depth * deep), Derivative.VALUE),)
            yield Block(name, length, terms)
        barotropic = R_DRY * STANDARD_TEMPERATURE * options.surface_pressure / STANDARD_PRESSURE
        yield Block(
            "pressure", 1, (*self._mass(lambda x: np.full((x.size, 1), barotropic), Derivative.VALUE),)
        )

    def _shape(self, size: float, profile: structure.Profile, scale: float) -> Shape:
        """White noise smoothed by Gaussians, which has the vertical correlation of `structure`."""

        def shape(x: Array) -> Array:
            kernels = []
            for share, width in structure.VERTICAL_GAUSSIANS:
                reach = max(width * scale, _STEP)
                nodes = np.arange(self._span[0] - 3 * reach, self._span[1] + 3 * reach, reach / 2)
                kernels.append(
                    np.exp(-(((x[:, None] - nodes) / reach) ** 2)) * np.sqrt(share / np.sqrt(2 * np.pi))
                )
            return size * np.interp(np.exp(x), *profile)[:, None] * np.hstack(kernels)

        return shape

    def _wind(self, shape: Shape, rotational: bool) -> Iterator[Term]:
        ways = (
            ((Derivative.ALONG_Y, -1), (Derivative.ALONG_X, 1))
            if rotational
            else ((Derivative.ALONG_X, 1), (Derivative.ALONG_Y, 1))
        )
        for pair, share in zip(WIND_FIELDS, (1, _AT_ANEMOMETER), strict=True):
            for name, (channel, sign) in zip(pair, ways, strict=True):
                if name in self._x:
                    yield Term(name, channel, sign * share * shape(self._x[name]))

    def _mass(self, geopotential: Shape, channel: Derivative) -> Iterator[Term]:
        """A profile of geopotential, as height, as pressure, and through its slope as temperature."""
        is_tied = bool(self._x.keys() & {"air_temperature", *_MASS})
        for name, x in self._x.items():
            if name == "geopotential_height":
                yield Term(name, channel, geopotential(x) / GRAVITY)
            elif name in _MASS:
                factor = None if name == "log_surface_pressure" else self._columns.fields[name]
                yield Term(name, channel, geopotential(x) / (R_DRY * STANDARD_TEMPERATURE), factor)
            elif name == "air_temperature" or (name == near_surface("air_temperature") and is_tied):
                thickness = geopotential(x - _STEP) - geopotential(x + _STEP)
                yield Term(name, channel, thickness / (2 * _STEP * R_DRY))

    @property
    def _has_humidity_aloft(self) -> bool:
        return bool(self._x.keys() & HUMIDITIES)

    def _humidity(self, shape: Shape, names: tuple[str, ...]) -> Iterator[Term]:
        """A profile of relative humidity, as each of the measures that the state holds."""
        for name in names:
            if name in self._x:
                yield Term(
                    name, Derivative.VALUE, shape(self._x[name]), _per_relative_humidity(self._columns, name)
                )

    def _apart(self) -> Iterator[Block]:
        """What the fields near the ground, and any others, have apart from the air above."""
        options, length = self._options, structure.SHORTER
        size = options.humidity * (_SCREEN_HUMIDITY if self._has_humidity_aloft else 1)
        terms = self._humidity(lambda x: np.full((1, 1), size), _SCREEN_HUMIDITIES)
        yield Block(near_surface("humidity"), length / 2, tuple(terms))
        winds = enumerate(name for name in WIND_FIELDS[1] if name in self._x)
        terms = (Term(name, Derivative.VALUE, FIELDS[name].error / 2 * np.eye(2)[[at]]) for at, name in winds)
        yield Block(near_surface("wind"), length / 2, tuple(terms))
        tied = {"air_temperature", *_MASS, *HUMIDITIES, *_SCREEN_HUMIDITIES, *WIND_FIELDS[0], *WIND_FIELDS[1]}
        depth = structure.SHALLOWER * options.vertical_scale
        if OZONE in self._x:
            fraction = self._shape(options.ozone, _UNIFORM, depth)(self._x[OZONE])
            term = Term(OZONE, Derivative.VALUE, fraction, np.abs(self._columns.fields[OZONE]))
            yield Block(OZONE, length, (term,))
        for name in sorted(self._x.keys() - tied - {OZONE}):
            size = (
                FIELDS[name].error if name in FIELDS else _OF_SPREAD * self._columns.fields[name].std() or 1
            )
            shape = self._shape(size, _UNIFORM, depth)
            yield Block(name, length, (Term(name, Derivative.VALUE, shape(self._x[name])),))


def _per_relative_humidity(columns: Columns, name: str) -> Array | None:
    """How far a field of humidity moves for a unit of relative humidity."""
    if name.endswith("relative_humidity"):
        return None
    field = columns.fields[name]
    if name in columns.levels:
        log_pressure = columns.log_pressures(name)
        temperature = thermodynamics.standard_temperature(np.exp(log_pressure))
        own, other = columns.levels[name], columns.levels.get("air_temperature")
        if other and np.array_equal([own.a, own.b], [other.a, other.b]):
            temperature = columns.fields["air_temperature"]
        elif other:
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
    """With only as many modes as its levels can tell apart, or None if it does nothing."""
    terms = [term for term in block.terms if term.matrix.any()]
    if not terms:
        return None
    stacked = np.vstack([term.matrix / np.linalg.norm(term.matrix, axis=1).max() for term in terms])
    _, sizes, modes = np.linalg.svd(stacked, full_matrices=False)
    kept = modes[sizes**2 > _LEAST_VARIANCE].T
    return Block(
        block.name,
        block.length,
        tuple(term._replace(matrix=term.matrix @ kept) for term in terms),
        block.drives_wind,
    )
