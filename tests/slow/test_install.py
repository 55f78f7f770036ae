"""Installing as users do, from a wheel and from the repository's last commit."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[2]
QUICK = ("cycles.count=1", "nature.spin_up=2d", "analysis.outer_loops=[{truncation: 21, iterations: 3}]")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_outside_the_checkout_beside_matplotlib(tmp_path, source):
    def call(program, *arguments):
        result = subprocess.run(
            [tmp_path / "env/bin" / program, *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    package = f"git+file://{CHECKOUT}"
    if source == "wheel":
        call("pip", "wheel", "--no-deps", CHECKOUT)
        (package,) = tmp_path.glob("cycler_da-*.whl")
        with zipfile.ZipFile(package) as wheel:
            shipped = set(wheel.namelist())
        assert "cycler_da/py.typed" in shipped
        # Hatchling leaves out whatever .gitignore matches, even a module that git tracks.
        root = CHECKOUT / "cycler"
        assert {path.relative_to(root).as_posix() for path in root.rglob("*.py")} <= shipped
    call("pip", "install", "--no-compile", package, "matplotlib")
    call("cycler", "init", "osse")
    assert "complete" in call("cycler", "run", "osse.yaml", *(f"--set={setting}" for setting in QUICK))
    assert "report.html" in call("cycler", "report", "runs/osse")
    call("cycler", "init", "dinosaur")
    assert (tmp_path / "dinosaur_model.py").exists()
    call("python", "-c", "import cycler_da, matplotlib.pyplot as p; p.plot([1, 2]); p.savefig('line.png')")
    assert (tmp_path / "runs/osse/cycles/20000101T0000Z/analysis.nc").exists()
    assert (tmp_path / "line.png").exists()
