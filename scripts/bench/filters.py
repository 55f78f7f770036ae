"""How the LETKF's time and memory grow with the state, on Lorenz-96 with every variable observed."""

import functools
import timeit
import tracemalloc
from datetime import datetime, timedelta

import numpy as np

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.core.compute.chunks import workers
from cycler_da.core.stages import Stages
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.small.model import small_model
from cycler_da.models.small.options import Lorenz96Options
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window

SIZES, MEMBERS, REPEATS = (400, 4_000, 40_000), 20, 3
TIME, STEP = datetime(2000, 1, 1), timedelta(hours=6)


def assimilation(size):
    """One window's whole work, from the innovations to the inflated members."""
    space, random = small_model(Lorenz96Options(size=size)).space, np.random.default_rng(0)
    ensemble = Ensemble(space, (TIME,), random.standard_normal((1, MEMBERS, size)))
    place = {"time": TIME, "latitude": 0, "longitude": 360 * np.arange(size) / size}
    table = Observations.build(
        type="grid", variable="x", value=random.standard_normal(size), error=1, **place
    )
    analysis = {"method": "letkf", "letkf": {"members": MEMBERS, "inflation": 1.04}}
    options = AssimilationOptions(analysis=analysis, quality_control="off", background_error={"scale": 0.3})
    work = Assimilation(
        options, space, Window(TIME, TIME - STEP / 2, TIME + STEP / 2, STEP), ensemble.mean, ensemble=ensemble
    )
    return functools.partial(work.run, table, {}, Stages())


def filter_results():
    seconds, peaks = [], []
    with workers(1):
        for size in SIZES:
            run = assimilation(size)
            seconds.append(min(timeit.repeat(run, number=1, repeat=REPEATS + 1)))
            tracemalloc.start()
            run()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
            print(f"LETKF with {size:,} variables: {seconds[-1]:.3f} s, {peaks[-1]:.1f} MB")
    # The steeper of the two steps. The tenth is for the noise of timing, and for caches.
    powers = (max(np.diff(np.log(own)) / np.diff(np.log(SIZES))) for own in (seconds, peaks))
    names = "LETKF's time, as a power of the size", "and its memory"
    return [(name, power, "at most 1.1", power <= 1.1) for name, power in zip(names, powers, strict=True)]


if __name__ == "__main__":
    print(*filter_results(), sep="\n")
