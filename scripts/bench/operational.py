"""`cycler analyse` from files to files, with ten million unknowns and a million observations; and larger."""

import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import case
import numpy as np
import scipy.fft
import scipy.sparse
import xarray as xr
import yaml
from threadpoolctl import threadpool_limits
from timing import Result, at_least, at_most, best_seconds, peak_bytes

from cycler_da.config.config import AnalyseConfig
from cycler_da.cycling.memory import needed_for_analysis

UNKNOWNS = len(case.FIELDS) * len(case.HPA) * 181 * 360
TRUNCATION, ITERATIONS, VALUES = 120, 50, 10**6
RUNS = ("one", 1, "double"), ("two", 2, "double"), ("single", 2, "single")
CYCLER = (sys.executable, "-m", "cycler_da")
# Thinning does all its work, with boxes so small that it keeps every value.
KEEP_ALL = "thinning.types={amv: {km: 1, hpa: 1}, aircraft: {km: 1, hpa: 1}, radiosonde: {hpa: 1}}"


def analyse(background, observations, output, workers, iterations=ITERATIONS, precision="double"):
    loop = {"truncation": TRUNCATION, "iterations": iterations, "tolerance": 0, "precision": precision}
    loops = f"analysis.outer_loops={json.dumps([loop])}"
    options = "--output", output, "--workers", workers, "--set", loops, "--set", KEEP_ALL
    peak = peak_bytes(*CYCLER, "analyse", background, observations, *options)
    summary = json.loads((output / "summary.json").read_text())
    stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in summary["seconds"].items())
    used = f"{summary['used']:,} of {summary['read']:,} used"
    print(f"{background.name}, {used}, {iterations} iterations, {workers} workers, {precision} precision:")
    print(f"  {stages} s; {peak / 1e9:.2f} GB")
    return summary["seconds"], peak


def bare_iteration():
    """Seconds on one core, in plain NumPy and SciPy, for every field's transform and for H, each way; and
    for each of two such iterations that run side by side, which shows what a second core can give."""
    random, fields, rows, columns = np.random.default_rng(0), 4 * len(case.HPA), 181, 360
    legendre = [random.standard_normal((rows, TRUNCATION + 1 - m)) for m in range(TRUNCATION + 1)]
    coefficients = [random.standard_normal((own.shape[1], 2 * fields)) for own in legendre]
    fourier, grid = np.zeros((fields, rows, columns // 2 + 1), complex), np.empty((fields, rows, columns))
    corners = np.add.outer([0, rows * columns], [0, 1, columns, columns + 1]).ravel()
    points = np.sort(random.integers(grid.size - corners.max(), size=VALUES))[:, None] + corners
    observe = scipy.sparse.csr_array(
        (random.random(points.size), points.ravel(), 8 * np.arange(VALUES + 1)), (VALUES, grid.size)
    )

    def once(_=None):
        sums = np.empty((rows, 2 * fields))
        for table, own in zip(legendre, coefficients, strict=True):
            np.matmul(table, own, out=sums)
        back = observe.T @ (observe @ scipy.fft.irfft(fourier, columns).ravel())
        scipy.fft.rfft(back.reshape(grid.shape))
        for table in legendre:
            table.T @ sums

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        return best_seconds(once, lambda: list(pool.map(once, range(2)))) / (1, 2)


def results(peers):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        usual = (
            case.write_background(folder / "1-degree.nc", 1),
            case.write_observations(folder / "a.csv", VALUES),
        )
        analyse(*usual, folder / "first", 2, 1)  # This compiles.
        bare, stages, peaks = [], {"one": [], "two": [], "single": []}, []
        for _ in range(2):  # The better of each is taken.
            bare.append(bare_iteration())
            for label, workers, precision in RUNS:
                seconds, peak = analyse(*usual, folder / label, workers, precision=precision)
                stages[label].append(seconds["analysis"])
                peaks.append(peak)
        same = all(
            (folder / "one" / own).read_bytes() == (folder / "two" / own).read_bytes()
            for own in ("analysis.nc", "feedback.nc")
        )
        difference = rounding(usual[0], folder / "two/analysis.nc", folder / "single/analysis.nc")
    one, two, single = map(min, stages.values())
    alone, abreast = np.min(bare, axis=0)
    print(f"a bare iteration: {alone:.3f} s, and {alone / abreast:.2f} times as fast with two at once")
    print(f"in single precision the analysis stage takes {single / two:.2f} of the time")
    yield at_most("the analysis stage, in bare iterations' costs", one / (ITERATIONS * alone), 3)
    yield at_most("its memory, in GB", max(peaks) / 1e9, 3)
    yield at_least("its time on one worker, over that on two", one / two, 1.5)
    yield Result("the same bits on both", float(same), "1", same)
    yield at_most("single precision's effect, over the increment", difference, 0.01)


def rounding(*paths):
    """In the worst field, how far the third file is from the second, over the second from the first."""
    first, second, third = (xr.load_dataset(path).astype(float) for path in paths)
    return max(
        float((third[name] - second[name]).std() / (second[name] - first[name]).std()) for name in first
    )


def growth_results(peers):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        coarse, fine = (case.write_background(folder / f"{own}-degrees.nc", own) for own in (1, 0.25))
        few, many = (case.write_observations(folder / f"{own}.csv", own * VALUES) for own in (1, 10))
        analyse(coarse, few, folder / "out", 2, 1)  # This compiles.
        usual, usual_peak = analyse(coarse, few, folder / "out", 2, 10)
        for label, inputs, more_points, more_values in (
            ("10 times the values", (coarse, many), 1, 10),
            ("16 times the grid", (fine, few), 16, 1),
        ):
            factor = more_points * more_values
            seconds, peak = analyse(*inputs, folder / "out", 2, 10)
            yield at_most(f"{label}: time", sum(seconds.values()) / sum(usual.values()), factor)
            yield at_most(f"{label}: memory", peak / usual_peak, factor)
            estimate = needed_for_analysis(AnalyseConfig(), more_points * UNKNOWNS, 1, more_values * VALUES)
            yield at_most(f"{label}: the memory's estimate, over it", estimate / peak, 1)
            # Caches and fresh memory make a stage somewhat worse than linear. A quadratic one would give 2.
            worst = max(seconds[stage] / usual[stage] for stage in usual)
            yield at_most(f"{label}: the worst stage's exponent", np.log(worst) / np.log(factor), 1.3)


def t106_results(peers):
    """A few iterations will do, since each adds only a Lanczos vector of 7 MB."""
    model = {"truncation": 106, "levels": 16, "physics": "full"}
    config = {
        "cycles": {"start": "2000-01-01T06:00Z", "count": 1},
        "model": model,
        "nature": {"model": model | {"truncation": 21}, "spin_up": "12d", "lag": "1d"},
        "observations": [
            {"network": name} for name in ("radiosonde", "synop", "ship", "aircraft", "amv", "amsua")
        ],
        "analysis": {
            "method": "4dvar",
            "outer_loops": [{"truncation": 42, "iterations": 2}, {"iterations": 1}],
        },
    }
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name, "t106.yaml")).write_text(yaml.safe_dump(config))
        peak = peak_bytes(*CYCLER, "run", path, "--output", Path(name, "run"))
    yield at_most("a T106 4D-Var cycle with full physics, in GB", peak / 1e9, 8)
