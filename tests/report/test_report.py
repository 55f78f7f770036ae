"""The page, its verdict, and a real browser's view of it."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver

import cycler_da
from backgrounds import lat_lon, projected, reports
from cycler_da.campaign.comparison import _hours_gained
from cycler_da.core.times import clock_at
from cycler_da.report import verdict
from cycler_da.report.figures.canvas import Canvas
from cycler_da.report.figures.maps import centred
from cycler_da.report.record import RunRecord
from suites import at, obs_file, suite, wait_for
from support import HOUR, SMALL_OSSE, TIME

HOSTILE = "<img src=x onerror=alert(1)>$\\frac{$"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    sources = [*SMALL_OSSE["observations"], {"network": "stations", "count": 30, "type": HOSTILE}]
    config = SMALL_OSSE | {
        "cycles": {"start": at(0), "count": 6},
        "forecasts": {"length": "12h"},
        "observations": sources,
    }
    methods = {"<b>free": "none", "fgat": "fgat"}
    return [
        cycler_da.run(config, output=folder / name, settings={"analysis.method": method}).path
        for name, method in methods.items()
    ]


def titles(page):
    return re.findall("<h3>(.*)</h3>", Path(page).read_text("utf-8"))


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for argument in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=420,900"):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_a_browser_shows_every_figure_with_no_network_and_names_as_text(cycler, runs, tmp_path, browser):
    result = cycler("report", runs[1], "--figures", tmp_path)
    assert (result.status, result.err) == (0, "") and result.out.endswith(
        f"Wrote {runs[1] / 'report.html'}\n"
    )
    assert set(titles(runs[1] / "report.html")) >= {
        "Scores", "Forecasts", "Error spectra", "Departures by level", "Coverage", "Convergence",
        "Time by stage",
        "Background, increment and analysis", "Data, consistency and balance", "Assumed and estimated errors",
    }  # fmt: skip
    browser.get((runs[1] / "report.html").as_uri())
    images = browser.execute_script("return [...document.images].map(img => [img.naturalWidth, img.width])")
    assert len(images) == len(list(tmp_path.glob("*.png"))) and all(
        natural > 500 and 0 < shown < 500 for natural, shown in images
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert not browser.get_log("browser") and HOSTILE in browser.find_element("id", "statuses").text
    assert browser.find_element("css selector", "h1 + .verdict strong").text.startswith("This run")
    browser.execute_cdp_cmd(
        "Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path / "saved")}
    )
    browser.find_element("css selector", "#scores a.save").click()
    wait_for((tmp_path / "saved/scores.png").exists, 20)
    assert (tmp_path / "saved/scores.png").read_bytes() == (tmp_path / "scores.png").read_bytes()


def test_several_runs_get_a_scorecard_with_significance(cycler, runs, tmp_path, monkeypatch):
    monkeypatch.setattr("cycler_da.report.page._MOST_DETAILED", 1)
    assert cycler("report", *runs, "--output", tmp_path / "both.html").status == 0
    text = (tmp_path / "both.html").read_text("utf-8")
    assert "<b>" not in text and titles(tmp_path / "both.html")[0] == html.escape("Scorecard against <b>free")
    assert re.search(r'500 hPa height<[^\n]*>global<[^\n]*>analysis<[^\n]*"better"[^\n]*▼ -\d', text)
    assert 'class="worse"' not in text.partition("</table>")[0]


def test_hours_gained_are_read_off_the_controls_curve():
    leads = np.array([24.0, 48, 72])
    score = {
        "experiment": "a",
        "reference": "truth",
        "stage": "forecast",
        "type": "",
        "variable": "z",
        "pressure": np.nan,
        "region": "global",
    }
    table = pd.DataFrame(
        score | {"lead_hours": leads, "control_rmse": 5 + leads / 2, "rmse": 5 + (leads - 9) / 2}
    )
    assert _hours_gained(table).tolist() == pytest.approx([9, 9, 9])
    assert _hours_gained(table.assign(rmse=[90, 95, 99])).isna().all()
    assert _hours_gained(table.assign(control_rmse=[9, 8, 7])).isna().all()


def test_it_works_on_one_analysis_on_a_run_in_progress_and_on_one_with_no_cycle(cycler, tmp_path):
    projected("over the north pole")[["msl", "crs"]].to_netcdf(tmp_path / "file.nc")
    reports([86, 85], [30, 200], "msl", offset=200).to_csv(tmp_path / "obs.csv", index=False)
    cycler(
        "analyse",
        tmp_path / "file.nc",
        tmp_path / "obs.csv",
        "--output",
        tmp_path / "one",
        "--variance-samples",
        2,
    )
    assert "This analysis looks healthy" in cycler("report", tmp_path / "one").out
    assert {"Background, increment and analysis", "Analysis error", "Information and impact"} < set(
        titles(tmp_path / "one/report.html")
    )
    config, run = suite(tmp_path), tmp_path / "run"
    cycler("run", config, "--now", at(0))
    with clock_at(TIME):
        assert "no cycle to judge" in cycler("report", run).out
    assert "it has fallen behind" in cycler("report", run).out  # By today's clock.
    cycler("run", config, "--now", at(3))
    with (run / "scores.csv").open("a") as file:
        file.write(
            f"{at(6)},background,6,observations,unknown,air_temperature,,global,2,0,7,used,\n2000-01-0"
        )
    assert cycler("report", run).status == 0 and set(RunRecord(run, "").scores.time) == {TIME}
    assert cycler("report", tmp_path / "obs").status == 2


FAULTS = {
    "none": ({}, None),
    "outage": ({"count": lambda index: 40 if index > 5 else 200}, "the data count is falling"),
    "noisy": ({"noise": 2}, "its errors are mis-set"),
    "quiet": ({"noise": 0.4}, "its errors are mis-set"),
    "drift": ({"shift": lambda index: 0.04 * index**2.4}, "its errors drift upward"),
    "bias": ({"shift": lambda index: 1.5 * index}, "there is a bias"),
    "units": ({"shift": lambda index: -273.15 * (np.arange(200) % 2)}, "many values are rejected"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_verdict_names_what_is_wrong_and_nothing_in_a_sound_run(tmp_path, random, name):
    fault, topic = FAULTS[name]
    config = suite(
        tmp_path,
        cycles={"start": at(0), "count": 8},
        background_error={"scale": 0.4},
        analysis={"outer_loops": {"iterations": 20}},
    )
    # Only 500 hPa is observed, so two levels will do.
    start = lat_lon()[["t"]].sel(level=[850, 500])
    start.assign_coords(time=[TIME - 6 * HOUR]).to_netcdf(tmp_path / "start.nc")
    for index in range(8):
        frame = reports(random.uniform(38, 56, 200), random.uniform(-18, 18, 200)).assign(
            time=at(6 * index), error=1
        )
        errors = fault.get("noise", 1) * random.standard_normal(200) + fault.get("shift", lambda _: 0)(index)
        frame.assign(value=frame.value + errors)[: fault.get("count", lambda _: 200)(index)].to_csv(
            obs_file(tmp_path, index), index=False
        )
    record = RunRecord(cycler_da.run(config, workers=1).path, name)
    findings = verdict.findings(record)
    assert (
        topic in verdict.headline(record, findings)
        if topic
        else not any(finding.problem for finding in findings)
    )


def test_an_increments_scale_is_centred_and_a_projected_map_puts_places_where_they_are():
    levels = centred(np.array([-0.2, 0, 3.1]))["levels"]
    assert levels == pytest.approx(-levels[::-1]) and 0 not in levels and levels[-1] >= 3.1
    dataset = projected("over the north pole", positions=True)
    latitude, longitude = dataset.lat.values, dataset.lon.values
    x, y = Canvas(latitude[::2, ::2], longitude[::2, ::2]).place(
        np.r_[latitude[5, 7], 0], np.r_[longitude[5, 7], 0]
    )
    assert (x[0], y[0]) == pytest.approx((3.5, 2.5), abs=0.02) and np.isnan(x[1])
