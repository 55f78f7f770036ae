"""configs/cron.yaml against a server on loopback, and configs/campaign.yaml."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from score_1989 import score
from suites import serving, status

pytestmark = pytest.mark.slow

CONFIGS = Path(__file__).parents[2] / "configs"
HOUR = timedelta(hours=1)


def test_the_cron_suite_follows_a_feed_in_nceps_layout(cycler, data, tmp_path):
    with serving(tmp_path) as server:
        text = (CONFIGS / "cron.yaml").read_text().replace("https://nomads.ncep.noaa.gov", server.url)
        (tmp_path / "cron.yaml").write_text(text.replace("../runs/cron", "run"))

        def call(time):
            return cycler("run", tmp_path / "cron.yaml", "--quiet", "--now", time).status

        for time in (datetime(1989, 1, 1, 6) + 6 * index * HOUR for index in range(4)):
            assert call(time + 6 * HOUR) == 75
            posted = (
                tmp_path / f"pub/data/nccf/com/obsproc/prod/gdas.{time:%Y%m%d}/gdas.t{time:%H}z.prepbufr.nr"
            )
            posted.parent.mkdir(parents=True, exist_ok=True)
            posted.symlink_to(data / f"global-1989/prepbufr/prepqm{time:%y%m%d%H}")
            assert call(time + 6.5 * HOUR) == 0
            assert call(time + 7 * HOUR) == 0
    assert len(server.asked) == 8
    assert status(cycler, tmp_path / "run")["completed"] == 4
    assert (tmp_path / "run/cycles/19890102T0000Z/forecast_120h.nc").exists()
    errors = [error for _, error in score(tmp_path / "run").values()]
    print("cron.yaml on 1989:", *(f"{error:.3g}" for error in errors))
    np.testing.assert_array_less(errors, 1.04 * np.array([30.9, 2.12, 6.49, 6.31]))  # From docs/results.md.


def test_the_denial_study_finds_that_observations_help(cycler, tmp_path):
    result = cycler("campaign", CONFIGS / "campaign.yaml", "--output", tmp_path)
    print(result.out)
    wanted = (
        "stage == 'analysis' and variable == 'eastward_wind' and pressure == 25000 and region == 'global'"
    )
    flags = pd.read_csv(tmp_path / "comparison.csv").query(wanted).set_index("experiment").verdict
    assert result.status == 0
    assert flags["with_sounder"] == "better"
    assert set(flags[["no_sondes", "no_aircraft", "no_amv"]]) == {"worse"}
