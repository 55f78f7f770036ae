import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from cycler_da.campaign.plan import is_campaign, read_plan
from cycler_da.config.config_file import config_text, read_analyse_config, read_config
from cycler_da.config.option_notes import option_notes
from cycler_da.methods.method_options import METHODS
from option_pairs import IDLE, MODELS, Case, write_inputs

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("notes"))
    return folder


@pytest.fixture
def config(folder):
    def read(model, method, *options):
        return read_config(folder / f"{model}.yaml", Case(model, method, options).settings(folder))

    return read


def keys(config):
    return [note.partition(":")[0] for note in option_notes(config)]


@pytest.mark.parametrize("case", IDLE, ids=str)
def test_a_key_with_no_effect_is_named(config, folder, case):
    before = keys(config(case.model, case.method, *case.options[:-1]))
    after = keys(config(case.model, case.method, *case.options))
    assert set(after) - set(before) == {case.settings(folder)[-1].partition("=")[0]}


def test_a_note_gives_the_key_the_cause_and_the_mend(config):
    assert option_notes(config("lorenz96", "oi", "analysis.hybrid={members: 3, spacing: 1}")) == [
        "analysis.hybrid: has no effect with oi; remove it, or choose 3dvar, fgat or 4dvar"
    ]


@pytest.mark.parametrize(
    "case",
    [
        ("primitive", "fgat", "analysis.hybrid={spacing: 1, localisation: {vertical: 1}}"),
        ("primitive", "3dvar", "analysis.constraints={balance: {}, digital_filter: {}}"),
        ("primitive", "3dvar", "analysis.solver=dual", "background_error={temperature: 1, length_km: 500}"),
        ("primitive", "4dvar", "model.physics={suite: full, regularise: false}", "background_error.ozone=1"),
        ("lorenz96", "4dvar", "analysis.window={length: 12h, align: end, observations: all}"),
        ("lorenz96", "oi", "analysis.letkf={localisation: {vertical: 1}, inflation: {additive: 1}}"),
        ("lorenz96", "oi", "analysis.outer_loops={truncation: 5}", "analysis.solver=primal"),
        ("lorenz96", "4denvar", "analysis.hybrid={members: 4}"),
    ],
    ids=" ".join,
)
def test_keys_that_count_or_are_left_alone_get_no_note(config, case):
    assert option_notes(config(*case)) == []


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (("primitive", "letkf", "ENSEMBLE.inflation.additive=0.7"), "add `relax_spread: 0.65` to keep"),
        (("primitive", "fgat", "ENSEMBLE.inflation.relax_spread=0.9"), "add `additive: 0.5` to keep"),
        (("primitive", "enkf", "ENSEMBLE.inflation.multiplicative=1.1"), "off relax_spread and additive"),
        (
            ("primitive", "oi", "background_error.temperature=1", "analysis.oi.background_error.scale=2"),
            "oi does without `temperature: 1.0`; give",
        ),
        (("primitive", "4dvar", "analysis.outer_loops={truncation: 5}"), "loops' `tolerance: 0.01`"),
        (
            ("primitive", "fgat", "HYBRID={update: fgat, outer_loops: {truncation: 5}}"),
            "analysis.hybrid.outer_loops.0: lacks",
        ),
        (
            ("lorenz63", "3dvar", "model.rho=30", "nature.model={kind: lorenz63, sigma: 9}"),
            "nature does without `rho: 30.0`",
        ),
        (("primitive", "3dvar", "model.physics.radiation.albedo=0.2"), "write `forcing: off`"),
        (
            ("primitive", "3dvar", "nature.model.physics={suite: full, boundary_layer: {top: 0.8}}"),
            "nature.model.physics.boundary_layer: is switched on",
        ),
    ],
)
def test_a_lost_default_is_named_but_not_in_the_stored_config(config, case, words):
    (note,) = option_notes(given := config(*case))
    assert words in note
    assert option_notes(read_config(yaml.safe_load(config_text(given)))) == []


@pytest.mark.parametrize(
    "case",
    [
        ("primitive", "letkf", "ENSEMBLE.inflation={additive: 0.7, relax_spread: 0}"),
        ("primitive", "letkf", "ENSEMBLE.inflation={additive: 0.7, relax_perturbations: 0.5}"),
        ("primitive", "letkf", "ENSEMBLE.inflation=1.1"),
        ("lorenz96", "letkf", "ENSEMBLE.inflation.relax_spread=0.9"),
        ("files", "letkf", "ENSEMBLE={files: member.nc, inflation: {additive: 1}}"),
        ("primitive", "oi", "background_error.scale=1", "analysis.oi.background_error.scale=2"),
        ("lorenz63", "3dvar", "model.rho=30", "nature.model={kind: lorenz63}"),
        ("primitive", "3dvar", "model.physics={radiation: on}"),
    ],
    ids=" ".join,
)
def test_a_default_that_is_plainly_given_up_gets_no_note(config, case):
    assert option_notes(config(*case)) == []


@pytest.mark.parametrize("model", sorted(MODELS.keys() - {"files"}))
def test_a_plain_config_gets_no_note_with_any_method_even_once_stored(config, model):
    for method in METHODS:
        stored = read_config(yaml.safe_load(config_text(given := config(model, method))))
        assert option_notes(given) + option_notes(stored) == [], method


def test_the_shipped_configs_get_no_note(monkeypatch):
    monkeypatch.setenv("CYCLER_DATA", "/data")
    notes = {}
    for path in CONFIGS.rglob("*.yaml"):
        members = read_plan(path, ()).members if is_campaign(path) else ()
        configs = [member.config for member in members] or [read_config(path)]
        notes[path.name] = [note for config in configs for note in option_notes(config)]
    assert len(notes) > 10
    assert notes == dict.fromkeys(notes, [])  # noqa: RUF024


def test_one_analysis_has_no_use_for_the_keys_of_cycling():
    given = {"analysis": {"method": "kf", "kf": {"inflation": 1.1}, "window": {"observations": "all"}}}
    assert keys(read_analyse_config(given)) == ["analysis.window.observations", "analysis.kf.inflation"]


def test_check_warns_and_reports(cycler, folder):
    settings = "--set=analysis.method=letkf", "--set=analysis.constraints.balance={}"
    result = cycler("check", folder / "persistence.yaml", *settings, "--json", "--no-estimate")
    (note,) = json.loads(result.out)["notes"]
    assert note.startswith("analysis.constraints.balance: has no effect with letkf")
    assert (result.status, result.err) == (0, f"cycler: warning: {note}\n")


def test_analyse_warns_for_the_method_that_it_picks(cycler, folder, tmp_path):
    settings = "--set=background_error.height=30", "--set=analysis.fgat.background_error.scale=1"
    result = cycler("analyse", folder / "forecast.nc", folder / "obs.csv", "--output", tmp_path, *settings)
    assert result.status == 0
    assert "warning: analysis.fgat.background_error: replaces the whole top-level" in result.err


def test_the_notes_load_no_numerical_library():
    code = "import sys, cycler_da.config.option_notes; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
