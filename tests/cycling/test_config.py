from datetime import datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import reference
from cycler_da.config.config_file import config_text, read_config, templates
from cycler_da.core import times
from cycler_da.core.errors import InputError

TEXT = """\
output: ../runs/a
cycles:
  start: 1989-01-01T06:00Z
  end: 1989-01-02T06:00Z
model: {kind: primitive, truncation: 42, levels: 16}
initial: {file: ${DATA}/start.nc}
observations:
  - files: ${DATA}/obs/{time:%Y%m%d%H}.csv.gz
    missing: skip
analysis:
  method: 4dvar
  outer_loops:
    - {truncation: 21, iterations: 30}
    - {truncation: 42, iterations: 25, tolerance: 1e-3}
quality_control:
  land_winds: no
  blacklist: [01001, 1e3, NO]
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setenv("DATA", "/data")
    monkeypatch.setenv("CYCLER_DATA", "/data")

    def reader(text=TEXT, *settings):
        (tmp_path / "a.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_config(tmp_path / "a.yaml", settings)

    return reader


def test_values_are_read_as_meant(read, tmp_path):
    config = read()
    assert config.output == tmp_path.parent / "runs/a" and config.initial.file == "/data/start.nc"
    assert config.observations[0].files == ("/data/obs/{time:%Y%m%d%H}.csv.gz",)
    assert (config.cycles.start, config.cycle_count()) == (datetime(1989, 1, 1, 6), 5)
    assert config.analysis.outer_loops[1].tolerance == 0.001 and config.quality_control.land_winds is False
    assert [entry.station for entry in config.quality_control.blacklist] == [("01001",), ("1e3",), ("NO",)]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", " \t\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n  ", "\n\u00a0\u00a0").replace(": ", ":\u00a0"),
        lambda text: "---\n" + text.replace("T06:00Z", " 07:00:00+01:00").replace("4dvar", "'4DVar'"),
        lambda text: text.replace("- {truncation: 21", "- &a {truncation: 21").replace(
            "{truncation: 42, it", "{<<: *a, truncation: 42, it"
        ),
    ],
)
def test_other_ways_to_write_it(read, save):
    assert read(save(TEXT)) == read()


def test_settings_override_by_key_and_index(read, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    config = read(
        TEXT,
        "analysis.method=fgat",
        "observations.0.files=mine/{time:%H}.csv",
        "observations.1={files: more.csv, use: passive}",
        "cycles.count=3",
        "observation_errors.amv.wind.500=2.5",
        "analysis.window.length=4h",
    )
    assert (config.analysis.method, config.cycle_count(), config.window_length) == (
        "fgat",
        3,
        timedelta(hours=4),
    )
    assert config.observations[0].files == (str(tmp_path / "here/mine/{time:%H}.csv"),)
    assert [(source.missing, source.use) for source in config.observations] == [
        ("skip", "active"),
        ("fail", "passive"),
    ]
    assert config.observation_errors == {"amv": {"wind": {500: 2.5}}}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("method:", "methd:", "line 11: analysis.methd: unknown key; did you mean 'method'"),
        (" 4dvar", "", "line 11: analysis.method: has no value"),
        ("4dvar", "4d-var", "line 11: analysis.method: .*did you mean '4dvar'"),
        (
            "    missing: skip",
            "    missing: skip\n    missing: wait",
            "line 10: 'missing' is repeated from line 9",
        ),
        (
            "missing: skip",
            "missing: maybe",
            "line 9: observations.0.missing: should be 'fail', 'wait' or 'skip'",
        ),
        (
            "iterations: 30",
            "iterations: many",
            "line 13: analysis.outer_loops.0.iterations: .*integer, not 'many'",
        ),
        (
            "{truncation: 21",
            "{truncation: 63",
            "line 13: analysis.outer_loops.0.truncation: is above the model's",
        ),
        ("${DATA}/start", "${UNSET}/start", "line 6: the environment variable UNSET is not set"),
        ("start: 1989-01-01T06:00Z", "start: 12:00", "line 3: cycles.start: '12:00' is not a time"),
        ("end: 1989-01-02T06:00Z", "end: 1988-01-02", "line 4: cycles.end: is before the start"),
        ("end: 1989-01-02T06:00Z", "count: 2\n  interval: 6", "line 5: cycles.interval: .*give a unit"),
        ("  end: 1989-01-02T06:00Z\n", "", "line 2: cycles: give `end` or `count`"),
        ("initial: {file: ${DATA}/start.nc}\n", "", "initial: is missing"),
        ("  method", "\tmethod", "line 11: not valid YAML.*not tabs"),
        ("files: ${DATA}/obs/{time:%Y%m%d%H}.csv.gz", "network: amv", "line 8: .*needs a `nature` section"),
        (
            "method: 4dvar",
            "window: {length: 18h}",
            "line 11: analysis.window.length: ends over an interval after",
        ),
        ("levels: 16", "levels: [0, 0.5, 0.4, 1]", "line 5: model.levels: give a number of layers"),
        ("output: ../runs/a", "seed: &a [*a]", "nested too deep"),
        (TEXT, "", "holds no keys"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_key(read, old, new, words):
    with pytest.raises(InputError, match=rf"a\.yaml.*{words}"):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("analysis.metod=fgat", "did you mean 'method'"),
        ("seed", "KEY=VALUE"),
        ("observations.4.use=passive", "from 0 to 1"),
    ],
)
def test_a_mistake_in_a_setting_is_named(read, setting, words):
    with pytest.raises(InputError, match=f"--set {setting}: .*{words}"):
        read(TEXT, setting)


@pytest.mark.parametrize(
    "text",
    [
        TEXT + "thinning: {types: {amv: {km: 90}}}\nobservation_errors: {amv: {wind: 2}}",
        *(text for name, text in templates().items() if name != "campaign"),
    ],
)
def test_the_filled_in_config_reads_back_the_same(read, text):
    assert read(config_text(read(text))).model_dump() == read(text).model_dump()


def test_a_run_that_follows_the_clock_waits_for_each_window_to_close(read, monkeypatch):
    config = read(TEXT, "cycles.end=now")
    for hour, count in ((8, 0), (9, 1), (14, 1), (15, 2)):
        monkeypatch.setattr(times, "now", lambda hour=hour: datetime(1989, 1, 1, hour))
        assert config.cycle_count() == count


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(st.integers(0, len(TEXT)), st.integers(0, 9), st.text(":-[]{}&*!#'\n 09e", max_size=3)),
        max_size=3,
    )
)
def test_a_damaged_config_gives_a_config_or_a_message(read, edits):
    text = TEXT
    for start, length, replacement in edits:
        text = text[:start] + replacement + text[start + length :]
    try:
        assert read(text).cycle_count() > 0
    except InputError as error:
        assert "a.yaml" in str(error) and "\n" not in str(error)


def test_the_reference_page_is_current():
    assert (Path(__file__).parents[2] / "docs/reference/config.md").read_text("utf-8") == reference.page(), (
        "run `make docs`"
    )
