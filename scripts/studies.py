"""Run the β-plane's studies, and draw their spectra: python scripts/studies.py [NAME]..."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from cycler_da.campaign.plan import read_plan
from cycler_da.report import style
from cycler_da.verification.tables import read_scores

TOP = Path(__file__).parents[1]


def cycler(*arguments: object) -> None:
    subprocess.run(
        [sys.executable, "-m", "cycler_da", *map(str, arguments)], stdout=subprocess.DEVNULL, check=True
    )


def second_half(run: Path) -> tuple[dict[str, np.ndarray], float]:
    """The mean spectra, and the mean RMS error of the analysed vorticity."""
    paths = sorted(run.glob("cycles/*/summary.json"))
    spectra = [json.loads(path.read_text())["spectra"]["variance"] for path in paths[len(paths) // 2 :]]
    scores = read_scores(run / "scores.csv").query("reference == 'truth' and stage == 'analysis'")
    errors = scores.query("variable == 'vorticity'")["rmse"].iloc[len(paths) // 2 :]
    return {name: np.mean([own[name] for own in spectra], axis=0) for name in spectra[0]}, errors.mean()


def study(path: Path) -> None:
    cycler("campaign", path)
    figure, (axes,) = style.panels(1, height=3.4)
    for number, member in enumerate(read_plan(path).members):
        spectra, error = second_half(member.config.output)
        waves, name = 1 + np.arange(spectra["truth"].size), member.experiment.replace("_", " ")
        if not number:
            axes.plot(
                waves[:-1], spectra["truth"][:-1], color=style.GREY, linewidth=3, label="the truth itself"
            )
        axes.plot(
            waves[:-1], spectra["analysis error"][:-1], label=f"{name}: {error:.3f}", **style.line(number)
        )
        print(f"{path.stem}, {name}: {error:.3f}", flush=True)
    axes.set(xscale="log", yscale="log", xlabel="wavenumber", ylabel="variance of vorticity (model units)")
    axes.set_xticks(ticks := [1, 2, 3, 5, 8, 13, 20], list(map(str, ticks)))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(loc="outside right center", title="analysis error, with its RMS")
    (TOP / f"docs/studies/{path.stem}.png").write_bytes(style.png(figure))


if __name__ == "__main__":
    cycler("run", TOP / "configs/barotropic.yaml")
    with style.styled():
        for path in sorted(TOP.glob("configs/studies/*.yaml")):
            if path.stem in sys.argv[1:] or not sys.argv[1:]:
                study(path)
