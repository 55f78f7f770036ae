"""A linear model on a ring with a given B, where every method has an exact answer."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.core.linear.operator import dense
from cycler_da.core.stages import Stages
from cycler_da.core.state.small_spaces import RingSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.methods.method import CycleState, build_method
from cycler_da.methods.options import AssimilationOptions
from cycler_da.observations.table import Observations
from support import HOUR, TIME, WINDOW

CONVERGED = {"iterations": 300, "tolerance": 1e-12}


@dataclass(frozen=True)
class Linear:
    """dx/dt = `rates` x, by the hour."""

    space: RingSpace
    rates: np.ndarray

    def matrix(self, start, times):
        return np.vstack([scipy.linalg.expm((time - start) / HOUR * self.rates) for time in times])

    def forecast(self, state, start, times):
        return Trajectory(tuple(times), tuple((self.matrix(start, times) @ state).reshape(len(times), -1)))

    def linearise(self, state, start, times):
        return dense(self.matrix(start, times))

    def at_truncation(self, truncation):
        return self


def world(b, rates=None):
    """Its climate is a few states whose covariance is just `b`."""
    root = np.linalg.cholesky(b := np.atleast_2d(b)).T * np.sqrt(len(b) - 0.5)
    space = RingSpace(len(b), False, lambda: np.vstack([root, -root]))
    return Linear(space, 0 * b if rates is None else rates)


def seen(model, points, value, error, time=TIME, **more):
    """Values of x at these points, which may lie between the ring's."""
    longitude = 360 * np.array(points, float) / model.space.size
    names = [f"S{row}" for row in range(longitude.size)]
    columns = {"type": "grid", "variable": "x", "latitude": 0, "station": names} | more
    return Observations.build(longitude=longitude, value=value, error=error, time=time, **columns)


def analysed(model, state, table, method, window=WINDOW, carried=None, more=None, ensemble=None, **analysis):
    """`state` is the background at the window's start."""
    options = AssimilationOptions(
        analysis={"method": method, "outer_loops": [CONVERGED]} | analysis,
        **{"quality_control": "off", "background_error": {"scale": 1}} | (more or {}),
    )
    carried, plain = (
        carried or CycleState(),
        model.forecast(np.array(state, float), window.start, window.slots),
    )
    background = build_method(options.analysis).background(model, plain, window.start, carried)
    work = Assimilation(options, model.space, window, background, model, carried, ensemble)
    return work.run(table, {}, Stages())
