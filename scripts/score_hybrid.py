"""The OSSE with the default B, with an estimated one, and as a hybrid: python scripts/score_hybrid.py

The statistics come from a hybrid run in later weather, with other stations and other noise.
"""

from concurrent.futures import ThreadPoolExecutor

from cycler_da.verification.tables import read_scores
from studies import TOP, cycler

RUNS = TOP / "runs/studies/hybrid"
ELSEWHERE = ("nature.start=1999-12-31T18:00Z", "cycles.start=2000-01-25T00:00Z", "seed=11")
HEIGHT = "reference == 'truth' and stage == 'analysis' and region == 'global' and pressure == 50000"


def run(name: str, config: str, *settings: str) -> None:
    given = (f"--set={setting}" for setting in settings)
    cycler("run", TOP / f"configs/{config}.yaml", "--output", RUNS / name, "--workers", 1, *given)
    scores = read_scores(RUNS / name / "scores.csv").query(f"{HEIGHT} and variable == 'geopotential_height'")
    error, spread = scores[["rmse", "spread"]].iloc[len(scores) // 2 :].mean()
    print(f"{name}: {error:.2f} m" + f", with a spread of {spread:.2f}" * bool(spread > 0), flush=True)


def with_estimated_b() -> None:
    run("training", "hybrid", *ELSEWHERE)
    cycler("estimate", "ensemble", RUNS / "training", "--output", path := RUNS / "b.nc")
    statistics = f"background_error.statistics={path}", "background_error.scale=1"
    run("estimated", "osse", *statistics)
    run("estimated-hybrid", "hybrid", *statistics)


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        jobs = (
            pool.submit(with_estimated_b),
            pool.submit(run, "default", "osse"),
            pool.submit(run, "hybrid", "hybrid"),
        )
        for job in jobs:
            job.result()
