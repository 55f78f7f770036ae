"""Whole cycles on Lorenz-96, against DAPPER's: nature, observations, analysis and scores."""

import tempfile
import time
from operator import itemgetter
from pathlib import Path

from timing import apart, at_least, at_most

import cycler_da

CONFIG = Path(__file__).parents[2] / "configs/lorenz96.yaml"
MEMBERS, LOCALISATION = 20, 4  # DAPPER's radius, which is a half-width of 1.82 times as many points.
ROUNDS = 3  # The sides take turns, and the best of each counts.
LETKF = {
    "analysis.method": "letkf",
    "analysis.letkf": {
        "members": MEMBERS,
        "inflation": 1.02,
        "localisation": {"horizontal_points": 1.82 * LOCALISATION},
    },
}
VARIATIONAL = {"analysis.method": "4dvar", "cycles.interval": "24h"}
# Name, size, our settings, our cycles and the peer's, and the target. The second half of each run is scored.
CASES = (
    ("LETKF", 400, LETKF, 400, 100, 10),
    ("LETKF", 4000, LETKF, 150, 24, 20),
    ("4D-Var", 40, VARIATIONAL, 1000, 300, 10),
)


def own_side(size, settings, cycles):
    """Seconds a cycle, and the analysis's error in each. A run of two cycles gives the cost of starting."""
    seconds = []
    for count in (2, 2, cycles + 2):
        with tempfile.TemporaryDirectory() as folder:
            given = settings | {"model.size": size, "cycles.count": count, "cycles.store_every": 10**6}
            start = time.perf_counter()
            run = cycler_da.run(CONFIG, output=folder, settings=given)
            seconds.append(time.perf_counter() - start)
            errors = run.scores.query("reference == 'truth' and stage == 'analysis'")["rmse"].to_numpy()
    return (seconds[2] - seconds[1]) / cycles, errors


def results(peers):
    for name, size, settings, own_cycles, cycles, target in CASES:
        theirs, ours = [], []
        for _ in range(ROUNDS):
            theirs.append(apart(peers, "peer_dapper.py", name, size, cycles, MEMBERS, LOCALISATION))
            ours.append(own_side(size, settings, own_cycles))
        peer, (seconds, errors) = min(theirs, key=itemgetter("seconds")), min(ours, key=itemgetter(0))
        own_error, error = errors[own_cycles // 2 :].mean(), peer["errors"][cycles // 2 :].mean()
        print(f"Lorenz-96 {name}, {size} variables: {1e3 * seconds:.1f} ms a cycle, error {own_error:.3f}")
        print(f"  DAPPER: {1e3 * peer['seconds']:.0f} ms, error {error:.3f}")
        yield at_most(f"{name}, {size}: our error over DAPPER's", own_error / error, 1.2)
        yield at_least(f"{name}, {size}: DAPPER's cycle, in ours", peer["seconds"] / seconds, target)
