"""The nature run of a small model. It is so cheap that each call makes it again from its start."""

import functools
import math
from datetime import datetime
from pathlib import Path

import numpy as np

from cycler_da.config.config import Config
from cycler_da.config.sections import NatureOptions
from cycler_da.core.arrays import Array
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import Trajectory
from cycler_da.models.model import Restart
from cycler_da.models.small.cycling import restart
from cycler_da.models.small.model import small_model
from cycler_da.models.small.options import SmallOptions
from cycler_da.observations.window import Window
from cycler_da.osse.global_nature import end_of_spin_up

_VALUES_PER_BLOCK = 200_000
_WHERE = "the nature run (whose options are under nature.model)"


class SmallNature:
    """A nature run of a small model. It follows the `Nature` protocol.

    It takes whole time steps from its origin, so its states do not depend on which of them are asked for.
    """

    def __init__(self, config: Config, options: NatureOptions) -> None:
        assert isinstance(options.model, SmallOptions)
        self._model, self._options = small_model(options.model), options
        self.space = self._model.space
        self._origin = end_of_spin_up(config) - options.spin_up
        self.recipe = options.model.model_dump_json(), options.seed, self._origin
        self._steps = max(16, _VALUES_PER_BLOCK // self.space.size)
        # The first state of each block of steps so far.
        self._firsts = [self._model.origin(stream(options.seed, "nature"))]
        self._block = functools.lru_cache(maxsize=3)(self._make_block)

    def at(self, time: datetime) -> Array:
        model = self._model
        position = max((time - self._origin) / model.options.time_unit / model.longest_step, 0)
        whole_steps = math.floor(position + 1e-6)
        block, step = divmod(whole_steps, self._steps)
        while len(self._firsts) <= block:
            self._firsts.append(self._block(len(self._firsts) - 1)[-1].copy())
        state, fraction = self._block(block)[step], position - whole_steps
        if fraction > 1e-6:
            return model.integrate(state, np.array([fraction * model.longest_step]), np.array([1]), _WHERE)[0]
        return state

    def over(self, window: Window, times: Array) -> Trajectory:
        moments = tuple(np.unique(times).tolist()) or (window.time,)
        return Trajectory(moments, tuple(self.space.to_grid.apply(self.at(time)) for time in moments))

    def first_guess(self) -> Array:
        """Spin up the mean of the model's initial distribution. Nature starts from a random draw of it."""
        model, end = self._model, self._origin + self._options.spin_up
        return model.forecast(model.origin(), self._origin, [end]).states[0]

    def as_restart(self, state: Array, time: datetime, folder: Path) -> Restart:
        return Restart(time, folder, restart(self._model, state))

    def seconds_to_spin_up(self) -> float:
        return 0

    def _make_block(self, block: int) -> Array:
        steps = np.full(self._steps, self._model.longest_step)
        return self._model.integrate(self._firsts[block], steps, np.arange(self._steps + 1), _WHERE)
