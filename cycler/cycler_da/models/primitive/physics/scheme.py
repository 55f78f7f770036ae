"""What a column scheme is given, and what it must provide."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from cycler_da.core.arrays import Array
from cycler_da.core.options import load
from cycler_da.models.primitive.physics.options import PhysicsOptions


class Climate(Protocol):
    """Each column's boundary conditions, from files or from formulas. A `day` counts from 1 January."""

    @property
    def subgrid_orography(self) -> Array:
        """The standard deviation of the heights that the model does not resolve, in m."""

    def sea_temperature(self, day: int) -> Array: ...

    def ozone(self, day: int) -> Array:
        """Its mass fraction, as (level, column)."""


class SchemeContext(NamedTuple):
    """What stays fixed: σ at the levels and their interfaces, and each column's latitude (°) and land."""

    sigma: Array
    interfaces: Array
    latitude: Array
    land: Array
    climate: Climate


class Step(NamedTuple):
    """The seconds that the rates will act for, which may be two hours, and the day of the year."""

    length: float
    day: int


class ColumnState(NamedTuple):
    """Values or their rates of change, as (level, column) from the top down; ln(ps / Pa) is (column,).

    Ozone has no levels if the model does not carry it.
    """

    u: Array
    v: Array
    temperature: Array
    humidity: Array
    log_surface_pressure: Array
    ozone: Array


class Linearised(NamedTuple):
    """`tangent(change, rates)` and `adjoint(rates, change)` each add to their last argument."""

    tangent: Callable[[ColumnState, ColumnState], None]
    adjoint: Callable[[ColumnState, ColumnState], None]


class Scheme(Protocol):
    def nonlinear(self, air: ColumnState, step: Step, rates: ColumnState) -> None:
        """Add to `rates`. They are smooth in the `air`, so that they have an exact derivative."""

    def linearise(self, air: ColumnState, step: Step, regularise: bool) -> Linearised:
        """The exact derivative; or, to `regularise`, one that holds better for changes of a finite size.

        It is kept for every step of a window, and used in every iteration.
        """


def build_schemes(options: PhysicsOptions, setting: SchemeContext) -> dict[str, Scheme]:
    return {name: load(own.scheme)(own, setting) for name, own in options.enabled.items()}
