"""The dry model against Dinosaur on Jablonowski and Williamson's baroclinic wave, and a 4D-Var iteration.

Each side runs in a process of its own, so that its memory can be told.
"""

import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from timing import REPEATS, apart, at_least, at_most, best_seconds

TRUNCATION, LEVELS, STEP_MINUTES, WAVE_DAYS, VALUES = 42, 16, 20, 8, 50_000
START, HOUR = datetime(2000, 1, 1), timedelta(hours=1)


def own_side(path):
    from cycler_da.core.compute.chunks import workers
    from cycler_da.core.geometry.levels import SigmaLevels
    from cycler_da.models.primitive.baroclinic import steady_state
    from cycler_da.models.primitive.model import PrimitiveModel
    from cycler_da.models.primitive.options import PrimitiveOptions

    space, state = steady_state(TRUNCATION, SigmaLevels(np.linspace(0, 1, LEVELS + 1)), bump=1.0)
    options = PrimitiveOptions(
        truncation=TRUNCATION,
        time_step=timedelta(minutes=STEP_MINUTES),
        dry=True,
        diffusion={"sponge_time_scale": "1000d"},
    )
    model, six_hours = PrimitiveModel(options, space), [START + 6 * HOUR]
    with workers():
        linear = model.linearise(state, START, six_hours)
        change = space.error_scale * np.random.default_rng(0).standard_normal(space.size)
        forecast, both = best_seconds(
            lambda: model.forecast(state, START, six_hours), lambda: linear.adjoint(linear.apply(change))
        )
        wave = model.forecast(state, START, [START + timedelta(days=WAVE_DAYS)]).states[0]
    pressure = np.exp(space.geometry.split(space.to_grid.apply(wave))["log_surface_pressure"])
    np.savez(path, forecast=forecast, both=both, surface_pressure=pressure.reshape(space.geometry.grid.shape))


def iteration(precision="double", count=None):
    """Seconds of the default model's forecast through a window, and of one iteration of its 4D-Var."""
    from cycler_da.assimilation.assimilation import Assimilation
    from cycler_da.core.compute.chunks import workers
    from cycler_da.methods.options import AssimilationOptions
    from cycler_da.models.model import builder
    from cycler_da.models.primitive.options import PrimitiveOptions
    from cycler_da.observations.table import Observations
    from cycler_da.observations.window import Window

    model, state = builder(PrimitiveOptions(truncation=TRUNCATION, levels=LEVELS)).from_nothing()
    window, random = Window(START + 3 * HOUR, START, START + 6 * HOUR, HOUR), np.random.default_rng(0)
    table = Observations.build(
        time=np.datetime64(START, "s") + random.integers(0, 6 * 3600, VALUES),
        latitude=np.degrees(np.arcsin(random.uniform(-1, 1, VALUES))),
        longitude=random.uniform(0, 360, VALUES),
        pressure=random.uniform(2e4, 5e4, VALUES),
        variable=random.choice(["eastward_wind", "northward_wind", "air_temperature"], VALUES),
        error=2,
    )
    forecasts, iterations, ends = [], [], []

    def between(_):
        """A forecast after each iteration, so that a busy spell slows both alike."""
        iterations.append((start := time.perf_counter()) - (ends or [-np.inf])[-1])
        model.forecast(state, START, window.slots)
        ends.append(time.perf_counter())
        forecasts.append(ends[-1] - start)

    with workers(count):
        loop = {"iterations": 12, "precision": precision}
        options = AssimilationOptions(analysis={"method": "4dvar", "outer_loops": loop})
        work = Assimilation(options, model.space, window, model.forecast(state, START, window.slots), model)
        values = work.screening.observer(table).equivalents(work.background) + random.normal(0, 3, VALUES)
        work.method.analyse(work.problem(table.replace(value=values), table.error, {}), between)
    return np.median(forecasts), np.median(iterations)


def results(peers):
    peer = apart(peers, "peer_dinosaur.py", TRUNCATION, LEVELS, STEP_MINUTES, WAVE_DAYS, REPEATS)
    apart(sys.executable, Path(__file__).name)  # This compiles, which takes memory too.
    own = apart(sys.executable, Path(__file__).name)
    forecast, one = iteration()
    for name, side in (("ours", own), ("Dinosaur", peer)):
        print(
            f"{name}: 6 h forecast {side['forecast']:.3f} s, tangent plus adjoint {side['both']:.3f} s, "
            f"{side['peak_bytes'] / 1e9:.2f} GB; the wave's low {side['surface_pressure'].min():.0f} Pa"
        )
    print(f"4D-Var with {VALUES:,} values: an iteration {one:.3f} s, a forecast {forecast:.3f} s")
    for precision in ("double", "single"):
        alone = iteration(precision, 1)
        print(
            f"  on one worker in {precision} precision, an iteration is {alone[1] / alone[0]:.2f} forecasts"
        )
    difference = np.std(own["surface_pressure"] - peer["surface_pressure"]) / np.std(peer["surface_pressure"])
    yield at_most("the waves' RMS difference, over their size", difference, 0.2)
    yield at_least("Dinosaur's forecast, in ours", peer["forecast"] / own["forecast"], 4)
    yield at_least("its tangent plus adjoint, in ours", peer["both"] / own["both"], 5)
    yield at_least("its memory, in ours", peer["peak_bytes"] / own["peak_bytes"], 4)
    yield at_most("a 4D-Var iteration, in forecasts", one / forecast, 2.5)


if __name__ == "__main__":
    own_side(sys.argv[1])
