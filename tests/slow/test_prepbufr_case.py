"""The 1989 case from NCEP's own files, against the same case from CSV."""

from pathlib import Path

import pytest

import cycler_da
from score_1989 import score

pytestmark = pytest.mark.slow

CONFIG = Path(__file__).parents[2] / "configs" / "global-1989.yaml"


def test_prepbufr_scores_as_csv_does(cycler, data, tmp_path):
    run = ("run", CONFIG, "--set", "analysis.method=fgat", "--output")
    files = data / "global-1989" / "prepbufr" / "prepqm{time:%y%m%d%H}"
    assert cycler(*run, tmp_path / "csv").status == 0
    assert cycler(*run, tmp_path / "prepbufr", "--set", f"observations.0.files={files}").status == 0
    assert [
        alarm for cycle in cycler_da.Run(tmp_path / "prepbufr") for alarm in cycle.summary["alarms"]
    ] == []
    (counts, errors), (csv_counts, csv_errors) = (
        zip(*score(tmp_path / name).values(), strict=True) for name in ("prepbufr", "csv")
    )
    print("1989, PREPBUFR over CSV:", *(f"{a / b:.3f}" for a, b in zip(errors, csv_errors, strict=True)))
    assert counts == csv_counts
    assert errors == pytest.approx(csv_errors, rel=0.03)
