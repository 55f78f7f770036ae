"""The shipped Lorenz configs' mean analysis errors: python scripts/score_lorenz.py [SEEDS]

Each seed has its own truth and its own noise. The first cycles are left out, as in the published figures.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.config.config_file import read_config
from cycler_da.cycling.run import ProgressListener, RunRequest, run
from cycler_da.verification.tables import read_scores


class Case(NamedTuple):
    config: str
    settings: str
    burn_in: int  # Cycles: 16 units of time for Lorenz-63, and 20 for Lorenz-96.
    limit: float


CASES = [
    Case("lorenz96", "analysis.method=3dvar", 400, 0.45),
    Case("lorenz96", "analysis.method=ekf", 400, 0.25),
    Case("lorenz96", "analysis.method=enkf", 400, 0.235),
    Case("lorenz96", "analysis.method=letkf", 400, 0.235),
    Case("lorenz63", "analysis.method=3dvar", 64, 1.08),
    Case("lorenz63", "analysis.method=ekf", 64, 0.95),
    Case("lorenz96", "analysis.method=4dvar cycles.interval=24h", 100, 0.46),
    Case("long-window", "analysis.method=4dvar", 100, 0.37),
]


def score(case: Case, seed: int) -> float:
    settings = [*case.settings.split(), f"seed={seed}", f"nature.seed={seed}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(__file__).parents[1] / f"configs/{case.config}.yaml"
        run(read_config(path, settings, output=folder, workers=1), ProgressListener(), RunRequest())
        scores = read_scores(Path(folder, "scores.csv")).query("reference == 'truth' and stage == 'analysis'")
    return float(scores["rmse"].iloc[case.burn_in :].mean())


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 5)
    with ProcessPoolExecutor() as pool:
        found = [[pool.submit(score, case, seed) for seed in seeds] for case in CASES]
        for case, futures in zip(CASES, found, strict=True):
            errors = [future.result() for future in futures]
            each = " ".join(f"{error:.3f}" for error in errors)
            print(
                f"{case.config}, {case.settings}: {np.mean(errors):.3f} ({each}); limit {case.limit}",
                flush=True,
            )
