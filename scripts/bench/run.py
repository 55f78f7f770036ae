"""The benchmarks: python scripts/bench/run.py --peers PYTHON, where that Python has the peers installed.

Both sides run now, on this machine, on the baroclinic wave of Jablonowski and Williamson, and their answers
are compared before their times are. `reading.py` times the CSV reader, `filters.py` the LETKF, and
`suites.py` long work. The exit status is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import timeit
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from filters import filter_results
from reading import reading_results

from cycler_da.base.programs import available_cores
from cycler_da.grids.levels import SigmaLevels
from cycler_da.linear.chunks import workers
from cycler_da.models.primitive.baroclinic import steady_state
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions
from suites import campaign_results, long_run_results, report_results

TRUNCATION, LEVELS, STEP_MINUTES, WAVE_DAYS, REPEATS = 42, 16, 20, 8, 7
START = datetime(2000, 1, 1)


def best_seconds(*works):
    """The least time of each. They take turns, so that a busy spell on the machine slows them alike."""
    times = [[timeit.timeit(work, number=1) for work in works] for _ in range(REPEATS + 1)]
    return np.min(times[1:], axis=0)  # The first round compiles.


def own_side():
    space, state = steady_state(TRUNCATION, SigmaLevels(np.linspace(0, 1, LEVELS + 1)), bump=1.0)
    options = PrimitiveOptions(
        truncation=TRUNCATION,
        time_step=timedelta(minutes=STEP_MINUTES),
        physics={"forcing": "off", "boundary_layer": "off"},
        diffusion={"sponge_time_scale": "1000d"},
    )
    model, six_hours = PrimitiveModel(options, space), [START + timedelta(hours=6)]
    linear = model.linearise(state, START, six_hours)
    change = space.error_scale * np.random.default_rng(0).standard_normal(space.size)
    forecast, both = best_seconds(
        lambda: model.forecast(state, START, six_hours), lambda: linear.adjoint(linear.apply(change))
    )
    wave = model.forecast(state, START, [START + timedelta(days=WAVE_DAYS)]).states[0]
    pressure = np.exp(space.geometry.split(space.to_grid.apply(wave))["log_surface_pressure"])
    return forecast, both, pressure.reshape(space.geometry.grid.shape)


def peer_side(python):
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "dinosaur.json")
        case = map(str, (TRUNCATION, LEVELS, STEP_MINUTES, WAVE_DAYS, REPEATS))
        subprocess.run([python, Path(__file__).with_name("peer_dinosaur.py"), result, *case], check=True)
        report = json.loads(result.read_text())
    return report["seconds"], np.array(report["surface_pressure"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python with the packages in peers.txt")
    peer, peer_pressure = peer_side(parser.parse_args().peers)
    with workers():
        forecast, both, pressure = own_side()
    difference = np.std(pressure - peer_pressure) / np.std(peer_pressure)
    print(f"T{TRUNCATION}, {LEVELS} levels, float64, steps of {STEP_MINUTES} min, {available_cores()} cores")
    print(f"6 h forecast {forecast:.3f} s, Dinosaur's {peer:.3f} s; tangent plus adjoint {both:.3f} s")
    print(f"the low on day {WAVE_DAYS}: {pressure.min():.0f} Pa, Dinosaur's {peer_pressure.min():.0f} Pa")
    others = [
        *reading_results(),
        *filter_results(),
        *campaign_results(),
        *long_run_results(),
        *report_results(),
    ]
    print()
    results = (
        ("RMS difference of the waves, over their size", difference, "at most 0.2", difference <= 0.2),
        ("Dinosaur's forecast, in forecasts", peer / forecast, "at least 2", peer / forecast >= 2),
        ("tangent plus adjoint, in forecasts", both / forecast, "at most 3", both / forecast <= 3),
        *others,
    )
    for name, ratio, target, met in results:
        print(f"{name:<46}{ratio:6.2f}  {target:<12}{'met' if met else 'MISSED'}")
    return not all(met for *_, met in results)


if __name__ == "__main__":
    sys.exit(main())
