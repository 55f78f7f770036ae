"""The study after Buehner and others (2010), as the table in docs/studies.md: python scripts/buehner.py"""

import numpy as np

from cycler_da.campaign.plan import read_plan
from cycler_da.verification.tables import read_scores, read_table
from studies import TOP, cycler

CONFIGS, RUNS = TOP / "configs/studies/buehner", TOP / "runs/studies"
HEIGHT = "reference == 'truth' and variable == 'geopotential_height' and pressure == 50000"


def change(row) -> str:
    low, high = (100 * row[end] / row["control_rmse"] for end in ("low", "high"))
    return f"{row['percent']:+.1f} ({low:+.1f} to {high:+.1f})"


def main() -> None:
    cycler("run", CONFIGS / "training.yaml")
    if not (statistics := RUNS / "buehner-nmc.nc").exists():
        cycler("estimate", "nmc", RUNS / "buehner-training", "--output", statistics)
    cycler("campaign", CONFIGS / "campaign.yaml")
    plan = read_plan(CONFIGS / "campaign.yaml")
    table = read_table(plan.options.output / "comparison.csv").query(HEIGHT)
    table = table.set_index(["experiment", "lead_hours", "region"]).sort_index()
    wanted = [(0, "global"), (48, "global"), (120, "northern_extratropics"), (120, "southern_extratropics")]
    print(
        f"| `{plan.control}`, in m |",
        *(f"{table.loc[(table.index[0][0], *key), 'control_rmse']:.2f} |" for key in wanted),
    )
    for member in (own for own in plan.members if own.experiment != plan.control):
        rows = [table.loc[(member.experiment, *key)] for key in wanted]
        scores = read_scores(member.config.output / "scores.csv").query(
            f"{HEIGHT} and stage == 'analysis' and region == 'global'"
        )
        spread, error = scores[["spread", "rmse"]].iloc[plan.options.discard :].mean()
        last = f"{rows[-1]['hours_gained']:+.1f}", "" if np.isnan(spread) else f"{spread / error:.2f}"
        print(f"| `{member.experiment}` |", *(f"{cell} |" for cell in (*map(change, rows), *last)))


if __name__ == "__main__":
    main()
