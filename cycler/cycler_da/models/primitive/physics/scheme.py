"""The interface of a physical parametrisation that works column by column."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from cycler_da.core.arrays import Array
from cycler_da.core.options import load
from cycler_da.models.primitive.physics.options import PhysicsOptions


class BoundaryConditions(Protocol):
    """Each column's boundary conditions, from files or from formulas. A `day` counts from 1 January."""

    @property
    def subgrid_orography(self) -> Array:
        """The standard deviation of the heights that the model does not resolve, in m."""

    def sea_temperature(self, day: int) -> Array:
        """Return each column's sea-surface temperature in K."""

    def ozone(self, day: int) -> Array:
        """Return the climatological mass fraction of ozone, as (level, column)."""


class SchemeContext(NamedTuple):
    """Fixed inputs: σ at levels and interfaces, and each column's latitude (°) and land fraction."""

    sigma: Array
    interfaces: Array
    latitude: Array
    land: Array
    climate: BoundaryConditions


class PhysicsStep(NamedTuple):
    """The seconds that the tendencies will act for, which may be two hours, and the day of the year."""

    length: float
    day: int


class ColumnState(NamedTuple):
    """Values or their tendencies, as (level, column) from the top down. ln(ps / Pa) is (column,).

    Ozone has no levels if the model does not carry it.
    """

    u: Array
    v: Array
    temperature: Array
    humidity: Array
    log_surface_pressure: Array
    ozone: Array


class Linearised(NamedTuple):
    """A scheme's tangent-linear and adjoint code about one state.

    `tangent(perturbation, rates)` and `adjoint(rates, perturbation)` each add to their last argument.
    """

    tangent: Callable[[ColumnState, ColumnState], None]
    adjoint: Callable[[ColumnState, ColumnState], None]


class Scheme(Protocol):
    """A physical parametrisation."""

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        """Add the tendencies to `rates`. They must be smooth in `air`, so as to have an exact derivative."""

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        """Linearise about `air`: exactly, or regularised so as to hold better for finite perturbations.

        The result is kept for every step of a window, and used in every iteration.
        """


def build_schemes(options: PhysicsOptions, context: SchemeContext) -> dict[str, Scheme]:
    """Build the enabled schemes, by name."""
    return {name: load(section.scheme)(section, context) for name, section in options.enabled.items()}
