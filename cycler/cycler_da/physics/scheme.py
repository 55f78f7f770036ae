"""What a column scheme is given, and what it must provide."""

from typing import NamedTuple, Protocol

from cycler_da.base.arrays import Array
from cycler_da.base.options import load
from cycler_da.physics.options import PhysicsOptions


class Setting(NamedTuple):
    """What stays fixed: σ at the levels and their interfaces, and each column's latitude (°) and land."""

    sigma: Array
    interfaces: Array
    latitude: Array
    land: Array


class Air(NamedTuple):
    """Values or their rates of change, as (level, column) from the top down; ln(ps / Pa) is (column,)."""

    u: Array
    v: Array
    temperature: Array
    humidity: Array
    log_surface_pressure: Array


class Scheme(Protocol):
    """Each method adds to its last argument. `step` is the time in seconds that the rates will act for."""

    def nonlinear(self, air: Air, step: float, rates: Air) -> None: ...

    def tangent(self, air: Air, step: float, change: Air, rates: Air) -> None: ...

    def adjoint(self, air: Air, step: float, rates: Air, change: Air) -> None: ...


def build_schemes(options: PhysicsOptions, setting: Setting) -> list[Scheme]:
    return [load(section.scheme)(section, setting) for _, section in options if section.enabled]
